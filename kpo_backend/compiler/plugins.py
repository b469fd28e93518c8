"""The cost-aware compiler as stages of Qiskit's transpiler.

A backend can choose its default translation and scheduling stages only. Qiskit's own optimization stage
runs between them and knows nothing of gate times, so the scheduling stage optimizes once more.
Qiskit expands wide gates before all of these, and only a synthesis plugin takes part in that.
"""

from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin, PassManagerStagePluginManager

TRANSLATION_PLUGIN = "kpo"
OPTIMIZATION_PLUGIN = "kpo"
SCHEDULING_PLUGIN = "kpo"


def _native_passes(config: Any, *, optimize: bool, shield: tuple[str, ...] = ()) -> PassManager:
    # Qiskit imports every installed plugin for every transpilation, so the compiler loads only if chosen.
    from kpo_backend.compiler.passes import ToNativeGates

    return PassManager([ToNativeGates(config.target, optimize=optimize, shield=shield)])


class _Stage(PassManagerStagePlugin):
    def pass_manager(self, pass_manager_config: Any, optimization_level: int | None = None) -> PassManager:
        """Build the stage.

        Args:
            pass_manager_config: Qiskit's settings. Their `target` gives the gate times.
            optimization_level: From 0 to 3. All levels above 0 do the same.

        Returns:
            The stage's passes. At level 0 they do not shorten the schedule.

        Raises:
            TranspilerError: If passes are needed, and the target lacks rz, rx or x.
        """
        return self._passes(pass_manager_config, optimization_level)

    def _passes(self, config: Any, level: int | None) -> PassManager:
        return PassManager() if level == 0 else _native_passes(config, optimize=True)


class TranslationPlugin(_Stage):
    """Expands every gate into Rz, Rx, Rzz, X and a native CX. Above level 0 it also shortens the schedule."""

    def _passes(self, config: Any, level: int | None) -> PassManager:
        # From level 2, Qiskit's optimization stage rebuilds the gates on each pair, unchecked and with Rx.
        shield: tuple[str, ...] = () if level in (0, 1) else ("rzz", "cx")
        if level != 0 and SCHEDULING_PLUGIN not in (config.optimization_method, config.scheduling_method):
            # No stage of ours follows, to split again what Qiskit merges into more than one pulse.
            shield += ("rx",)
        return _native_passes(config, optimize=level != 0, shield=shield + ("own", "own_pair") * (level != 0))


class OptimizationPlugin(_Stage):
    """Shortens the schedule, in place of Qiskit's optimization stage."""


class SchedulingPlugin(_Stage):
    """Shortens the schedule, and then runs Qiskit's default scheduling stage, which adds no delays."""

    def _passes(self, config: Any, level: int | None) -> PassManager:
        default = PassManagerStagePluginManager().get_passmanager_stage(
            "scheduling", "default", config, level
        )
        return super()._passes(config, level) + default


class SynthesisPlugin(HighLevelSynthesisPlugin):
    """Expands a wide gate as `backend.compile` does, checked and keeping the bias, for our targets alone."""

    def run(
        self,
        high_level_object: Any,
        coupling_map: Any = None,
        target: Any = None,
        qubits: Any = None,
        **options: Any,
    ) -> QuantumCircuit | None:
        """Expand one gate.

        Args:
            high_level_object: The gate.
            coupling_map: Not used, since routing follows.
            target: The target of the transpilation.
            qubits: Not used.
            **options: Not used.

        Returns:
            The gate in native gates, or None to leave it to Qiskit.
        """
        if getattr(target, "description", None) != "Kerr-cat qubits":
            return None
        from kpo_backend.compiler.frontend.numeric import starts_from_numbers
        from kpo_backend.compiler.passes import in_native_gates
        from kpo_backend.compiler.target import has_native_cx

        if not has_native_cx(target) and not starts_from_numbers(high_level_object):
            return None
        circuit = QuantumCircuit(high_level_object.num_qubits, high_level_object.num_clbits)
        circuit.append(high_level_object, circuit.qubits, circuit.clbits)
        return in_native_gates(circuit, native_cx=has_native_cx(target))
