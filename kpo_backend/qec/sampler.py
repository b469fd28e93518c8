"""Samples a timed Stim circuit, with a leak label beside each qubit's Pauli frame.

Labels do not depend on the frames. So a compiled loop draws the labels and errors of a whole stretch of the
circuit, and Stim then carries those errors through it. They enter as measurement records that control Paulis,
since that is the one way into its `FlipSimulator` that takes packed bits.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import stim
from numpy.typing import NDArray

from kpo_backend.errors import ResourceError
from kpo_backend.qec.mean_noise import no_leaks
from kpo_backend.qec.tables import LABELS, Qubits, Table, misread_table
from kpo_backend.qec.timeline import Loop, Noise, Operation, Played, StimTimeline, qubits_of
from kpo_backend.simulation.fock.label_maps import CAUSES
from kpo_backend.simulation.limits import beyond_budget, memory_budget
from kpo_backend.support.arrays import IndexArray, RealArray
from kpo_backend.support.progress import track
from kpo_backend.support.speed import compiled

Bits = NDArray[np.uint8]

# The rows of errors in a stretch, the shots in a batch, and the readings that a batch may hold.
_MOST_ROWS, _BATCH, _MOST_READINGS = 8192, 4096, 2**28
# For I, X, Y and Z, the bit that says X and the one that says Z.
_XZ = np.array([0, 1, 3, 2])


class Origin(NamedTuple):
    """Where errors start: in which operation, by which cause, and whether as a leak that harms later."""

    operation: str
    cause: str
    is_leak: bool


class _Stretch(NamedTuple):
    """Operations that are sampled at once.

    Each of `steps` has a table's number, its two qubits, and for each the row of its X errors; the next row
    has the Z errors. The last rows are the frames that it starts with. `gates` plays them all, `misreads` has
    the row of each measurement, and `checks` has the detectors and observables.
    """

    steps: IndexArray
    rows: int
    gates: stim.Circuit
    misreads: IndexArray
    checks: stim.Circuit


# Stretches in turn, each part with the number of its passes.
_Program = list[tuple[int, "_Stretch | _Program"]]


class LeakSampler:
    """Draws a circuit's detection events and observable flips. `leaks` are the labels' chances at its start.

    With `traces`, it knows the `origins` of its errors, which takes a solve of each pulse for each cause.
    """

    def __init__(
        self, timeline: StimTimeline, leaks: RealArray | None = None, *, traces: bool = False
    ) -> None:
        circuit, self._width = timeline.circuit, max(timeline.width, 1)
        self.measurements = circuit.num_measurements
        self.detectors = circuit.num_detectors
        self.observables = circuit.num_observables
        self.batch = min(max(_MOST_READINGS // (self.measurements + self.detectors + 1), 64), _BATCH)
        self._leaks = no_leaks(timeline) if leaks is None else leaks
        tables: dict[Table, int] = {}
        self._is_lopsided = False
        self._program = self._compiled(timeline.played, tables)
        self._reference = 255 * circuit.reference_sample().astype(np.uint8) if self._is_lopsided else None
        origins: dict[Origin, int] = {}
        with track("Solving the pulses of the Stim circuit", len(tables)) as progress:
            rows = [
                row for table in tables for row in _rows(table, origins if traces else None, progress.advance)
            ]
        self.origins = list(origins)
        self._tables = (
            np.cumsum([0, *(len(edges) for edges, _ in rows)]),
            np.concatenate([np.zeros(0), *(edges for edges, _ in rows)]),
            np.concatenate([np.zeros((0, 4), np.int16), *(outcomes for _, outcomes in rows)]),
        )

    def sample(self, shots: int, seed: int | None, *, bit_packed: bool = False) -> tuple[Bits, Bits]:
        """The detection events and the observables' flips, with a row for each shot."""
        sizes = [
            math.ceil(count / 8) if bit_packed else count for count in (self.detectors, self.observables)
        ]
        if (needed := shots * sum(sizes) + 8 * self.measurements) > memory_budget():
            raise ResourceError(
                f"{shots:,} shots of this circuit need {beyond_budget(needed)}; take fewer at once"
            )
        events, flips = (np.empty((shots, size), np.uint8 if bit_packed else bool) for size in sizes)
        rng = np.random.default_rng(seed)
        with track("Sampling", shots) as progress:
            for done in range(0, shots, self.batch):
                count = min(self.batch, shots - done)
                for whole, own in zip(
                    (events, flips), self.one_batch(count, int(rng.integers(2**63))), strict=True
                ):
                    whole[done : done + count] = (
                        own if bit_packed else np.unpackbits(own, 1, whole.shape[1], "little").view(bool)
                    )
                progress.advance(count)
        return events, flips

    def one_batch(self, shots: int, seed: int, traced: IndexArray | None = None) -> tuple[Bits, Bits]:
        """The same, packed. Of `traced` shots alone, it gives a copy without the errors of each origin."""
        rng, width = np.random.default_rng(seed), self._width
        columns, copies = np.arange(shots), 0
        if traced is not None:
            columns, copies = np.full(shots, -1), len(self.origins)
            columns[traced] = copies * np.arange(len(traced))
        count = shots if traced is None else copies * len(traced)
        labels = np.zeros((width, shots), np.int16)
        leaked = np.zeros((width, shots), np.int32)
        counts = np.zeros(width, np.int64)
        for qubit in np.flatnonzero(self._leaks[:, 0] < 1):
            labels[qubit] = rng.choice(LABELS, shots, p=self._leaks[qubit] / self._leaks[qubit].sum())
            counts[qubit] = len(found := np.flatnonzero(labels[qubit]))
            leaked[qubit, : len(found)] = found
        state = labels, np.full_like(labels, -1), leaked, counts
        frames = stim.FlipSimulator(batch_size=count, num_qubits=width, seed=seed)
        reader = stim.FlipSimulator(batch_size=count, num_qubits=0)
        reader.do(stim.Circuit(f"OBSERVABLE_INCLUDE({self.observables - 1})" * bool(self.observables)))
        by_paulis = np.zeros((count, self.observables), bool)
        for stretch in _in_turn(self._program):
            errors, carried = np.zeros((stretch.rows, math.ceil(count / 8)), np.uint8), _frames(frames)
            _draw_errors(stretch.steps, *self._tables, *state, columns, copies, errors, rng)
            # Clearing keeps the record short. It makes the frames random, which is undone here.
            frames.clear()
            errors[-2 * width :] ^= carried ^ _frames(frames)
            frames.append_measurement_flips(errors)
            frames.do(stretch.gates)
            if frames.num_observables:
                by_paulis[:, : frames.num_observables] ^= frames.get_observable_flips().T
            flips = frames.get_measurement_flips(bit_packed=True)[stretch.rows :]
            wrong = errors[stretch.misreads]
            if self._reference is not None:
                ones = flips ^ self._reference[reader.num_measurements :][: len(flips), None]
                wrong = wrong & ~ones | errors[stretch.misreads + 1] & ones
            reader.append_measurement_flips(flips ^ wrong)
            reader.do(stretch.checks)
        outputs = {"output_detector_flips": True, "output_observable_flips": True}
        *_, events, observed = reader.to_numpy(bit_packed=True, transpose=True, **outputs)
        return events, observed ^ np.packbits(by_paulis, 1, "little")

    def _compiled(self, played: Played, tables: dict[Table, int]) -> _Program:
        program: _Program = []
        builder = _Builder(self._width, tables)
        for each in played:
            if builder.gates and (isinstance(each, Loop) or builder.rows > _MOST_ROWS):
                program.append((1, builder.finished()))
                builder = _Builder(self._width, tables)
            if isinstance(each, Loop):
                program.append((each.passes, self._compiled(each.body, tables)))
            else:
                builder.add(each)
                self._is_lopsided |= any(of_zero != of_one for of_zero, of_one in each.misreads)
        return program + [(1, builder.finished())] * bool(builder.gates)


