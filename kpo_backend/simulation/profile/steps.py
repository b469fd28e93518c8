"""A timeline as ideal gates on qubits, each followed by its errors, cause by cause.

A measurement in mid-circuit is a copy onto a new wire, and a reset moves to a new wire, so nothing branches.

A leak does most of its harm later, when pulses find the oscillator outside its qubit, and all of that is
charged to the step that leaked. Either the maps act on a Pauli vector for each leak label, or else the
leak is followed through its oscillator's later steps alone, which can miss a third of its harm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce

import numpy as np
from scipy.linalg import polar

from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.device import Oscillator
from kpo_backend.model.device.oscillator import ReadoutModel
from kpo_backend.model.mode import PAULIS
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Reset, Segment
from kpo_backend.pulses.schedule.table import step_name
from kpo_backend.simulation.distribution import Reading
from kpo_backend.simulation.fock.label_maps import (
    NOISE_CAUSES,
    cat_signs,
    pauli_map,
    process_up_to,
    turned_gate,
    turned_map,
)
from kpo_backend.simulation.fock.operators import between_cats
from kpo_backend.simulation.fock.processes import Axes, sector_order
from kpo_backend.simulation.fock.rare_jumps import ENTRIES, LABELS
from kpo_backend.simulation.timeline import NumberedPlay, Timeline
from kpo_backend.simulation.waits import Idling, Wait
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray
from kpo_backend.support.progress import track

# The kept levels, by the width of a step, and the accuracy of the solves.
_LEVELS, ACCURACY = {1: 12, 2: 8}, 1e-5
# Reads a leaked oscillator as the qubit in the same well.
_BY_WELL = np.tile(np.eye(4), LABELS)


@dataclass(eq=False)
class Step:
    """The ideal `gate` between the cats of some `wires`, with its `name`, and the `item` that it stands for.

    A pulse is played with −a for a on its places `turned`. `errors` has what each cause adds to the identity,
    in a map that follows the gate's own map, `ideal`.
    """

    name: str
    wires: Axes
    gate: ComplexArray
    item: Instruction | None = None
    turned: tuple[int, ...] = ()
    errors: dict[str, RealArray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.ideal = pauli_map(self.gate)

    @property
    def source(self) -> int | Idling | None:
        """The pulse's number in the timeline, or the wait."""
        return self.item.idling if isinstance(self.item, Wait) else getattr(self.item, "number", None)

    @property
    def is_played(self) -> bool:
        return isinstance(self.item, NumberedPlay | Wait)


@dataclass(frozen=True)
class Block:
    """The numbers of steps that follow each other on one pair of `wires`, or on one."""

    wires: Axes
    steps: list[int]


