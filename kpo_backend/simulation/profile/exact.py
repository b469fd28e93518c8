"""Each step's part in the shift of a mean, from one pass forwards and one backwards.

Errors that meet share their joint effect evenly. So a step's part is its own effect, averaged over all
strengths from 0 to 1 of the other errors. The parts then add up to the whole shift, at every order.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import accumulate, islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import polar

from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.mode import parity_signs, well_transform
from kpo_backend.simulation.distribution import Readout, read_out
from kpo_backend.simulation.fock.label_maps import CAUSES, cat_signs, widened
from kpo_backend.simulation.fock.operators import NoiselessOperators, unitary_process
from kpo_backend.simulation.fock.processes import Axes, Process, sector_order
from kpo_backend.simulation.fock.rare_jumps import ENTRIES, LABELS
from kpo_backend.simulation.fock.sectors import Budget, SectorState
from kpo_backend.simulation.fock.state import in_wells, leading, restored, transformed
from kpo_backend.simulation.profile.steps import ACCURACY, Block, QubitCircuit, Step, labels_of
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.progress import track

WIDEST_WITH_LABELS, WIDEST_DENSITY, WIDEST_AMPLITUDES = 10, 11, 16

_MOST_STORED_BYTES = 2**29
_MOST_STRENGTHS = 8
_LEVELS = 12
# Sectors that are split off lose their share in the parts. This many keep that near 5%, memory permitting.
_SECTORS_PER_LEAK, _FEWEST_SECTORS, _MOST_SECTORS, _MOST_AMPLITUDES = 4500, 128, 2048, 2**20
# From a Pauli vector to the populations of the wells, and to their sum.
_TO_WELLS = {2: np.array([[0.5, 0.5, 0, 0], [0.5, -0.5, 0, 0]]), 1: np.eye(4)[:1]}


class _Map(NamedTuple):
    """A block's `matrix` on its `wires` and the `slots` that it mixes, and its matrix in any other slot."""

    matrix: RealArray
    wires: Axes
    slots: list[int]
    elsewhere: RealArray

    def rows(self, tensor: RealArray, order: list[int]) -> RealArray:
        return tensor.transpose(order).reshape(len(tensor), len(self.elsewhere), -1)

    def order(self, tensor: RealArray) -> list[int]:
        return leading(tensor, (0, *(wire + 1 for wire in self.wires)))

    def on_rows(self, rows: RealArray) -> RealArray:
        after = self.elsewhere @ rows
        if len(self.slots) > 1:
            after[self.slots] = (self.matrix @ self.mixed(rows)).reshape(len(self.slots), -1, rows.shape[2])
        return after

    def mixed(self, rows: RealArray) -> RealArray:
        return rows[self.slots].reshape(len(self.matrix), -1)


