"""How far the `channel` method may be from `fock`, as a total variation distance.

Three things add up: the population that is mapped back, the interference between the leaks of different
pulses, and what twirling drops.
"""

from collections.abc import Callable, Mapping

import numpy as np

from kpo_backend.dynamics.idle import idle_phases
from kpo_backend.pulses.schedule.control_flow import Body, Branch, ForLoop, WhileLoop
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Reset
from kpo_backend.simulation.channel.leaked_amplitudes import (
    FOLLOWED_LEVELS,
    HISTORIES,
    LeakedAmplitudes,
    Rows,
)
from kpo_backend.simulation.channel.program import Applied, LoweredSegment, Played, Waited
from kpo_backend.simulation.program import Program


def approximation_error(program: Program, twirled: bool, rounds: Mapping[int, int] | None = None) -> float:
    """The estimate for a program of channels, at most 1.

    `rounds` says how often each while loop goes round, by its `id`. One that is left out goes round once.
    """
    rounds = rounds or {}
    error = _summed(program.body, _mapped_back, rounds)
    if twirled and error < 1:
        error += _summed(program.body, _twirled_away, rounds)
    if error < 1:
        pairs = {item.oscillators for item in program.instructions() if len(item.oscillators) == 2}
        follower = _Follower(LeakedAmplitudes(program.width, sorted(pairs)), rounds)
        follower.body(program.body, slice(None))
        error += follower.amplitudes.error()
    return min(error, 1.0)


def _mapped_back(segment: LoweredSegment) -> float:
    return sum(step.leak for step in segment.steps if isinstance(step, Played | Waited))


def _twirled_away(segment: LoweredSegment) -> float:
    return sum(item.channel.twirling_error() for item in segment.instructions if isinstance(item, Applied))


def _summed(body: Body, error_of: Callable[[LoweredSegment], float], rounds: Mapping[int, int]) -> float:
    """Along the worse side of every branch."""
    total = 0.0
    for node in body:
        if isinstance(node, LoweredSegment):
            total += error_of(node)
        elif isinstance(node, Branch):
            total += max(_summed(each, error_of, rounds) for each in node.bodies)
        elif isinstance(node, ForLoop | WhileLoop):
            total += rounds.get(id(node), 1) * sum(_summed(each, error_of, rounds) for each in node.bodies)
    return total


class _Follower:
    """Takes the leaked amplitudes through a body. The histories go different ways at a branch."""

    def __init__(self, amplitudes: LeakedAmplitudes, rounds: Mapping[int, int]) -> None:
        self.amplitudes, self._rounds = amplitudes, rounds
        self._rng = np.random.default_rng(0)
        # Leaks add up most where a repeated branch always goes the same way.
        self._then_chances = np.resize([1.0, 0.0, 0.5], HISTORIES)

    def body(self, body: Body, rows: Rows) -> None:
        for node in body:
            if isinstance(node, LoweredSegment):
                for step in node.steps:
                    self._step(step, rows)
            elif isinstance(node, Branch):
                histories = np.arange(HISTORIES)[rows]
                holds = self._rng.random(len(histories)) < self._then_chances[rows]
                for side, taking in ((node.then, histories[holds]), (node.otherwise, histories[~holds])):
                    if len(taking):
                        self.body(side, taking)
            elif isinstance(node, ForLoop | WhileLoop):
                for each in node.bodies * self._rounds.get(id(node), 1):
                    self.body(each, rows)

    def _step(self, step: Instruction, rows: Rows) -> None:
        axis = step.oscillators[0]
        if isinstance(step, Waited):
            phases = idle_phases(step.wait.oscillator.mode, FOLLOWED_LEVELS[1], step.wait.kt)
            self.amplitudes.wait(axis, phases, rows)
        elif isinstance(step, Played):
            self.amplitudes.pulse(step.oscillators, step.amplitudes, rows)
        elif isinstance(step, Flip):
            self.amplitudes.flip(axis, rows)
        elif isinstance(step, Measure | Reset):
            self.amplitudes.settle(axis, rows, reset=isinstance(step, Reset))
