"""The part of the backend that Qiskit's transpiler sees: a device, its pulses and the options."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from copy import copy, deepcopy
from functools import lru_cache
from typing import Any, Self

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import Target

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.plugins import SCHEDULING_PLUGIN, TRANSLATION_PLUGIN
from kpo_backend.compiler.target import build_target
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.noise import flip_rates
from kpo_backend.provider.execution.experiments import Runnable, runnable, wrong_kind
from kpo_backend.provider.options import COMPILE_DEFAULTS, DEFAULTS, require_known, settings_from
from kpo_backend.pulses.analytic.bias_preserving_cx import require_cx_lines
from kpo_backend.pulses.schedule import Schedule


class DeviceBackend(BackendV2):
    """Describes a device and compiles for it. `KPOBackend` gives it the device and the library."""

    _device: Device
    _library: PulseLibrary
    _built: tuple[tuple[int, bool], Target] | None = None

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
            require_cx_lines(self._device.electronics.lines)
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
                - `scheduling`: "alap" starts pulses as late as they can, and "asap" as early.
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

    def for_runtime(self) -> Self:
        """Have the backend count as an `AerSimulator`, the only kind that qiskit-ibm-runtime runs locally.

        That happens by itself when a client asks for the backend's type.

        Returns:
            The backend itself.
        """
        from qiskit_aer import AerSimulator

        AerSimulator.register(DeviceBackend)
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


@lru_cache(maxsize=1024)
def _flip_times(oscillator: Oscillator) -> tuple[float | None, ...]:
    """None stands for no decay, as in Qiskit."""
    rates = flip_rates(oscillator.mode, oscillator.noise()) if oscillator.is_noisy else (0.0, 0.0)
    return tuple(oscillator.seconds(1 / rate) if rate > 0 else None for rate in rates)