class DensityPasses:
    """The `errors` of a circuit's steps, on the qubits' density matrix. `readout` has them all.

    `with_labels` there is a matrix in each *slot*: for no leak, and for each label of each wire.
    A second leak at a time is read by its well.
    """

    def __init__(self, circuit: QubitCircuit, with_labels: bool) -> None:
        self._circuit, self._precision = circuit, np.float32 if circuit.width > 7 else np.float64
        self._leaks = (LABELS - 1) * with_labels
        factors = [np.eye(1 + self._leaks * circuit.width)[0], *[[1, 1, 0, 0]] * circuit.width]
        self._start = reduce(np.multiply.outer, [np.array(each, self._precision) for each in factors])
        wholes = (self._whole(block, self._maps(block, 1)) for block in circuit.blocks)
        state = reduce(_mapped, wholes, self._start).sum(axis=0)
        for _ in range(circuit.width):
            state = np.tensordot(state, _TO_WELLS[2], (0, 1))
        self.readout: Readout = read_out(state, circuit.reading)

    def parts(self, values: RealArray) -> RealArray:
        """For each step and cause, its part in the shift of the mean of these values of the outcomes."""
        circuit, observable = self._circuit, self._circuit.on_wires(values)
        for size in observable.shape:
            observable = np.tensordot(observable, _TO_WELLS[size], (0, 0))
        observable = np.broadcast_to(observable.astype(self._precision), self._start.shape)
        errors = sum(
            -each.trace() / step.gate.size for step in circuit.steps for each in step.errors.values()
        )
        nodes, weights = np.polynomial.legendre.leggauss(
            min(math.ceil(abs(errors) ** 0.5) or 1, _MOST_STRENGTHS)
        )
        with track("Tracing the noise", len(nodes) * len(circuit.blocks)) as progress:
            passes = (self._pass(observable, (1 + node) / 2, progress.advance) for node in nodes)
            return np.tensordot(weights / 2, list(passes), 1)

    def _pass(self, observable: RealArray, strength: float, tick: Callable[[], None]) -> RealArray:
        steps, blocks = self._circuit.steps, self._circuit.blocks
        parts = np.zeros((len(steps), len(CAUSES)))
        wholes = [self._whole(block, self._maps(block, strength)) for block in blocks]
        for block, whole, state in zip(
            blocks[::-1], wholes[::-1], _in_reverse(self._start, wholes), strict=True
        ):
            tick()
            order, maps = whole.order(state), self._maps(block, strength)
            later, earlier = whole.rows(observable, order), whole.rows(state, order)
            undoing = whole._replace(matrix=whole.matrix.T, elsewhere=whole.elsewhere.T)
            observable = restored(undoing.on_rows(later), state.shape, order)
            # Within the block, the other wires matter only through this overlap.
            overlap = (whole.mixed(later) @ whole.mixed(earlier).T).astype(float)
            for slot in set(range(len(state))).difference(whole.slots):
                overlap[:, : later.shape[1]] += np.tile(later[slot] @ earlier[slot].T, (len(whole.slots), 1))
            gathering, spreading = _slots(len(block.wires), self._leaks)
            overlap = gathering.T @ overlap
            befores = accumulate(maps[:-1], lambda done, each: each @ done, initial=spreading)
            for number, own, before in reversed(list(zip(block.steps, maps, befores, strict=True))):
                step = steps[number]
                slopes = overlap @ (widened(step.ideal, step.wires, block.wires) @ before).T
                for cause, error in step.errors.items():
                    parts[number, CAUSES.index(cause)] = np.vdot(
                        slopes, widened(error, step.wires, block.wires)
                    )
                overlap = own.T @ overlap
        return parts

    def _maps(self, block: Block, strength: float) -> list[RealArray]:
        def noisy(step: Step) -> RealArray:
            return step.ideal + strength * sum(step.errors.values(), 0 * step.ideal) @ step.ideal

        return [
            widened(noisy(step), step.wires, block.wires)
            for step in map(self._circuit.steps.__getitem__, block.steps)
        ]

    def _whole(self, block: Block, maps: Sequence[RealArray]) -> _Map:
        gathering, spreading = _slots(len(block.wires), self._leaks)
        matrix = (gathering @ reduce(lambda done, each: each @ done, maps, spreading)).astype(self._precision)
        slots = [0, *(1 + wire * self._leaks + label for wire in block.wires for label in range(self._leaks))]
        size = 4 ** len(block.wires)
        return _Map(matrix, block.wires, slots, matrix[:, :size].reshape(-1, size, size).sum(axis=0))


@cache
def _slots(width: int, leaks: int) -> tuple[RealArray, RealArray]:
    """What takes a block's vector to its slots, with so many labels of `leaks`, and what takes them back."""
    if not leaks:
        return np.eye(4**width), np.eye(4**width)
    first, last = labels_of(width)[[0, -1]]
    slots = np.where((first == 0) & (last > 0), leaks + last, first)
    paulis = np.ravel_multi_index(tuple(np.indices((ENTRIES,) * width).reshape(width, -1) % 4), (4,) * width)
    gathering = 1.0 * (slots * 4**width + paulis == np.arange((1 + width * leaks) * 4**width)[:, None])
    return gathering, (gathering * (np.count_nonzero(labels_of(width), axis=0) < 2)).T


def _mapped(state: RealArray, block: _Map) -> RealArray:
    order = block.order(state)
    return restored(block.on_rows(block.rows(state, order)), state.shape, order)


def _in_reverse(start: RealArray, blocks: Sequence[_Map]) -> Iterator[RealArray]:
    """The state before each block, the last first. If all would not fit, most are worked out twice."""
    stride = 1 if start.nbytes * len(blocks) <= _MOST_STORED_BYTES else math.isqrt(len(blocks))
    kept = list(islice(accumulate(blocks, _mapped, initial=start), 0, len(blocks), stride))
    for first in reversed(range(0, len(blocks), stride)):
        yield from reversed(
            list(accumulate(blocks[first : first + stride][:-1], _mapped, initial=kept.pop()))
        )


