"""Each step's part by sampling, where the qubits are too many for their density matrix.

A sample is one error of one step. Its effect is the difference between two runs, with it and without it, that
share errors drawn for the other steps at a random strength. So the parts mean what the exact ones do.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from kpo_backend.pulses.schedule.exposure import BIT_FLIPS, NOTHING, exposures
from kpo_backend.simulation.distribution import Readout
from kpo_backend.simulation.fock.chain import Chain, Layout, Limits, home_sites
from kpo_backend.simulation.fock.chain_state import ChainState
from kpo_backend.simulation.fock.dense import WholeState
from kpo_backend.simulation.fock.label_maps import CAUSES, pauli_strings, widened
from kpo_backend.simulation.fock.operators import unitary_process
from kpo_backend.simulation.fock.state import State
from kpo_backend.simulation.limits import memory_budget
from kpo_backend.simulation.profile.steps import Block, QubitCircuit
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.progress import track

WIDEST_VECTOR = 18
# The weight that a chain may drop at a split, and the modelled seconds that one run of it may take.
_CUT, _LONGEST_RUN = 1e-13, 0.5
# An error that is nearly the identity may act by its amplitude, but mostly acts by its square.
_AMPLITUDE_SHARE = 0.05

# The operator that follows the gate, for each step that has one.
Errors = dict[int, ComplexArray]


class _Error(NamedTuple):
    """One term `weight`·KρK† of a cause at a step, and how often to draw it."""

    step: int
    cause: int
    operator: ComplexArray
    weight: float
    importance: float


class PureRuns:
    """Runs of a circuit's ideal gates on a pure state, with given errors among them."""

    def __init__(self, circuit: QubitCircuit) -> None:
        self._circuit = circuit
        self._block_of = {number: at for at, block in enumerate(circuit.blocks) for number in block.steps}
        self._ideal = [unitary_process(self._matrix(block, {}), len(block.wires)) for block in circuit.blocks]
        self._reached, self._state = 0, self._start()

    def first_block(self, errors: Errors) -> int:
        return min(map(self._block_of.__getitem__, errors), default=len(self._ideal))

    def run(self, errors: Errors, shared: int = 0) -> tuple[Readout, float]:
        """The outcomes, and the squared norm. Runs share the blocks before `shared`, which never falls."""
        blocks, changed = self._circuit.blocks, {self._block_of[number] for number in errors}
        for at in range(self._reached, shared):
            self._reached, self._state = at + 1, self._state.evolved(self._ideal[at], blocks[at].wires)
        state, norm = self._state, 1.0
        for at, block in enumerate(blocks[shared:], shared):
            own = unitary_process(self._matrix(block, errors), len(block.wires)) if at in changed else None
            state = state.evolved(own or self._ideal[at], block.wires)
            norm *= state.chance
        return state.read_out(self._circuit.reading)[0], norm

    def _matrix(self, block: Block, errors: Errors) -> ComplexArray:
        steps = self._circuit.steps
        gates = (errors[at] @ steps[at].gate if at in errors else steps[at].gate for at in block.steps)
        wide = [
            widened(gate, steps[at].wires, block.wires) for gate, at in zip(gates, block.steps, strict=True)
        ]
        return reduce(np.matmul, wide[::-1])

    def _start(self) -> State:
        width = self._circuit.width
        if width <= WIDEST_VECTOR:
            return WholeState.from_qubits(np.full((2,) * width, 2 ** (-width / 2)), 2)
        sites = np.take(home_sites(self._circuit.timeline), self._circuit.owners)
        layout = Layout(tuple(np.argsort(np.argsort(sites, kind="stable")).tolist()))
        return ChainState(
            Chain.from_qubits(None, 2, layout, Limits(_CUT, None, memory_budget(), 3, _LONGEST_RUN))
        )