def _in_turn(program: _Program) -> Iterator[_Stretch]:
    for passes, part in program:
        for _ in range(passes):
            yield from [part] if isinstance(part, _Stretch) else _in_turn(part)


def _frames(simulator: stim.FlipSimulator) -> Bits:
    """The X row and the Z row of each qubit, the last qubit first."""
    xs, zs, *_ = simulator.to_numpy(bit_packed=True, output_xs=True, output_zs=True)
    return np.stack([xs, zs], axis=1)[::-1].reshape(2 * len(xs), -1)


class _Builder:
    """Collects a stretch. Rows count backwards from its first measurement, as Stim's records do."""

    def __init__(self, width: int, tables: dict[Table, int]) -> None:
        self._tables, self.rows = tables, 2 * width
        self.gates: list[str] = []
        # The row that holds each qubit's errors since its last instruction.
        self._open = {qubit: 2 * qubit + 2 for qubit in range(width)}
        self._steps: list[tuple[int, ...]] = []
        self._misreads: list[int] = []
        self._checks: list[tuple[str, list[int]]] = []

    def add(self, operation: Operation) -> None:
        item, targets = operation.instruction, operation.instruction.targets_copy()
        self._add_noise(operation.before)
        qubits = () if item.name in ("MPAD", "QUBIT_COORDS") else qubits_of(targets)
        self._apply(qubits)
        if item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            name = (
                item.name + f"({item.gate_args_copy()[0]:.0f})" * (item.name != "DETECTOR")
                if item.gate_args_copy()
                else item.name
            )
            records = [
                each.value + len(self._misreads) for each in targets if each.is_measurement_record_target
            ]
            self._checks.append((name, records))
            paulis = " ".join(
                f"{each.pauli_type}{each.value}" for each in targets if each.qubit_value is not None
            )
            self.gates.append(f"{name} {paulis}" * bool(paulis))
        elif item.name != "QUBIT_COORDS":
            self.gates.append(str(item))
        for index, chances in enumerate(operation.misreads):
            self._misreads.append(self._new_row())
            if any(chances):
                self._add_step(misread_table(*chances), qubits[index : index + 1], self._misreads[-1:])
        self._add_noise(operation.after)

    def finished(self) -> _Stretch:
        self._apply(tuple(self._open))
        steps, count = np.array(self._steps, np.int64).reshape(-1, 5), len(self._misreads)
        steps[:, 3:] = self.rows - steps[:, 3:]
        checks = (
            f"{name} {' '.join(f'rec[{each - count}]' for each in records)}" for name, records in self._checks
        )
        gates, misreads = stim.Circuit("\n".join(self.gates)), self.rows - np.array(self._misreads, np.int64)
        return _Stretch(steps, self.rows, gates, misreads, stim.Circuit("\n".join(checks)))

    def _new_row(self) -> int:
        self.rows += 2
        return self.rows

    def _add_noise(self, noise: Noise) -> None:
        for table, qubits in noise:
            self._open |= {qubit: self._new_row() for qubit in qubits if qubit not in self._open}
            self._add_step(table, qubits, [self._open[qubit] for qubit in qubits])

    def _add_step(self, table: Table, qubits: Qubits, rows: list[int]) -> None:
        number = self._tables.setdefault(table, len(self._tables))
        self._steps.append((number, qubits[0], qubits[1] if qubits[1:] else -1, rows[0], rows[-1]))

    def _apply(self, qubits: Qubits) -> None:
        due = [
            (qubit, self._open.pop(qubit) + len(self._misreads)) for qubit in qubits if qubit in self._open
        ]
        for gate, offset in (("CX", 0), ("CZ", 1)) if due else ():
            self.gates.append(f"{gate} {' '.join(f'rec[{offset - back}] {qubit}' for qubit, back in due)}")


