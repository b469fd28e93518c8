"""`KPOBackend`: a device and its pulses, as a Qiskit backend."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from kpo_backend import __version__
from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device
from kpo_backend.provider.configuration import Configuration
from kpo_backend.provider.evolution import EVOLUTION_OPTIONS, CircuitEvolution, evolve, evolve_pulse
from kpo_backend.provider.execution.batch import Batch
from kpo_backend.provider.execution.experiments import Runnable, prepare_run
from kpo_backend.provider.job import KPOJob
from kpo_backend.provider.noise_exports import NoiseExports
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
from kpo_backend.provider.primitives.estimator import KPOEstimator
from kpo_backend.provider.primitives.sampler import KPOSampler
from kpo_backend.provider.results import build_result
from kpo_backend.pulses.pulse import Pulse


class KPOBackend(NoiseExports):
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
                - `method`: "automatic", "fock" or "channel".
                - `solver`: "native" or "qiskit-dynamics".
                - `tolerance`: The most population that may go beyond the kept levels.
                - `levels`, `fock_cutoff`: How many levels of each oscillator are kept between pulses, and how
                  many Fock states a pulse is solved in.
                - `representation`: How "fock" holds the state: "statevector", "density_matrix",
                  "trajectories" or "matrix_product_state". It is normally chosen for you.
                - `max_bond`: Caps the bond of a matrix product state. What that drops counts as truncation.
                - `executor`: A `concurrent.futures.Executor` or a Dask `Client` to take the work.

        Returns:
            The job, whose `result()` is a Qiskit `Result`.

        Raises:
            KPOError: If a circuit cannot be played, or an option is unknown or has a bad value.
            ResourceError: If the job would not fit in memory.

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

    def simulate(self, circuit: Runnable | Pulse, **options: Any) -> CircuitEvolution:
        """Follow every oscillator in time, inside pulses too, through the schedule of `compile`.

        Args:
            circuit: A circuit or a `Schedule`, whose final measurements are ignored, or one `Pulse`. A pulse
                is played on the oscillators `qubits`, by default the first, and takes no option of `compile`.
            **options: Those of `compile`, the `tolerance`, `levels`, `fock_cutoff`, `representation`,
                `max_bond` and `solver` of `run`, and any of these.

                - `initial_state`: The qubits' amplitudes, a label like "0+", a pure Qiskit state, or a
                  circuit that prepares it. It implies `keep_phases`. A pulse may also start from "vacuum".
                - `times`: Ascending times in seconds, or how many to choose.
                - `outcomes`: The results of measurements to follow. Without them, results are averaged over.
                - `qubits`: The oscillators whose states are recorded, by default all.
                - `trajectories`, `seed`: How many to average and their seed, where a density matrix would be
                  too large.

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
        require_known(options, [*EVOLUTION_OPTIONS, *COMPILE_DEFAULTS])
        compiling = {name: options.pop(name) for name in COMPILE_DEFAULTS if name in options}
        if options.get("initial_state") is not None:
            # Phases are dropped on the understanding that every qubit starts in |0⟩.
            compiling["keep_phases"] = True
        schedule = self._schedule(circuit, compiling)
        return evolve(schedule, self._device, {**defaults, **options})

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

    def __repr__(self) -> str:
        return f"<KPOBackend with {self._library.method!r} pulses on {self._device!r}>"