class Samples:
    """So many draws from the `errors` of a circuit's steps. `shift` is that of the outcomes' `features`."""

    def __init__(
        self,
        runs: PureRuns,
        circuit: QubitCircuit,
        features: Callable[[Readout], RealArray],
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._steps = len(circuit.steps)
        self._errors, paulis = _errors(circuit)
        importances = np.array([error.importance for error in self._errors])
        self._each = importances.sum() / count
        # Evenly spaced draws give every error its share of the samples, to within one.
        marks = (rng.random() + np.arange(count * bool(self._each))) * self._each
        self._drawn = [self._errors[at] for at in np.searchsorted(np.cumsum(importances)[:-1], marks)]
        others = [_background(paulis, error.step, rng) for error in self._drawn]
        firsts = [
            runs.first_block({**each, error.step: error.operator})
            for each, error in zip(others, self._drawn, strict=True)
        ]
        ideal = features(runs.run({})[0])
        self._effects = np.zeros((len(firsts), len(ideal)), np.float32)
        with track("Sampling errors", len(firsts)) as progress:
            for at in np.argsort(firsts).tolist():
                progress.advance()
                error = self._drawn[at]
                readout, norm = runs.run({**others[at], error.step: error.operator}, firsts[at])
                without = features(runs.run(others[at], firsts[at])[0]) if others[at] else ideal
                self._effects[at] = (features(readout) - without) * (
                    norm * error.weight * self._each / error.importance
                )
        self.shift: RealArray = self._effects.sum(axis=0, dtype=float)

    def parts(self, weights: RealArray) -> tuple[RealArray, RealArray, float]:
        """For a weighted sum of features: each step's parts by cause, its standard error, and the sum's."""
        effects = self._effects @ weights.astype(np.float32)
        parts = np.zeros((self._steps, len(CAUSES)))
        variances = np.zeros(self._steps)
        unseen = np.zeros(self._steps)
        for error, effect in zip(self._drawn, effects.tolist(), strict=True):
            parts[error.step, error.cause] += effect
            variances[error.step] += effect**2
        for error in self._errors:
            unseen[error.step] += error.importance
        # A step that was drawn seldom or never may still lack one sample.
        lacking = np.minimum(unseen, self._each) * np.abs(weights).max(initial=0)
        return (
            parts,
            np.sqrt(variances + lacking**2),
            math.sqrt(len(effects) * effects.var()) if len(effects) else 0.0,
        )


def _errors(circuit: QubitCircuit) -> tuple[list[_Error], list[tuple[int, ComplexArray, float]]]:
    """Every error that can matter, and the step, matrix and chance of each Pauli error that they twirl to."""
    errors, twirled = [], []
    for number, harmless in _harmless(circuit):
        step = circuit.steps[number]
        paulis, size = pauli_strings(len(step.wires))[1], len(step.gate)
        chances, basis = np.zeros(size**2), paulis.reshape(size**2, -1)
        for cause, change in step.errors.items():
            images = np.tensordot(np.eye(size**2) + change, paulis, (0, 0))
            choi = np.einsum("yik,ylj->ijkl", images, paulis).reshape(size**2, -1)
            weights, terms = np.linalg.eigh(basis.conj() @ choi @ basis.T / size**3)
            chances += np.abs(terms) ** 2 @ weights
            for weight, term in zip(weights.tolist(), terms.T, strict=True):
                harmful = float(np.linalg.norm(term[harmless:]))
                importance = abs(weight) * harmful * max(harmful, _AMPLITUDE_SHARE)
                # A little of the identity keeps an error from leaving no state at all.
                operator = np.tensordot(term, paulis, 1) + 1e-7 * paulis[0]
                errors += [_Error(number, CAUSES.index(cause), operator, weight, importance)] * (
                    importance > 1e-13
                )
        twirled += [
            (number, paulis[at], chances[at]) for at in range(harmless, size**2) if chances[at] > 1e-9
        ]
    return errors, twirled


def _harmless(circuit: QubitCircuit) -> Iterator[tuple[int, int]]:
    """Each step, and how many of the first Paulis do no harm there: the identity, and maybe a phase flip."""
    felt = [BIT_FLIPS if wire in circuit.reads.values() else NOTHING for wire in range(circuit.width)]
    spans = {
        span.qubit: span for span in exposures([(each.name, each.wires) for each in circuit.steps], (), felt)
    }
    for number, step in enumerate(circuit.steps):
        span = spans.get(step.wires[0])
        yield number, 1 if len(step.wires) == 2 or (span and span.first <= number <= span.last) else 2


def _background(
    paulis: list[tuple[int, ComplexArray, float]], spared: int, rng: np.random.Generator
) -> Errors:
    drawn = np.flatnonzero(rng.random(len(paulis)) < rng.random() * np.array([each[2] for each in paulis]))
    return {number: matrix for number, matrix, _ in map(paulis.__getitem__, drawn) if number != spared}
