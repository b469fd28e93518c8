"""`KPOBackend`: a device and its pulses, as a Qiskit backend. Aer and Stim are imported on first use."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Self, overload

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import Target

from kpo_backend import __version__
from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.plugins import SCHEDULING_PLUGIN, TRANSLATION_PLUGIN
from kpo_backend.compiler.target import build_target
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.noise import flip_rates
from kpo_backend.provider.estimator import KPOEstimator, on_own_wires
from kpo_backend.provider.evolution import (
    EVOLUTION_OPTIONS,
    CircuitEvolution,
    evolve,
    evolve_pulse,
    evolve_pulses,
)
from kpo_backend.provider.experiments import Runnable, build_result, prepare_run, runnable, wrong_kind
from kpo_backend.provider.job import Batch, KPOJob
from kpo_backend.provider.options import (
    COMPILE_DEFAULTS,
    DEFAULTS,
    Durations,
    chosen_device,
    chosen_library,
    require_known,
    settings_from,
    without_hardware_options,
)
from kpo_backend.provider.profile import DEFAULT_SAMPLES, Profile, profile_of, without_final_measurements
from kpo_backend.provider.sampler import KPOSampler
from kpo_backend.pulses.controls import require_cx_lines
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.qec import require_qec
from kpo_backend.simulation.options import MAX_SHOTS

if TYPE_CHECKING:
    import numpy as np
    import sinter
    import stim
    from qiskit.quantum_info import Kraus
    from qiskit_aer.noise import NoiseModel


@dataclass(frozen=True)
class Configuration:
    """The part of Qiskit 1's `BackendConfiguration` that clients still read.

    Attributes:
        backend_name: The backend's name.
        backend_version: The version of this package.
        num_qubits: The number of oscillators.
        coupling_map: Each coupled pair, in both orders.
        dt: The sample period in seconds.
        max_shots: The most shots that one circuit may take.
        simulator: True, so clients leave out their checks for hardware.
        local: True, since no job leaves this machine unless an executor takes it.
    """

    backend_name: str
    backend_version: str
    num_qubits: int
    coupling_map: list[list[int]]
    dt: float
    max_shots: int = MAX_SHOTS
    simulator: bool = True
    local: bool = True

    @property
    def n_qubits(self) -> int:
        """The older name of `num_qubits`."""
        return self.num_qubits


class KPOBackend(BackendV2):
    """Plays circuits as pulses on Kerr-cat qubits, and simulates the oscillators.

    A pulse that is neither shipped nor cached is calibrated when it is first needed.

    Args:
        device: The oscillators, with their couplings, noise and electronics.
        num_qubits: In place of a device, the size of one that is fully coupled and has no noise.
        pulses: A method of `calibrate`, such as "sta" or "assisted", or a `PulseLibrary`.
        durations: "best" for each gate's least error under the device's noise, or the durations of some
            gates in units of 1/K, like {"rx": 0.8}.
        native_cx: Whether `cx` is one pulse that keeps the noise bias. It needs the conditional couplings,
            which few devices have.
        **options: The defaults of `run` on this backend.

    Raises:
        KPOError: If neither a device nor a size is given, an option is unknown or has a bad value, or the
            pulses do not fit the device or its lines.

    Example:
        >>> from kpo_backend import Device, KPOBackend
        >>> backend = KPOBackend(Device.uniform(3, t1=50e-6), shots=2000)
        >>> backend.num_qubits, backend.options.shots
        (3, 2000)
    """

    def __init__(
        self,
        device: Device | None = None,
        *,
        num_qubits: int | None = None,
        pulses: str | PulseLibrary = "sta",
        durations: Durations = None,
        native_cx: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(name="kpo", description="Kerr-cat qubits, simulated", backend_version=__version__)
        self._built: tuple[tuple[int, bool], Target] | None = None
        self._device = chosen_device(device, num_qubits)
        self.set_options(native_cx=native_cx, **options)
        self._library = chosen_library(self._device, pulses, durations, native_cx)
        self._library.require_fits(self._device)

    def configuration(self) -> Configuration:
        """Describe the backend to clients, such as mthree, that do not read its Target.

        Returns:
            Its name, size, couplings and limits. Nothing is calibrated for them.
        """
        pairs = [list(order) for pair in self._device.couplings for order in (pair, pair[::-1])]
        return Configuration(self.name, self.backend_version, self.num_qubits, pairs, self.dt)

    @classmethod
    def _default_options(cls) -> Options:
        return Options(**DEFAULTS)

    def set_options(self, **fields: Any) -> None:
        """Change the defaults of `run`.

        Args:
            **fields: Options of `run`. None brings back an option's first value.

        Raises:
            KPOError: If an option is unknown or has a bad value. Nothing is changed then. For an unknown
                option it is an `AttributeError` too, as on any Qiskit backend.
        """
        require_known(fields, DEFAULTS)
        values = {name: DEFAULTS[name] if value is None else value for name, value in fields.items()}
        settings = settings_from({**self.options, **values}, {})
        if settings.compiling["native_cx"]:
            require_cx_lines(self._device)
        self.options.update_options(**{**values, "shots": settings.simulation.shots})

    @property
    def device(self) -> Device:
        """The oscillators, with their couplings, noise and electronics."""
        return self._device

    @property
    def library(self) -> PulseLibrary:
        """The pulses that play the gates."""
        return self._library

    @property
    def native_cx(self) -> bool:
        """Whether `cx` is one bias-preserving pulse, and not built from Rzz and Rx."""
        return bool(self.options.native_cx)

    @property
    def target(self) -> Target:
        """Each gate's duration in seconds and error with noise. Asking calibrates the whole device."""
        state = self._library.revision, self.native_cx
        if self._built is None or self._built[0] != state:
            self._calibrate_all()
            target = build_target(self._device, self._library, self.native_cx)
            target.qubit_properties = self.qubit_properties(list(range(self.num_qubits)))
            self._built = state, target
        return self._built[1]

    @property
    def operation_names(self) -> list[str]:
        """The names of the Target's instructions."""
        # Aer asks nothing else of a backend before it makes up noise for it.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("qiskit_aer.noise"):
            raise KPOError(
                "Aer's from_backend would make up depolarizing noise, which is nothing like a cat's; use "
                "AerSimulator(noise_model=backend.noise_model()), or the backend itself"
            )
        return super().operation_names

    @property
    def num_qubits(self) -> int:
        """The number of oscillators."""
        return self._device.num_qubits

    @property
    def dt(self) -> float:
        """The sample period in seconds, which is also the unit `dt` of delays."""
        return self._device.dt

    @property
    def max_circuits(self) -> None:
        """None, since only memory limits the size of a job."""
        return None

    def qubit_properties(self, qubit: int | Sequence[int]) -> QubitProperties | list[QubitProperties]:
        """Give the lifetimes of the cat qubit, which are not those of its oscillator.

        Args:
            qubit: The index of a qubit, or several.

        Returns:
            For each qubit, `t1` and `t2`, the decay times of ⟨Z⟩ (bit flips) and ⟨X⟩ (phase flips) in
            seconds, and the oscillator's `frequency` in Hz. A time is None if there is no decay.

        Raises:
            KPOError: If the device has no such qubit.
        """
        if isinstance(qubit, Iterable):
            return [self.qubit_properties(each) for each in qubit]
        oscillator = self._oscillator(qubit)
        return QubitProperties(*_flip_times(oscillator), frequency=oscillator.frequency_hz)

    def get_translation_stage_plugin(self) -> str:
        """Tell `qiskit.transpile` how to translate gates for this backend.

        Returns:
            The name of the plugin that expands gates into Rz, Rx, Rzz and X.
        """
        return TRANSLATION_PLUGIN

    def get_scheduling_stage_plugin(self) -> str:
        """Tell `qiskit.transpile` how to finish a circuit for this backend.

        Returns:
            The name of the plugin that shortens the schedule after Qiskit's own optimization.
        """
        return SCHEDULING_PLUGIN

    def compile(self, circuit: QuantumCircuit, **options: Any) -> Schedule:
        """Turn a circuit into the pulses that `run` would play.

        Args:
            circuit: Any circuit with bound parameters, transpiled or not.
            **options: Any of these, in place of the backend's defaults.

                - `transpile`: "auto" plays a native circuit as written and transpiles any other. True
                  always transpiles, and False refuses what is not native.
                - `seed_transpiler`: The seed of layout and routing.
                - `scheduling`: "least_noise" starts pulses when phase flips do the least harm, "alap" as
                  late as they can, and "asap" as early.
                - `keep_phases`: Whether to play the phases that no measurement can see.
                - `max_iterations`: The cap on each `while` loop.
                - `native_cx`: Whether `cx` is one pulse, so that transpiling keeps the noise bias.

        Returns:
            The schedule, with its times in seconds.

        Raises:
            KPOError: If the circuit is too wide or has an instruction that cannot be played, or an option is
                unknown or has a bad value.
            CalibrationError: If no pulse is found for one of its gates.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from kpo_backend import KPOBackend
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.rz(1.0, 0)
            >>> print(f"{KPOBackend(num_qubits=1).compile(circuit).duration * 1e9:.2f} ns")
            7.96 ns
        """
        require_known(options, COMPILE_DEFAULTS)
        compiling = settings_from(self.options, options).compiling
        return compile_circuit(circuit, self._device, self._library, **compiling)

    def run(
        self,
        run_input: Runnable | Iterable[Runnable],
        parameter_binds: Sequence[Mapping[Any, Any]] | None = None,
        **options: Any,
    ) -> KPOJob:
        """Compile and check every circuit or schedule now, and simulate them in the background.

        Args:
            run_input: A circuit or a `Schedule`, or several.
            parameter_binds: As in Aer, one mapping for each circuit, from each parameter to a list of values.
            **options: Those of `compile` and any of these, in place of the backend's defaults.

                - `shots`: How many, up to 10,000,000.
                - `seed_simulator`: Repeats a job.
                - `memory`: Whether to keep each shot, for `get_memory`.
                - `method`: "automatic" or "fock", which keep leakage, or "channel", which forgets it.
                - `solver`: "native" or "qiskit-dynamics".
                - `tolerance`: The most `approximation_error` and `truncation_error` to accept.
                - `levels`, `fock_cutoff`: How many levels of each oscillator are kept between pulses, and how
                  many Fock states a pulse is solved in.
                - `representation`: How "fock" holds the state: "statevector", "sectors", "density_matrix",
                  "trajectories" or "matrix_product_state". It is normally chosen for you.
                - `max_bond`, `max_sectors`: Cap the bond of a matrix product state, or the number of sectors.
                - `executor`: A `concurrent.futures.Executor` or a Dask `Client` to take the work.

        Returns:
            The job, whose `result()` is a Qiskit `Result`.

        Raises:
            KPOError: If a circuit cannot be played, or an option is unknown or has a bad value.
            ResourceError: If the job would not fit in memory. Its `result` raises it if it is too rough.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from kpo_backend import KPOBackend
            >>> circuit = QuantumCircuit(2)
            >>> _ = circuit.x(0)
            >>> circuit.measure_all()
            >>> KPOBackend(num_qubits=2).run(circuit, shots=100).result().get_counts()
            {'01': 100}
        """
        settings = settings_from(self.options, without_hardware_options(options))
        tasks, metadata = prepare_run(run_input, parameter_binds, self._device, self._library, settings)
        assemble = partial(build_result, self, tasks, metadata, settings)
        job = KPOJob(self, Batch(tasks, settings.executor), assemble)
        job.submit()
        return job

    @overload
    def simulate(self, circuit: Runnable | Pulse, **options: Any) -> CircuitEvolution: ...
    @overload
    def simulate(self, circuit: Sequence[Pulse], **options: Any) -> list[CircuitEvolution]: ...  # type: ignore[overload-cannot-match]
    def simulate(self, circuit: Any, **options: Any) -> CircuitEvolution | list[CircuitEvolution]:
        """Follow every oscillator in time, inside pulses too, through the schedule of `compile`.

        Args:
            circuit: A circuit or a `Schedule`, whose final measurements are ignored, or one `Pulse`. A pulse
                is played on the oscillators `qubits`, by default the first, and takes no option of `compile`.
                A list of pulses is shared out over the option `executor`, or the backend's, and gives a list.
            **options: Those of `compile`, the `tolerance`, `levels`, `fock_cutoff`, `representation`,
                `max_bond`, `max_sectors` and `solver` of `run`, and any of these.

                - `initial_state`: The qubits' amplitudes, a label like "0+", a pure Qiskit state, or a
                  circuit that prepares it. It implies `keep_phases`. A pulse may also start from "vacuum".
                - `fock_state`: In its place for a pulse, any ket or density matrix in the Fock basis.
                - `times`: Ascending times in seconds, or how many to choose.
                - `outcomes`: The results of measurements to follow. Without them, results are averaged over.
                - `qubits`: The oscillators whose states are recorded, by default all.
                - `trajectories`, `seed`: How many to average and their seed, where a density matrix would be
                  too slow. The result then has a `standard_error`.

        Returns:
            The oscillators' states at each time, and the qubits' `final_state`.

        Raises:
            KPOError: If the circuit cannot be played, it branches and `outcomes` is missing, or an option is
                unknown or has a bad value.
            ResourceError: If the states would not fit in memory.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from kpo_backend import KPOBackend
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.h(0)
            >>> KPOBackend(num_qubits=1).simulate(circuit).final_state.probabilities().round(1)
            array([0.5, 0.5])
        """
        # As in `run`, an option of the backend that is given as None keeps its default.
        options = {
            name: value for name, value in options.items() if value is not None or name not in DEFAULTS
        }
        defaults = {name: self.options[name] for name in EVOLUTION_OPTIONS if name in DEFAULTS}
        if self.options.seed_simulator is not None:
            defaults["seed"] = self.options.seed_simulator
        if isinstance(circuit, Pulse):
            require_known(options, list(EVOLUTION_OPTIONS))
            return evolve_pulse(circuit, self._device, {**defaults, **options})
        if isinstance(circuit, list | tuple):
            require_known(options, [*EVOLUTION_OPTIONS, "executor"])
            executor = options.pop("executor", self.options.executor)
            return evolve_pulses(circuit, self._device, {**defaults, **options}, executor)
        require_known(options, [*EVOLUTION_OPTIONS, *COMPILE_DEFAULTS])
        compiling = {name: options.pop(name) for name in COMPILE_DEFAULTS if name in options}
        if options.get("initial_state") is not None:
            # Phases are dropped on the understanding that every qubit starts in |0⟩.
            compiling["keep_phases"] = True
        schedule = self._schedule(circuit, compiling)
        return evolve(schedule, self._device, {**defaults, **options})

    def profile(
        self,
        circuit: Runnable,
        observable: Any = None,
        *,
        samples: int = DEFAULT_SAMPLES,
        seed: int | None = None,
        **options: Any,
    ) -> Profile:
        """Find each pulse's, wait's and readout's part in a circuit's error, cause by cause.

        Args:
            circuit: A circuit or a `Schedule`. If it measures nothing, every qubit is measured at its end.
            observable: One that the estimator takes, such as "ZZ" or a `SparsePauliOp`. The error is then its
                signed shift, in place of the distance of the counts, and final measurements are left out.
            samples: How many errors to draw, where more than 11 qubits have noise.
            seed: Repeats those draws. By default, the backend's `seed_simulator`.
            **options: Those of `compile`.

        Returns:
            The profile, which prints its worst steps.

        Raises:
            KPOError: If the circuit cannot be played or has control flow, or the observable does not fit it.
            ResourceError: If it is too wide and entangled, or has too many ideal outcomes.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from kpo_backend import Device, KPOBackend
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.h(0), circuit.delay(100, 0, unit="ns"), circuit.h(0)
            >>> worst = KPOBackend(Device.uniform(1, t1=20e-6)).profile(circuit).table()[0]
            >>> worst["gate"], round(worst["loss"], 2)
            ('wait', 0.02)
        """
        if isinstance(circuit, QuantumCircuit) and observable is not None:
            require_known(options, COMPILE_DEFAULTS)
            compiling = {**settings_from(self.options, options).compiling, "is_measured_later": True}
            unmeasured = on_own_wires(without_final_measurements(circuit))
            circuit, options = compile_circuit(unmeasured, self._device, self._library, **compiling), {}
        seed = self.options.seed_simulator if seed is None else seed
        return profile_of(
            self._schedule(circuit, options), self._device, self._library, observable, samples, seed
        )

    def sampler(
        self, *, default_shots: int | None = None, seed: int | None = None, **options: Any
    ) -> KPOSampler:
        """Make a V2 sampler that takes untranspiled circuits and sweeps.

        Args:
            default_shots: The shots of a pub that gives none. By default, the backend's `shots`.
            seed: Repeats the sampler's jobs.
            **options: Those of `run`.

        Returns:
            The sampler.

        Raises:
            KPOError: If an option is unknown or has a bad value.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from kpo_backend import KPOBackend
            >>> circuit = QuantumCircuit(1)
            >>> circuit.measure_all()
            >>> (result,) = KPOBackend(num_qubits=1).sampler().run([circuit], shots=10).result()
            >>> result.data.meas.get_counts()
            {'0': 10}
        """
        return KPOSampler(self, default_shots=default_shots, seed=seed, **options)

    def estimator(
        self, *, default_precision: float = 0.0, seed: int | None = None, **options: Any
    ) -> KPOEstimator:
        """Make a V2 estimator that takes untranspiled circuits and sweeps.

        Args:
            default_precision: The standard error for a pub that gives none. At 0 the values are exact.
            seed: Repeats the estimator's jobs.
            **options: Those of `run`.

        Returns:
            The estimator.

        Raises:
            KPOError: If the precision is negative, or an option is unknown or has a bad value.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from kpo_backend import KPOBackend
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.rx(1.0, 0)
            >>> (result,) = KPOBackend(num_qubits=1).estimator().run([(circuit, "Z")]).result()
            >>> print(f"{result.data.evs:.1f}")
            0.5
        """
        return KPOEstimator(self, default_precision=default_precision, seed=seed, **options)

    def noise_model(self) -> "NoiseModel":
        """Give Aer the noise of every pulse, wait and readout, so that it runs each `noisy_circuit`.

        Returns:
            A model for `AerSimulator(noise_model=...)`. It takes transpiled circuits with bound parameters
            and no control flow, which may end in Aer's `save` instructions. The job refuses any other.
        """
        from kpo_backend.provider.channels import PulseNoiseModel

        return PulseNoiseModel(copy(self))

    def noisy_circuit(self, circuit: Runnable, **options: Any) -> QuantumCircuit:
        """Write a circuit out for Aer, with a channel for each pulse and each wait.

        Args:
            circuit: A circuit or a `Schedule`, without control flow.
            **options: Those of `compile`.

        Returns:
            A circuit in which qubit i is oscillator i. One spare qubit carries out any readout error.

        Raises:
            KPOError: If the circuit cannot be played, or has control flow.
        """
        from kpo_backend.provider.channels import noisy_circuit

        return noisy_circuit(self._schedule(circuit, options), self._device)

    def sample_stim(
        self, circuit: "stim.Circuit", shots: int, *, seed: int | None = None, bit_packed: bool = False
    ) -> "tuple[np.ndarray, np.ndarray]":
        """Sample a Stim circuit under the noise of its pulses, with leaks that last, spread and relax.

        Args:
            circuit: A circuit without noise. Its qubit q is oscillator q, and nothing is routed.
            shots: How many.
            seed: Repeats the result. By default, the backend's `seed_simulator`.
            bit_packed: Whether to pack eight bits into a byte, as Stim does.

        Returns:
            The detection events and the observables' flips, each with a row for every shot.

        Raises:
            KPOError: If the `qec` extra is not installed, a pair is not coupled, or an instruction has noise.
            ResourceError: If the results would not fit in memory.

        Example:
            >>> import stim
            >>> from kpo_backend import Device, KPOBackend
            >>> backend = KPOBackend(Device.uniform(1, readout_error=0.1))
            >>> circuit = stim.Circuit("M 0") + stim.Circuit("DETECTOR rec[-1]")
            >>> events, flips = backend.sample_stim(circuit, 10_000, seed=1)
            >>> print(events.shape, events.mean().round(1))
            (10000, 1) 0.1
        """
        require_qec()
        from kpo_backend.qec.sampler import LeakSampler
        from kpo_backend.qec.tables import GatePlayer
        from kpo_backend.qec.timeline import StimTimeline, without_feedback

        shots = require_integer("shots", shots)
        seed = self.options.seed_simulator if seed is None else require_integer("seed", seed)
        timeline = StimTimeline(
            without_feedback(circuit), GatePlayer(self._device, self._library, self.native_cx)
        )
        return LeakSampler(timeline).sample(shots, seed, bit_packed=bit_packed)

    def noisy_stim(self, circuit: "stim.Circuit") -> "stim.Circuit":
        """Give a Stim circuit Pauli channels, with the mean chance that each error has in `sample_stim`.

        That serves a decoder's weights. It lacks the bursts of errors that one leak causes.

        Args:
            circuit: A circuit without noise. Its qubit q is oscillator q, and nothing is routed.

        Returns:
            The same circuit with its noise. The passes of a `REPEAT` block are written out until they agree.

        Raises:
            KPOError: If the `qec` extra is not installed, a pair is not coupled, or an instruction has noise.

        Example:
            >>> import stim
            >>> from kpo_backend import Device, KPOBackend
            >>> print(KPOBackend(Device.uniform(1, readout_error=0.01)).noisy_stim(stim.Circuit("M 0")))
            M(0.01) 0
        """
        require_qec()
        from kpo_backend.qec.mean_noise import noisy_circuit
        from kpo_backend.qec.tables import GatePlayer
        from kpo_backend.qec.timeline import StimTimeline

        return noisy_circuit(StimTimeline(circuit, GatePlayer(self._device, self._library, self.native_cx)))

    def sinter_sampler(self) -> "sinter.Sampler":
        """Let sinter sample its tasks with `sample_stim`, and decode them with PyMatching.

        Returns:
            A sampler for the `custom_decoders` of `sinter.collect`. The tasks' circuits must have no noise.

        Raises:
            KPOError: If the `qec` extra is not installed.
        """
        require_qec()
        from kpo_backend.qec.decoding import SinterSampler

        return SinterSampler(self._device, self._library, self.native_cx)

    def kraus(self, gate: Any, qubits: int | Sequence[int], angle: float | None = None) -> "Kraus":
        """Give the whole channel of a native gate, with its rotation and its noise.

        Args:
            gate: "rz", "rx", "rzz", a native "cx", or a gate of your own that the library has a pulse for.
            qubits: The qubit, or the coupled pair, that it acts on. A control comes first.
            angle: In radians. By default π for "rz", and π/2 for "rx" and "rzz". "cx" takes none.

        Returns:
            The channel on those qubits, in their order.

        Raises:
            KPOError: If the gate is unknown, or the device cannot play it on those qubits.
        """
        from kpo_backend.provider.channels import gate_kraus

        return gate_kraus(self._device, self._library, gate, qubits, angle, self.native_cx)

    def idle_kraus(self, qubit: int, seconds: float) -> "Kraus":
        """Give the channel of a qubit that waits.

        Args:
            qubit: Its index.
            seconds: How long it waits.

        Returns:
            The channel on that qubit.

        Raises:
            KPOError: If the device has no such qubit, or the time is negative.
        """
        from kpo_backend.provider.channels import idle_kraus

        return idle_kraus(self._oscillator(qubit), seconds)

    def for_runtime(self) -> Self:
        """Have the backend count as an `AerSimulator`, the only kind that qiskit-ibm-runtime runs locally.

        That happens by itself when a client asks for the backend's type.

        Returns:
            The backend itself.
        """
        from qiskit_aer import AerSimulator

        AerSimulator.register(KPOBackend)
        return self

    def set_max_qubits(self, max_qubits: int) -> None:
        """Do nothing: qiskit-ibm-runtime lifts Aer's limit with this, and the device's width is fixed.

        Args:
            max_qubits: Not used.
        """

    @property  # type: ignore[misc]
    def __class__(self) -> type[Self]:
        """`isinstance` reads this first. Aer is slow to import, and whoever asks for its type has it."""
        if "qiskit_aer" in sys.modules:
            self.for_runtime()
        return type(self)

    def _calibrate_all(self) -> None:
        self._library.prepare(self._device, native_cx=self.native_cx, executor=self.options.executor)

    def _oscillator(self, qubit: int) -> Oscillator:
        return self._device.oscillators[require_integer("qubit", qubit, at_most=self.num_qubits - 1)]

    def _schedule(self, item: Runnable, options: Mapping[str, Any]) -> Schedule:
        require_known(options, COMPILE_DEFAULTS)
        if isinstance(item, QuantumCircuit):
            return self.compile(item, **options)
        if not isinstance(item, Schedule):
            raise KPOError(f"circuit {wrong_kind(item)}")
        return runnable(item)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self), _options=copy(self.options))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy shares the executor, which cannot be copied."""
        twin = copy(self)
        twin.__dict__.update(_library=deepcopy(self._library, memo), _built=None, _coupling_map=None)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """An executor belongs to its process, so a pickled backend has none."""
        options = Options(**{**self.options, "executor": None})
        return {**vars(self), "_options": options, "_built": None, "_coupling_map": None}

    def __repr__(self) -> str:
        return f"<KPOBackend with {self._library.method!r} pulses on {self._device!r}>"


@lru_cache(maxsize=1024)
def _flip_times(oscillator: Oscillator) -> tuple[float | None, ...]:
    """None stands for no decay, as in Qiskit."""
    rates = flip_rates(oscillator.mode, oscillator.noise()) if oscillator.is_noisy else (0.0, 0.0)
    return tuple(oscillator.seconds(1 / rate) if rate > 0 else None for rate in rates)
