"""A schedule as a matrix product state in quimb, with our propagators, our order of pulses and our cut."""

from collections.abc import Callable

import numpy as np
import quimb.tensor as qtn

from kpo_backend.model.mode import well_transform
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.fock.interpreter import Walker
from kpo_backend.simulation.fock.method import walk
from kpo_backend.simulation.fock.planning import Strategy
from kpo_backend.simulation.fock.processes import Operators, Process
from kpo_backend.simulation.fock.state import Axes
from kpo_backend.simulation.options import RunOptions
from kpo_backend.simulation.timeline import split_schedule


class _Listener(Walker):
    """Notes every matrix that is applied. Pulses and waits on one oscillator come already multiplied."""

    gates: list[tuple[np.ndarray, Axes]]

    def _apply(self, path, process: Process, axes: Axes):
        self.gates.append((process.no_jump, axes))
        return super()._apply(path, process, axes)


class QuimbRun:
    """For a noiseless schedule on a line, in which all oscillators meet."""

    def __init__(self, schedule: Schedule, levels: int) -> None:
        (program,) = split_schedule(schedule, schedule.device)
        self._strategy = Strategy(program, RunOptions(levels=levels), "matrix_product_state", False)
        self._operators = Operators(program, self._strategy.numerics(levels))
        self._levels, self._width, self.cut = levels, program.width, self._strategy.form.cut(levels)
        listener = self._walker(_Listener)
        self._gates = listener.gates = []
        (path,) = walk(self._strategy, listener, levels)
        self.our_state = path.state

    def _walker(self, kind: Callable[..., Walker]) -> Walker:
        return kind(self._operators, None, np.random.default_rng(0), lambda: None)

    def our_evolution(self) -> None:
        """The same work by this package, which also carries the cut population."""
        list(walk(self._strategy, self._walker(Walker), self._levels))

    def evolved(self) -> qtn.MatrixProductState:
        state = qtn.MPS_product_state([well_transform(self._levels)[0].astype(complex)] * self._width)
        centre = {"cur_orthog": (0, 0)}
        for matrix, axes in self._gates:
            state.canonicalize_(axes if len(axes) == 2 else axes[0], info=centre)
            if len(axes) == 1:
                state.gate_(matrix, axes[0], contract=True)
            else:
                state.gate_split_(
                    matrix, axes, cutoff=self.cut, cutoff_mode="rsum2", absorb="right", renorm=0
                )
                centre["cur_orthog"] = (axes[1], axes[1])
        return state

    def sampled(self, shots: int) -> np.ndarray:
        """The well of every oscillator in every shot."""
        state = self.evolved()
        for site in range(self._width):
            state.gate_(well_transform(self._levels).astype(complex), site, contract=True)
        return np.array([levels for levels, _ in state.sample(shots, seed=0)]) % 2