class AmplitudePasses:
    """The errors that the pulses have without noise. Leaks interfere, so these are followed as amplitudes.

    With the ideal ψ₀, the shift of ⟨O⟩ is Re ⟨ψ + ψ₀|O|ψ − ψ₀⟩, and ψ − ψ₀ has one term for each step.
    """

    def __init__(self, circuit: QubitCircuit) -> None:
        timeline, self._circuit = circuit.timeline, circuit
        operators = NoiselessOperators(timeline, Numerics(_LEVELS, ACCURACY, fitted=timeline.has_many_angles))
        built = cache(lambda key: _played(operators, alike[key]))
        alike = {_kind(step): step for step in circuit.steps}
        wanted = round(_SECTORS_PER_LEAK * sum(pulse.infidelity or 0 for pulse in timeline.plays))
        cap = max(min(wanted, _MOST_SECTORS, _MOST_AMPLITUDES >> circuit.width), _FEWEST_SECTORS)
        self._ideal: ComplexArray = np.full((2,) * circuit.width, 2 ** (-circuit.width / 2), complex)
        self._state = SectorState.from_qubits(
            self._ideal, _LEVELS, Budget(cap, cap, 1, np.random.default_rng(0))
        )
        self._played = []
        with track("Following the leaks", len(circuit.steps)) as progress:
            for step in circuit.steps:
                progress.advance()
                self._played.append(built(_kind(step)))
                self._state = self._state.evolved(self._played[-1][0], step.wires)
                self._ideal = transformed(self._ideal, step.gate, step.wires)
        self.readout: Readout = self._state.read_out(circuit.reading)[0]

    def parts(self, values: RealArray) -> RealArray:
        """For each step and cause, its part in the shift of the mean of these values of the outcomes."""
        steps, ideal = self._circuit.steps, self._ideal
        parts = np.zeros((len(steps), len(CAUSES)))
        observable = self._circuit.on_wires(values)
        # Measured from its ideal mean, two errors that interfere get equal shares whichever comes first.
        mean = (observable * np.abs(in_wells(ideal, range(ideal.ndim))) ** 2).sum()
        state, norm = _observed(self._state, ideal, observable - mean)
        with track("Tracing the leaks", len(steps)) as progress:
            for number in reversed(range(len(steps) if norm else 0)):
                progress.advance()
                step, (_, undoing, changes) = steps[number], self._played[number]
                ideal = transformed(ideal, step.gate.conj().T, step.wires)
                if step.is_played:
                    parts[number, :2] = norm * _overlaps(state, changes, ideal, step.wires)
                state = state.evolved(undoing, step.wires)
        return parts


def _overlaps(state: SectorState, changes: ComplexArray, ideal: ComplexArray, wires: Axes) -> RealArray:
    """Re ⟨state|C|ideal⟩ for each of the `changes` C, which has a block for each sector of these `wires`."""
    units, size = state.pairs ** np.array(wires), 2 ** len(wires)
    labels = state.keys[:, None] // units % state.pairs
    near = labels @ units == state.keys
    order = [*wires, *(wire for wire in state.order if wire not in wires)]
    bras = (state.amplitudes[near, 0] - 1j * state.amplitudes[near, 1]).reshape(-1, *ideal.shape)
    rows = bras.transpose(0, *(1 + state.order.index(wire) for wire in order)).reshape(-1, ideal.size // size)
    sectors = np.ravel_multi_index(tuple(labels[near].T), (state.pairs,) * len(wires))
    overlaps = rows @ ideal.transpose(order).reshape(size, -1).T.astype(rows.dtype)
    return (changes[:, sectors].reshape(len(changes), -1) @ overlaps.ravel()).real


def _kind(step: Step) -> tuple[object, ...]:
    return step.name, step.source if step.is_played else None, step.turned


def _played(operators: NoiselessOperators, step: Step) -> tuple[Process, Process, ComplexArray]:
    """A step between the kept levels, its inverse, and its coherent error and its leak, by sector."""
    width, parity = len(step.wires), np.diag(parity_signs(_LEVELS))
    if step.is_played:
        signs = cat_signs(step.turned, width, _LEVELS)
        matrix = operators.single(step.source).no_jump * np.outer(signs, signs)  # type: ignore[arg-type]
    elif step.name == "cx":
        zero, one = (
            well_transform(_LEVELS)[:, well::2] @ well_transform(_LEVELS)[well::2] for well in (0, 1)
        )
        matrix = np.kron(zero, np.eye(_LEVELS)) + np.kron(one, parity)
    else:
        matrix = parity if step.name == "x" else np.eye(_LEVELS)
    order, size = sector_order(_LEVELS, width), 2**width
    # A global phase is no error.
    matrix = matrix * np.exp(-1j * np.angle(np.vdot(step.gate, matrix[np.ix_(order[:size], order[:size])])))
    blocks = matrix[np.ix_(order, order[:size])].reshape(-1, size, size)
    nearest, changes = polar(blocks[0])[0], np.array([0 * blocks, blocks])
    changes[:, 0] = nearest - step.gate, blocks[0] - nearest
    return unitary_process(matrix, width), unitary_process(matrix.conj().T, width), changes


def _observed(state: SectorState, ideal: ComplexArray, observable: RealArray) -> tuple[SectorState, float]:
    """O(ψ + ψ₀) as a state, and its norm. `observable` has a value for each string of wells."""
    wires = range(1, ideal.ndim + 1)
    sectors = (state.amplitudes[:, 0] + 1j * state.amplitudes[:, 1]).reshape(-1, *ideal.shape)
    sectors[state.keys == 0] += ideal.transpose(state.order)
    rows = in_wells(in_wells(sectors, wires) * observable.transpose(state.order), wires).reshape(
        len(sectors), -1
    )
    norm = float(np.linalg.norm(rows))
    amplitudes = np.stack([rows.real, rows.imag], axis=1) / (norm or 1)
    weights = (amplitudes**2).sum(axis=(1, 2))
    return replace(state, amplitudes=np.ascontiguousarray(amplitudes, np.float32), weights=weights), norm
