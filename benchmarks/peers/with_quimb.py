"""A schedule as a matrix product state in quimb, with our propagators, our order of pulses and our cut."""

import numpy as np
import quimb.tensor as qtn

from kpo_backend.model.mode import well_transform
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.fock.interpreter import START, Action, Walker
from kpo_backend.simulation.fock.operators import Operators
from kpo_backend.simulation.fock.planning import plans_for
from kpo_backend.simulation.fock.state import State
from kpo_backend.simulation.options import Request, RunOptions
from kpo_backend.simulation.timeline import split_schedule


class QuimbRun:
    """For a noiseless schedule on a line, in which all oscillators meet."""

    def __init__(self, schedule: Schedule, levels: int) -> None:
        (timeline,) = split_schedule(schedule, schedule.device)
        self._plan = plans_for(timeline, Request(RunOptions(levels=levels)))[0]
        self._operators = Operators(timeline, self._plan.numerics)
        self._levels, self._width, self.cut = levels, timeline.width, self._plan.size
        actions = (each for each in START.then(self._plan.body[0]).entries if isinstance(each, Action))
        self._gates = [(self._operators.process(each.steps).no_jump, each.axes) for each in actions]
        self.our_state = self.our_evolution()

    def our_evolution(self) -> State:
        """The same work by this package."""
        rng = np.random.default_rng(0)
        walker = Walker(self._operators, False, rng, lambda: None)
        return next(walker.finished_paths(self._plan.start(None, rng), self._plan.body, [1])).state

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
