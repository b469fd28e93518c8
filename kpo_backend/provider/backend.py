"""`KPOBackend`: a device and its pulses, as a Qiskit backend."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target

from kpo_backend import __version__
from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.plugins import SCHEDULING_PLUGIN, TRANSLATION_PLUGIN
from kpo_backend.compiler.target import build_target
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.provider.batch import Batch
from kpo_backend.provider.experiments import Runnable, prepare_run
from kpo_backend.provider.job import KPOJob
from kpo_backend.provider.options import COMPILE_DEFAULTS, DEFAULTS, Settings, require_known, settings_from
from kpo_backend.provider.results import build_result
from kpo_backend.pulses.schedule import Outcomes, Schedule
from kpo_backend.simulation.evolution import Evolution, simulate

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


class KPOBackend(BackendV2):
    def __init__(self, device=None, *, num_qubits=None, pulses="sta", durations=None, **options):
        super().__init__(name="kpo", backend_version=__version__)
        self.device = device or Device.uniform(num_qubits)
        if durations == "best":
            from kpo_backend.analysis.durations import best_library

            pulses = best_library(self.device, pulses)
        self.library = pulses if isinstance(pulses, PulseLibrary) else PulseLibrary(pulses, durations=durations)
        self.library.require_fits(self.device)
        self._target = None
        self.set_options(**options)

    @classmethod
    def _default_options(cls) -> Options:
        return Options(**DEFAULTS)

    @property
    def target(self) -> Target:
        if self._target is None:
            self._target = build_target(self.device, self.library)
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    def get_translation_stage_plugin(self) -> str:
        return TRANSLATION_PLUGIN

    def get_scheduling_stage_plugin(self) -> str:
        return SCHEDULING_PLUGIN

    def compile(self, circuit, **options):
        return compile_circuit(circuit, self.device, self.library, **settings_from(self.options, options).compiling)

    def run(self, run_input, parameter_binds=None, **options):
        settings = settings_from(self.options, options)
        tasks, metadata = prepare_run(run_input, parameter_binds, self.device, self.library, settings)
        job = KPOJob(self, Batch(tasks, settings.executor), partial(build_result, self, tasks, metadata, settings))
        job.submit()
        return job

    def simulate(self, item, **options):
        compiling = {name: options.pop(name) for name in COMPILE_DEFAULTS if name in options}
        if not isinstance(item, Schedule):
            item = self.compile(item, **{**compiling, "keep_phases": True})
        return simulate(item, self.device, **options)

    def noise_model(self):
        from kpo_backend.simulation.aer import noise_model

        return noise_model(self.device, self.library)