class QubitCircuit:
    """The `steps` of a timeline without control flow. `reads` has the wire of each classical bit.

    `owners` gives each wire's oscillator in the timeline. The errors of readouts are there from the start.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self.owners = timeline, list(range(timeline.width))
        self.reads: dict[int, int] = {}
        self.steps = list(self._steps())

    @property
    def width(self) -> int:
        return len(self.owners)

    @cached_property
    def reading(self) -> Reading:
        reads = {clbit: (wire, False) for clbit, wire in self.reads.items()}
        return Reading(0, reads, [Oscillator()] * self.width, -1)

    def on_wires(self, values: RealArray) -> RealArray:
        """A value for each outcome, in the order of `reads`, with an axis for every wire."""
        read = list(self.reads.values())
        ordered = values.reshape((2,) * len(read)).transpose(np.argsort(read))
        return ordered.reshape([2 if wire in read else 1 for wire in range(self.width)])

    @cached_property
    def blocks(self) -> list[Block]:
        """The steps in few blocks. One on a single wire joins the block before it, or the first after."""
        blocks: list[Block] = []
        latest: dict[int, Block] = {}
        early: dict[int, list[int]] = {}
        for number, step in enumerate(self.steps):
            first, last = step.wires[0], step.wires[-1]
            if first in latest and latest[first] is latest.get(last):
                latest[first].steps.append(number)
            elif first == last:
                early.setdefault(first, []).append(number)
            else:
                blocks.append(Block(step.wires, [*early.pop(first, ()), *early.pop(last, ()), number]))
                latest[first] = latest[last] = blocks[-1]
        return blocks + [Block((wire,), numbers) for wire, numbers in early.items()]

    def _steps(self) -> Iterator[Step]:
        (segment,) = self.timeline.body
        assert isinstance(segment, Segment)
        wire_of, is_fresh = list(self.owners), [True] * self.width
        # Whether anything but a reset is next on the oscillator of each instruction.
        goes_on, later = [], dict[int, bool]()
        for item in reversed(segment.instructions):
            goes_on.append(later.get(item.oscillators[0], False))
            later |= dict.fromkeys(
                () if isinstance(item, Flip) else item.oscillators, not isinstance(item, Reset)
            )
        for (item, flipped), is_used_later in zip(segment.framed(), reversed(goes_on), strict=True):
            first, wires = item.oscillators[0], tuple(wire_of[index] for index in item.oscillators)
            if isinstance(item, Reset) and not is_fresh[first]:
                wire_of[first] = self._new_wire(first)
            elif isinstance(item, Wait):
                yield Step("id", wires, np.eye(2, dtype=complex), item)
            elif isinstance(item, NumberedPlay):
                turned = item.flips(flipped)
                yield Step(step_name(item), wires, turned_gate(item.pulse, turned), item, turned)
            elif isinstance(item, Measure):
                record = self.reads[item.clbit] = self._new_wire(first) if is_used_later else wires[0]
                if is_used_later:
                    yield Step("cx", (wires[0], record), between_cats(GATES["cx"].unitary(None)))
                errors = _misreading(self.timeline.members[first].readout)
                yield Step("id", (record,), np.eye(2, dtype=complex), item, errors=errors)
                if first in flipped:
                    yield Step("x", (record,), PAULIS["Z"].astype(complex))
            for index in () if isinstance(item, Flip) else item.oscillators:
                is_fresh[index] = isinstance(item, Reset)

    def _new_wire(self, oscillator: int) -> int:
        self.owners.append(oscillator)
        return self.width - 1

    def add_errors(self, *, with_pulses: bool, with_labels: bool) -> None:
        """Give each pulse and wait its noise, and `with_pulses` the errors that it has without noise too."""
        solved = cache(self._solved)
        # For each wire, what the rest of its steps make of each label, seen from before them.
        ahead: dict[int, RealArray] = {}
        with track("Solving pulses and waits", len(self.steps)) as progress:
            for step in reversed(self.steps):
                progress.advance()
                if with_labels:
                    step.ideal = _for_each_label(step.ideal)
                    step.errors = {cause: _for_each_label(each) for cause, each in step.errors.items()}
                if not step.is_played:
                    ahead.pop(step.wires[0], None)
                    continue
                unitary, maps = solved(step.source, step.turned)
                whole, inside = list(maps.values())[-1], labels_of(len(step.wires)).max(axis=0) == 0
                if with_labels:
                    sums = [step.ideal, _for_each_label(unitary), *maps.values()]
                    parts = np.diff(sums, axis=0)[..., inside] @ step.ideal[:, inside].T
                    step.ideal = np.where(inside, step.ideal, whole)
                else:
                    reader = reduce(np.kron, [ahead.get(wire, _BY_WELL) for wire in step.wires])
                    sums = [step.ideal, unitary, *(reader @ each[:, inside] for each in maps.values())]
                    parts = np.diff(sums, axis=0) @ step.ideal.T
                    for place, wire in enumerate(step.wires):
                        ahead[wire] = _looked_back(ahead.get(wire, _BY_WELL), place, step.ideal, whole)
                step.errors = dict(
                    list(zip(("coherent", *maps), parts, strict=True))[0 if with_pulses else 2 :]
                )

    def _solved(
        self, source: int | Idling, turned: tuple[int, ...]
    ) -> tuple[RealArray, dict[str, RealArray]]:
        """The map of the unitary nearest to a step, and its maps between labels as each cause is added."""
        played, noise = (
            (source, (source.oscillator.noise(),))
            if isinstance(source, Idling)
            else self.timeline.pulses[source]
        )
        width = len(noise)
        causes = [name for name, rate in NOISE_CAUSES.items() if any(getattr(each, rate) for each in noise)]
        numerics = Numerics(_LEVELS[width], ACCURACY, fitted=self.timeline.has_many_angles)
        processes = {cause: process_up_to(cause, played, noise, numerics) for cause in causes}
        quiet = process_up_to("leakage", played, (NoiseRates(),) * width, numerics)
        qubits, signs = sector_order(numerics.levels, width)[: 2**width], cat_signs(turned, width, 2)
        nearest = polar(quiet.no_jump[np.ix_(qubits, qubits)] * np.outer(signs, signs))[0]
        maps = {
            cause: turned_map(each, width, LABELS, turned)
            for cause, each in ({"leakage": quiet} | processes).items()
        }
        return pauli_map(nearest), maps


@cache
def labels_of(width: int) -> IndexArray:
    """For each oscillator, its label in each entry of a vector that has a Pauli vector for every label."""
    return np.indices((ENTRIES,) * width).reshape(width, -1) // 4


def _for_each_label(matrix: RealArray) -> RealArray:
    """A map on one or two qubits, acting alike whatever their labels."""
    same = np.eye(LABELS)
    if len(matrix) == 4:
        return np.kron(same, matrix)
    return np.einsum("ab,cd,ikjl->aickbjdl", same, same, matrix.reshape((4,) * 4)).reshape(ENTRIES**2, -1)


def _looked_back(ahead: RealArray, place: int, ideal: RealArray, between_labels: RealArray) -> RealArray:
    """What becomes of each label of the oscillator at `place`, seen from before a step and not after it.

    On a pair it is the mean over the other one's wells. A leak that hops there counts as staying.
    """
    sides = [(ideal, between_labels)]
    if len(ideal) == 16:
        gate, grid = ideal.reshape((4,) * 4), between_labels.reshape(LABELS, 4, LABELS, 4, ENTRIES, ENTRIES)
        if place:
            gate, grid = gate.transpose(1, 0, 3, 2), grid.transpose(2, 3, 0, 1, 5, 4)
        higher = np.maximum.outer(*[np.arange(LABELS)] * 2) == np.arange(LABELS)[:, None, None]
        lumped = np.einsum("lab,aibjk->lijk", higher, grid[:, :, :, 0, :, :2]).reshape(ENTRIES, ENTRIES, 2)
        sides = [(gate[:, 0, :, :2] @ well, lumped @ well) for well in ([1, 1], [1, -1])]
    return np.hstack([np.eye(4), np.mean([meant.T @ ahead @ own[:, 4:] for meant, own in sides], axis=0)])


def _misreading(readout: ReadoutModel) -> dict[str, RealArray]:
    shrinking = ((1 - readout.from_zero) * (1 - readout.from_one)) ** 0.5 - 1
    change = np.diag([0.0, -sum(readout), shrinking, shrinking])
    change[1, 0] = readout.from_one - readout.from_zero
    return {"readout": change} if any(readout) else {}
