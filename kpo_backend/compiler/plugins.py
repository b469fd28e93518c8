"""The cost-aware compiler as stages of Qiskit's transpiler.

A backend can choose its default translation and scheduling stages only. Qiskit's own optimization stage
runs between them and knows nothing of gate times, so the scheduling stage optimizes once more.
"""

from typing import Any

from qiskit.transpiler import PassManager
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin, PassManagerStagePluginManager

TRANSLATION_PLUGIN = "kpo"
OPTIMIZATION_PLUGIN = "kpo"
SCHEDULING_PLUGIN = "kpo"


def _native_passes(config: Any, *, optimize: bool, shield: bool = False) -> PassManager:
    # Qiskit imports every installed plugin for every transpilation, so the compiler loads only if chosen.
    from kpo_backend.compiler.passes import ToNativeGates

    return PassManager([ToNativeGates(config.target, optimize=optimize, shield=shield)])


class TranslationPlugin(PassManagerStagePlugin):
    """Expands every gate into Rz, Rx, Rzz, X and a native CX. Above level 0 it also shortens the schedule."""

    def pass_manager(self, pass_manager_config: Any, optimization_level: int | None = None) -> PassManager:
        """Build the translation stage.

        Args:
            pass_manager_config: Qiskit's settings. Their `target` gives the gate times.
            optimization_level: From 0 to 3. All levels above 0 do the same.

        Returns:
            Passes that expand every gate, and above level 0 also shorten the schedule.

        Raises:
            TranspilerError: If passes are needed, and the target lacks rz, rx or x.
        """
        # From level 2, Qiskit's optimization stage rebuilds the gates on each pair.
        is_rebuilt = optimization_level not in (0, 1)
        return _native_passes(pass_manager_config, optimize=optimization_level != 0, shield=is_rebuilt)


class OptimizationPlugin(PassManagerStagePlugin):
    """Shortens the schedule, in place of Qiskit's optimization stage."""

    def pass_manager(self, pass_manager_config: Any, optimization_level: int | None = None) -> PassManager:
        """Build the optimization stage.

        Args:
            pass_manager_config: Qiskit's settings. Their `target` gives the gate times.
            optimization_level: From 0 to 3. All levels above 0 do the same.

        Returns:
            Passes that shorten the schedule, or none at level 0.

        Raises:
            TranspilerError: If passes are needed, and the target lacks rz, rx or x.
        """
        return (
            PassManager() if optimization_level == 0 else _native_passes(pass_manager_config, optimize=True)
        )


class SchedulingPlugin(OptimizationPlugin):
    """Shortens the schedule, and then runs Qiskit's default scheduling stage, which adds no delays."""

    def pass_manager(self, pass_manager_config: Any, optimization_level: int | None = None) -> PassManager:
        """Build the scheduling stage.

        Args:
            pass_manager_config: Qiskit's settings. Their `target` gives the gate times.
            optimization_level: From 0 to 3. All levels above 0 do the same.

        Returns:
            The passes of the optimization stage, followed by Qiskit's default ones for scheduling.

        Raises:
            TranspilerError: If passes are needed, and the target lacks rz, rx or x.
        """
        default = PassManagerStagePluginManager().get_passmanager_stage(
            "scheduling", "default", pass_manager_config, optimization_level
        )
        return super().pass_manager(pass_manager_config, optimization_level) + default