def _rows(
    table: Table, origins: dict[Origin, int] | None, tick: Callable[[], None]
) -> Iterator[tuple[RealArray, NDArray[np.int16]]]:
    """For each pair of labels before, the summed chances of its outcomes, the likeliest first, and those.

    An outcome is the two labels after, the bits of its Pauli error, and its origin's number or −1. The first
    row leaves out that nothing happens.
    """
    chances, is_pair = table.chances, len(table.chances) > LABELS
    for labels in range(LABELS**2):
        own = chances[labels if is_pair else labels // LABELS][None] * (is_pair or labels % LABELS == 0)
        if labels == 0 and origins is not None:
            # A cause can also make an outcome rarer, which is then taken from the others.
            added = np.maximum(np.diff([table.up_to(cause)[0] for cause in CAUSES[1:]], axis=0, prepend=0), 0)
            own = own * added / np.maximum(added.sum(axis=0), 1e-300)
        own[:, 0, 0] *= labels > 0
        order = np.argsort(-own, axis=None, kind="stable")[: np.count_nonzero(own)]
        cause, after, pauli = np.unravel_index(order, own.shape)
        numbers = np.full(len(order), -1)
        if labels == 0 and origins is not None:
            names = (
                CAUSES[0 if not (at or leaks) else at + 1] for at, leaks in zip(cause, after, strict=True)
            )
            found = (Origin(table.name, name, bool(leaks)) for name, leaks in zip(names, after, strict=True))
            numbers[:] = [origins.setdefault(each, len(origins)) for each in found]
        first, last = divmod(after, LABELS) if is_pair else (after, 0 * after)
        bits = _XZ[pauli // 4] | _XZ[pauli % 4] << 2 if is_pair else _XZ[pauli]
        yield np.cumsum(own.ravel()[order]), np.stack([first, last, bits, numbers], axis=1).astype(np.int16)
    tick()


@partial(compiled, _nrt=True)
def _draw_errors(
    steps: IndexArray,
    starts: IndexArray,
    edges: RealArray,
    outcomes: NDArray[np.int16],
    labels: NDArray[np.int16],
    origins: NDArray[np.int16],
    leaked: NDArray[np.int32],
    counts: IndexArray,
    columns: IndexArray,
    copies: int,
    errors: Bits,
    rng: np.random.Generator,
) -> None:
    """Take every shot through the steps, and flip its bits in `errors`.

    Only two kinds of shot cost time: the `counts` of `leaked` ones of each qubit, and those in which
    something happens. A leak keeps its entry of `origins` wherever it spreads.
    """
    shots = len(columns)
    due = np.empty(shots, np.int32)
    for step in range(len(steps)):
        table, first, last = steps[step, 0] * LABELS**2, steps[step, 1], steps[step, 2]
        chance = edges[starts[table + 1] - 1] if starts[table + 1] > starts[table] else 0.0
        count, spacing = 0, -1 / math.log1p(-min(max(chance, 1e-30), 1 - 1e-15))
        place = np.floor(spacing * rng.standard_exponential())
        while place < shots:
            if labels[first, int(place)] == 0 and (last < 0 or labels[last, int(place)] == 0):
                due[count], count = int(place), count + 1
            place += 1 + np.floor(spacing * rng.standard_exponential())
        for index in range(counts[first]):
            due[count], count = leaked[first, index], count + 1
        for index in range(counts[last] if last >= 0 else 0):
            if labels[first, leaked[last, index]] == 0:
                due[count], count = leaked[last, index], count + 1
        counts[first] = counts[last if last >= 0 else first] = 0
        for index in range(count):
            shot = due[index]
            row = labels[first, shot] * LABELS + (labels[last, shot] if last >= 0 else 0)
            at, end = starts[table + row], starts[table + row + 1] - 1
            mark = rng.random() * edges[end]
            while at < end and edges[at] < mark:
                at += 1
            origin = outcomes[at, 3] if row == 0 else origins[first if row >= LABELS else last, shot]
            for side in range(1 + (last >= 0)):
                qubit = steps[step, 1 + side]
                labels[qubit, shot] = outcomes[at, side]
                if outcomes[at, side]:
                    leaked[qubit, counts[qubit]], origins[qubit, shot] = shot, origin
                    counts[qubit] += 1
            for bit in range(4 if outcomes[at, 2] and columns[shot] >= 0 else 0):
                for copy in range(max(copies, 1) if outcomes[at, 2] >> bit & 1 else 0):
                    column = columns[shot] + copy
                    if not copies or copy != origin:
                        errors[steps[step, 3 + bit // 2] + bit % 2, column >> 3] ^= 1 << (column & 7)
