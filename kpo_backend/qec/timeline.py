"""A noiseless Stim circuit, checked against a device and timed, with the table of each gate and each wait.

An instruction starts as soon as its qubits are free, and at a `TICK` all wait for the last. A wait goes on
through ticks and loops until the oscillator's next pulse or reading, as it does in the simulator.
"""

import math
import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import stim

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.units import parse_time
from kpo_backend.pulses.schedule.exposure import phase_flip_rate
from kpo_backend.qec.tables import INTO_Z, OUT_OF_Z, RESET, GatePlayer, Qubits, Table, wait_table
from kpo_backend.simulation.waits import idling

ANNOTATIONS = frozenset({"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "MPAD", "TICK"})
# The basis of each measurement and reset.
BASES = {kind + basis.strip("Z"): basis for kind in ("M", "R", "MR") for basis in "XYZ"}
# The tag of a measurement or reset that is perfect and takes no time, and how that of a tick's wait begins.
PERFECT, WAIT = "kpo:perfect", "wait="

_PRODUCTS = frozenset({"MPP", "MXX", "MYY", "MZZ", "SPP", "SPP_DAG"})
_DEEPEST, _MOST_OPERATIONS = 100, 2_000_000
# A loop's timing is looked for to repeat after this many passes.
_PERIODS = (1, 2, 3, 4, 6)
# Clocks count whole units, so that equal passes have equal waits.
_PER_SECOND = 10**20
# The most bit flips in each 1/K that twirling the turn of split cats may miss.
_MOST_MISSED = 1e-9

Group = list[stim.GateTarget]
Noise = list[tuple[Table, Qubits]]


class Operation(NamedTuple):
    """An instruction that names no qubit twice, the noise around it, and its chances to misread 0 and 1."""

    instruction: stim.CircuitInstruction
    before: Noise
    after: Noise
    misreads: list[tuple[float, float]]


class Loop(NamedTuple):
    """Passes of a `REPEAT` block that are timed alike."""

    passes: int
    body: list["Operation | Loop"]
    tag: str


Played = list[Operation | Loop]


def qubits_of(group: Group) -> Qubits:
    return tuple(target.qubit_value for target in group if target.qubit_value is not None)


def instructions_of(circuit: object) -> Iterator[stim.CircuitInstruction]:
    """Each instruction as often as it is written. A circuit that is too large to be timed is refused."""
    if not isinstance(circuit, stim.Circuit):
        raise KPOError(
            f"circuit must be a stim.Circuit, got {type(circuit).__name__}; make one with stim.Circuit(text)"
        )
    blocks, size = [(circuit, 0, 1)], 0
    while blocks:
        body, depth, passes = blocks.pop()
        size += passes * len(body)
        if depth > _DEEPEST or size > _MOST_OPERATIONS:
            raise ResourceError(
                "the circuit is too long, or its REPEAT blocks are nested too deeply; merge them"
            )
        for item in body:
            if isinstance(item, stim.CircuitRepeatBlock):
                blocks.append((item.body_copy(), depth + 1, passes * min(item.repeat_count, 3)))
            else:
                yield item


def used_places(circuit: object) -> set[Qubits]:
    """The qubits of each gate, reading and observable. Noise in the circuit is refused."""
    places: set[Qubits] = set()
    for item in instructions_of(circuit):
        gate = stim.gate_data(item.name)
        is_known = gate.is_unitary or item.name in BASES or item.name in _PRODUCTS or item.name == "MPAD"
        if (is_known and any(item.gate_args_copy())) or not (is_known or item.name in ANNOTATIONS):
            raise KPOError(
                f"{item.name} carries noise, and the circuit must have none; pass circuit.without_noise(), "
                "and add noise of your own to that of noisy_stim"
            )
        _wait_of(item)
        if item.name == "OBSERVABLE_INCLUDE":
            places.update((qubit,) for qubit in qubits_of(item.targets_copy()))
        elif item.name not in ANNOTATIONS:
            places.update(map(qubits_of, item.target_groups()))
    return places - {()}


def _wait_of(item: stim.CircuitInstruction) -> float:
    """The seconds that a tick's tag adds."""
    if not (found := re.fullmatch(r"\s*wait\s*[=:](.*)", item.tag, re.IGNORECASE)):
        return 0.0
    if item.name != "TICK" or found[1].strip().startswith("-"):
        raise KPOError(
            f"{item} cannot be played; a wait is positive and stands on a TICK, like TICK[wait=100ns]"
        )
    return parse_time(found[1], "a TICK's wait")


def is_classical(item: stim.CircuitInstruction) -> bool:
    """Whether it is a Pauli under a measurement or a sweep bit. Software tracks those, with no pulse."""
    return item.name not in ANNOTATIONS and any(
        each.qubit_value is None and not each.is_combiner for each in item.targets_copy()
    )


def without_feedback(circuit: stim.Circuit) -> stim.Circuit:
    """The same detectors and observables from what the oscillators really play."""
    controlled = {item.name for item in instructions_of(circuit) if is_classical(item)}
    if others := controlled - {"CX", "CY", "CZ"}:
        raise KPOError(
            f"{others.pop()} cannot take a measured bit here; use CX, CY or CZ, with the bit first"
        )
    return circuit.with_inlined_feedback() if controlled else circuit


class StimTimeline:
    """What a circuit becomes on a device: its operations as `played`, and their length in `seconds`."""

    def __init__(self, circuit: stim.Circuit, player: GatePlayer) -> None:
        self._player, self._device, self._size = player, player.device, 0
        qubits = sorted({qubit for place in used_places(circuit) for qubit in place})
        if qubits and qubits[-1] >= self._device.num_qubits:
            raise KPOError(
                f"the circuit needs oscillator {qubits[-1]}, but the device has only "
                f"{self._device.num_qubits}; Stim's qubit q is oscillator q, so use a larger device"
            )
        # When each qubit is free, up to when its noise is written, and how often its frame has been flipped.
        self._free, self._written, self._flips = (dict.fromkeys(qubits, 0) for _ in range(3))
        self._turning: set[int] = set()
        self.circuit, self.width = circuit, max(qubits, default=-1) + 1
        self.played = self._body(circuit)
        self.seconds = self._tick(0) / _PER_SECOND
        self.last_waits = [wait for qubit in qubits for wait in self._waits((qubit,), is_felt=False)]

    def _body(self, circuit: stim.Circuit) -> Played:
        played: Played = []
        for item in circuit:
            if isinstance(item, stim.CircuitRepeatBlock):
                played += self._loop(item)
            else:
                played += self._operations(item)
        return played

    def _loop(self, block: stim.CircuitRepeatBlock) -> Played:
        """The first passes written out, until their timing repeats."""
        body, left, counters = block.body_copy(), block.repeat_count, (self._free, self._written, self._flips)
        passes: list[Played] = []
        history: list[list[dict[int, int]]] = []
        while left:
            history = [*history[1 - _PERIODS[-1] :], [dict(each) for each in counters]]
            passes.append(self._body(body))
            left -= 1
            period = next(
                (n for n in _PERIODS if len(passes) >= 2 * n and passes[-n:] == passes[-2 * n : -n]), 0
            )
            if period:
                more, left = divmod(left, period)
                for now, earlier in zip(counters, history[-period], strict=True):
                    now.update(
                        {qubit: value + more * (value - earlier[qubit]) for qubit, value in now.items()}
                    )
                repeated = [each for own in passes[-period:] for each in own]
                passes[-2 * period :] = [[Loop(more + 2, repeated, block.tag)]]
        return [each for own in passes for each in own]

    def _operations(self, item: stim.CircuitInstruction) -> Iterator[Operation]:
        self._size += 1
        if self._size > _MOST_OPERATIONS:
            raise ResourceError("the timing of a REPEAT block never settles; end its body with a TICK")
        if item.name in _PRODUCTS:
            for group in item.target_groups():
                for part in _written_out(item, group, self._device):
                    yield from self._operations(part)
        elif item.name in ANNOTATIONS:
            if item.name == "TICK":
                self._tick(_wait_of(item))
            seen = qubits_of(item.targets_copy()) if item.name == "OBSERVABLE_INCLUDE" else ()
            waits = [wait for qubit in seen for wait in self._waits((qubit,))]
            yield Operation(item, waits, [], [(0.0, 0.0)] * item.num_measurements)
        else:
            for groups in _disjoint_runs(item.target_groups()):
                targets = [target for group in groups for target in group]
                operation = Operation(stim.CircuitInstruction(item.name, targets, tag=item.tag), [], [], [])
                for group in groups:
                    self._play(operation, item.name, group)
                yield operation

    def _play(self, operation: Operation, name: str, group: Group) -> None:
        qubits = qubits_of(group)
        if len(qubits) < len(group) or name == "II":
            return
        if name not in BASES:
            if len(qubits) == 2 and not self._device.is_coupled(*qubits):
                raise KPOError(
                    f"{name} {qubits[0]} {qubits[1]} acts on oscillators {qubits[0]} and {qubits[1]}, "
                    "which are not coupled; a Stim circuit is not routed, so add that pair to the device"
                )
            waits, pulses = self._gate(name, qubits)
            operation.before.extend(waits)
            operation.after.extend(pulses)
        elif operation.instruction.tag == PERFECT:
            operation.before.extend(self._waits(qubits))
            operation.misreads.extend([(0.0, 0.0)] * name.startswith("M"))
        else:
            self._collapse(operation, name, qubits[0], group[0].is_inverted_result_target)

    def _collapse(self, operation: Operation, name: str, qubit: int, is_inverted: bool) -> None:
        oscillator, basis = self._device.oscillators[qubit], BASES[name]
        if name.startswith("M"):
            waits, pulses = self._gate(INTO_Z[basis], (qubit,), f"measure {basis}")
            operation.before.extend(
                [*waits, *((_pulled_back(table, basis), place) for table, place in pulses)]
            )
            # A measurement projects as it starts, and the qubit then waits in its well.
            operation.before.extend(self._waits((qubit,)))
            of_zero, of_one = oscillator.readout
            operation.misreads.append(
                (of_one, of_zero) if (self._flips[qubit] + is_inverted) % 2 else (of_zero, of_one)
            )
            self._free[qubit] += self._units(oscillator.readout_duration)
        self._turning.discard(qubit)
        if "R" in name:
            self._free[qubit] += self._units(oscillator.reset_duration)
            self._written[qubit], self._flips[qubit] = self._free[qubit], 0
            operation.after.append((RESET, (qubit,)))
        waits, pulses = self._gate(OUT_OF_Z[basis], (qubit,), f"prepare {basis}")
        operation.after.extend([*((_pulled_back(table, basis), place) for table, place in waits), *pulses])

    def _gate(self, name: str, qubits: Qubits, purpose: str = "") -> tuple[Noise, Noise]:
        """The waits before a gate, and its own noise."""
        gate = self._player.gate(name, qubits, purpose)
        for qubit, is_flipped in zip(qubits, gate.flips, strict=True):
            self._flips[qubit] += is_flipped
        if not (duration := gate.schedule.duration):
            return [], []
        waits = self._waits(qubits)
        for qubit in qubits:
            self._written[qubit] = self._free[qubit] = self._free[qubit] + round(duration * _PER_SECOND)
        return waits, [(gate.table, qubits)]

    def _waits(self, qubits: Qubits, *, is_felt: bool = True) -> Noise:
        """Bring these qubits up to when all of them are free."""
        now, waits = max(self._free[qubit] for qubit in qubits), list[tuple[Table, Qubits]]()
        for qubit in qubits:
            oscillator, gap = self._device.oscillators[qubit], now - self._written[qubit]
            self._free[qubit] = self._written[qubit] = now
            if table := gap and _wait(oscillator, gap):
                waits.append((table, (qubit,)))
                if is_felt and qubit in self._turning:
                    _require_still(oscillator, qubit)
                self._turning.add(qubit)
        return waits

    def _tick(self, seconds: float) -> int:
        now = max(self._free.values(), default=0) + self._units(seconds)
        self._free.update(dict.fromkeys(self._free, now))
        return now

    def _units(self, seconds: float) -> int:
        if not 0 <= seconds < math.inf:
            raise KPOError(f"a wait must be finite and at least 0, got {seconds} s")
        return round(self._player.on_clock(seconds) * _PER_SECOND)


def _wait(oscillator: Oscillator, units: int) -> Table | None:
    gap = idling(oscillator, units / _PER_SECOND)
    return gap and wait_table(gap)


@cache
def _pulled_back(table: Table, basis: str) -> Table:
    """Errors that happen while the qubit stands along Z, as errors of the qubit along `basis`."""
    turn = stim.Tableau.from_named_gate(INTO_Z[basis])
    order = [turn(stim.PauliString([pauli]))[0] for pauli in range(4)]
    return Table(table.name, lambda cause: table.up_to(cause)[..., order])


def _require_still(oscillator: Oscillator, qubit: int) -> None:
    """The turns of split cats add up from wait to wait, until a phase flip reverses them."""
    splitting = abs(oscillator.mode.splitting)
    memory = 1 / max(2 * oscillator.seconds(phase_flip_rate(oscillator)), 1e-4)
    if splitting**2 * memory / 2 > _MOST_MISSED:
        raise KPOError(
            f"the cats of oscillator {qubit} are split, so it turns about X at {splitting:.2g} K, and Pauli "
            "noise cannot follow that from one wait to the next; detune by a whole multiple of K"
        )


def _disjoint_runs(groups: list[Group]) -> Iterator[list[Group]]:
    """An instruction may name a qubit twice, and noise must then come between the two."""
    run: list[Group] = []
    used: set[int] = set()
    for group in groups:
        if used.intersection(qubits_of(group)):
            yield run
            run, used = [], set()
        run.append(group)
        used.update(qubits_of(group))
    if run:
        yield run


def _written_out(item: stim.CircuitInstruction, group: Group, device: Device) -> stim.Circuit:
    """A Pauli product's reading or rotation, with its parity gathered onto one qubit along the couplings."""
    product, there, middle = stim.PauliString(), stim.Circuit(), stim.Circuit()
    for target in group:
        letter = item.name[1] if target.is_qubit_target else target.pauli_type
        product *= stim.PauliString(f"{'-' * target.is_inverted_result_target}{letter}{target.value}")
    if product.sign.imag:
        raise KPOError(f"{item} has a product that is not Hermitian; correct it")
    qubits, is_negative = product.pauli_indices(), product.sign == -1
    if not qubits:
        return stim.Circuit(f"MPAD {is_negative:d}" * item.name.startswith("M"))
    joined, links = qubits[:1], []
    for inner in joined:
        near = [qubit for qubit in qubits if qubit not in joined and device.is_coupled(qubit, inner)]
        joined += near
        links += [(qubit, inner) for qubit in near]
    if len(joined) < len(qubits):
        raise KPOError(
            f"{item.name} acts on oscillators {qubits}, which their couplings do not join; a Stim circuit is "
            "not routed, so add pairs to the device"
        )
    for qubit in (qubit for qubit in qubits if product[qubit] != 3):
        there.append(INTO_Z["IXY"[product[qubit]]], [qubit])
    there.append("CX", [qubit for link in reversed(links) for qubit in link])
    if item.name.startswith("M"):
        middle.append("M", [stim.target_inv(qubits[0]) if is_negative else qubits[0]], tag=item.tag)
    else:
        middle.append("S" if is_negative == (item.name == "SPP_DAG") else "S_DAG", qubits[:1], tag=item.tag)
    return there + middle + there.inverse()
