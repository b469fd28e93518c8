"""A noiseless Stim circuit, checked against a device and written out again with its noise."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import stim

from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.qec.pauli_channels import NO_LEAK, StepChannel, error_chances
from kpo_backend.qec.played_gates import INTO_Z, OUT_OF_Z, GatePlayer, PlayedGate, Qubits, waiting_step
from kpo_backend.simulation.waits import Clocks, Wait, idling
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.progress import Progress, track

ANNOTATIONS = frozenset({"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "MPAD", "TICK"})
# The basis of each measurement and reset.
BASES = {kind + basis.strip("Z"): basis for kind in ("M", "R", "MR") for basis in "XYZ"}

Group = list[stim.GateTarget]


def qubits_of(group: list[stim.GateTarget]) -> tuple[int, ...]:
    return tuple(target.value for target in group)


def played_qubits(circuit: object, device: Device) -> list[int]:
    """The qubits that a circuit acts on. Whatever cannot be played is refused here, before any work."""
    if not isinstance(circuit, stim.Circuit):
        raise KPOError(
            f"circuit must be a stim.Circuit, got {type(circuit).__name__}; make one with stim.Circuit(text)"
        )
    qubits: set[int] = set()
    for instruction in _operations(circuit):
        _require_playable(instruction)
        for group in map(qubits_of, instruction.target_groups()):
            written = f"{instruction.name} {' '.join(map(str, group))}"
            if max(group) >= device.num_qubits:
                raise KPOError(
                    f"{written} needs oscillator {max(group)}, but the device has only {device.num_qubits}; "
                    f"Stim's qubit q is oscillator q, so use a device of {circuit.num_qubits}"
                )
            if len(group) == 2 and not device.is_coupled(*group):
                raise KPOError(
                    f"{written} acts on oscillators {group[0]} and {group[1]}, which are not coupled; "
                    "a Stim circuit is not routed, so add that pair to the device"
                )
            qubits.update(group)
    return sorted(qubits)


def _operations(circuit: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from _operations(item.body_copy())
        elif item.name not in ANNOTATIONS or (item.name == "MPAD" and any(item.gate_args_copy())):
            yield item


def _require_playable(instruction: stim.CircuitInstruction) -> None:
    name, gate = instruction.name, stim.gate_data(instruction.name)
    is_readout = name in BASES or name in ("MPP", "MXX", "MYY", "MZZ")
    if any(instruction.gate_args_copy()) or not (is_readout or gate.is_unitary):
        raise KPOError(
            f"{name} carries noise, and the circuit must have none; pass circuit.without_noise(), and add "
            "noise of your own to the result"
        )
    if gate.takes_pauli_targets or (is_readout and name not in BASES):
        raise KPOError(f"{name} cannot be played; write it with gates and measurements of single qubits")
    if not all(target.is_qubit_target for target in instruction.targets_copy()):
        raise KPOError(
            f"{name} under a measurement record or a sweep bit cannot be played; "
            "move such feedback into the detectors with circuit.with_inlined_feedback()"
        )


@dataclass(frozen=True, eq=False)
class _Step:
    """An instruction on one qubit or pair: its length, the channels around it, and its chance to misread."""

    seconds: float
    before: RealArray
    after: RealArray
    misread: float = 0.0


def noisy_stim(circuit: stim.Circuit, player: GatePlayer) -> stim.Circuit:
    qubits = played_qubits(circuit, player.device)
    with track("Solving the pulses of the Stim circuit") as progress:
        return _Writer(player, qubits, progress).written(circuit)


def playing_time(circuit: stim.Circuit, player: GatePlayer) -> float:
    """In seconds."""
    writer = _Writer(player, played_qubits(circuit, player.device), Progress("", None, visible=False))
    writer.written(circuit.flattened())
    return writer.elapsed


class _Writer:
    """Each instruction starts as soon as its qubits are free, and at a tick all wait for the last."""

    def __init__(self, player: GatePlayer, qubits: list[int], progress: Progress) -> None:
        self._player, self._progress = player, progress
        self._clocks = Clocks({qubit: player.device.oscillators[qubit] for qubit in qubits})
        self._leaks = dict.fromkeys(qubits, NO_LEAK)
        self.elapsed = 0.0

    def written(self, circuit: stim.Circuit, *, is_trial: bool = False) -> stim.Circuit:
        result = stim.Circuit()
        for item in circuit:
            if item.name in ("TICK", "REPEAT"):
                self._line_up(result)
            if isinstance(item, stim.CircuitRepeatBlock):
                if item.repeat_count > 1 and not is_trial:
                    self._allow_for_repeats(item.body_copy())
                body = self.written(item.body_copy(), is_trial=is_trial)
                result.append(stim.CircuitRepeatBlock(item.repeat_count, body, tag=item.tag))
            elif item.name in ANNOTATIONS:
                result.append(item)
            else:
                for groups in _disjoint_runs(item.target_groups()):
                    self._play(result, item, groups)
        self._line_up(result)
        return result

    def _allow_for_repeats(self, body: stim.Circuit) -> None:
        """One body serves every pass, so it starts with the larger leakage of the first and the second."""
        first = dict(self._leaks)
        self.written(body, is_trial=True)
        self._leaks = {
            qubit: min(leak, first[qubit], key=itemgetter(0)) for qubit, leak in self._leaks.items()
        }

    def _line_up(self, result: stim.Circuit) -> None:
        qubits = list(self._clocks.times)
        end = max(self._clocks.times.values(), default=0.0)
        self._wait(result, self._clocks.waits_until(qubits, end))
        # Each layer counts from 0, so that equal layers have equal waits to the last digit.
        self._clocks.busy_until(qubits, 0.0)
        self.elapsed += end

    def _wait(self, result: stim.Circuit, waits: Iterable[Wait]) -> None:
        steps = [(wait.oscillators, waiting_step(wait.idling)) for wait in waits]
        _append_noise(result, [(place, self._pass(step, place)) for place, step in steps])

    def _play(self, result: stim.Circuit, item: stim.CircuitInstruction, groups: list[Group]) -> None:
        self._progress.advance(note=item.name)
        steps = {place: self._step(item.name, place) for place in map(qubits_of, groups)}
        starts = {place: max(self._clocks.times[qubit] for qubit in place) for place in steps}
        self._wait(result, (wait for each in starts.items() for wait in self._clocks.waits_until(*each)))
        _append_noise(result, ((place, step.before) for place, step in steps.items()))
        for group, (place, step) in zip(groups, steps.items(), strict=True):
            result.append(
                stim.CircuitInstruction(item.name, group, [step.misread] * bool(step.misread), tag=item.tag)
            )
            self._clocks.busy_until(place, starts[place] + step.seconds)
        _append_noise(result, ((place, step.after) for place, step in steps.items()))

    def _step(self, name: str, qubits: Qubits) -> _Step:
        player = self._player
        if name not in BASES:
            gate = player.gate(name, qubits)
            return _Step(
                gate.schedule.duration, np.eye(len(gate.ideal)), self._pass(gate, qubits) @ gate.ideal.T
            )
        oscillator = player.device.oscillators[qubits[0]]
        seconds, before, between, misread = 0.0, np.eye(4), np.eye(4), 0.0
        if name.startswith("M"):
            into, reading = (
                player.gate(INTO_Z[BASES[name]], qubits),
                player.on_clock(oscillator.readout_duration),
            )
            seconds, misread = into.schedule.duration + reading, oscillator.readout.mean_error
            before = into.ideal.T @ self._pass(into, qubits)
            # A measurement projects as it starts, and the qubit then waits in its well.
            between = self._pass(waiting_step(idling(oscillator, reading)), qubits)
        if "R" in name:
            seconds += player.on_clock(oscillator.reset_duration)
            between, self._leaks[qubits[0]] = np.eye(4), NO_LEAK
        back = player.gate(OUT_OF_Z[BASES[name]], qubits)
        after = self._pass(back, qubits) @ between @ back.ideal.T
        return _Step(seconds + back.schedule.duration, before, after, misread)

    def _pass(self, step: PlayedGate | StepChannel, qubits: Qubits) -> RealArray:
        """The step's channel, with these qubits' leakage carried through it."""
        transfer, leaks = step.given_leaks([self._leaks[qubit] for qubit in qubits])
        self._leaks.update(zip(qubits, leaks, strict=True))
        return transfer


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


def _append_noise(result: stim.Circuit, channels: Iterable[tuple[Qubits, RealArray]]) -> None:
    targets: defaultdict[tuple[float, ...], list[int]] = defaultdict(list)
    for qubits, transfer in channels:
        targets[error_chances(transfer)] += qubits
    for chances, listed in targets.items():
        if any(chances):
            result.append("PAULI_CHANNEL_1" if len(chances) == 3 else "PAULI_CHANNEL_2", listed, chances)
