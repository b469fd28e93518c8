"""A timed Stim circuit with plain Pauli channels, which give each error its mean chance.

The mean follows each oscillator's chance to be leaked. What it lacks is that one leak causes many errors.
"""

from collections import defaultdict
from functools import lru_cache

import numpy as np
import stim

from kpo_backend.qec.tables import LABELS, Qubits, Table
from kpo_backend.qec.timeline import Loop, Noise, Operation, Played, StimTimeline, without_feedback
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.progress import Progress, track

# So many passes of a loop get their own noise. Later ones share it in runs of this part of those before.
_OWN_PASSES, _RUN_SHARE = 128, 1 / 16
# The rest of a loop is alike once its leaks would change by less than this share, or only by rounding.
_SETTLED, _ROUNDING = 1e-3, 1e-13
_FAINTEST = 1e-14
_NOISELESS_SHOTS = 40


def no_leaks(timeline: StimTimeline) -> RealArray:
    return np.eye(LABELS)[[0] * timeline.width]


def noisy_circuit(timeline: StimTimeline, leaks: RealArray | None = None) -> stim.Circuit:
    """The circuit with its noise. `leaks` has each qubit's chance of each label at the start."""
    with track("Solving the pulses of the Stim circuit") as progress:
        writer = _Writer(timeline, no_leaks(timeline) if leaks is None else leaks.copy(), progress)
        return writer.written(timeline.played) + writer.channels(timeline.last_waits)


def last_leaks(timeline: StimTimeline) -> RealArray:
    """Each qubit's chance of each label at the end."""
    with track("Finding the steady leakage") as progress:
        writer = _Writer(timeline, no_leaks(timeline), progress)
        writer.advance(timeline.played)
        writer.chances(timeline.last_waits)
    return writer.leaks


class _Writer:
    def __init__(self, timeline: StimTimeline, leaks: RealArray, progress: Progress) -> None:
        self._timeline, self.leaks, self._progress = timeline, leaks, progress
        self._measured = 0
        self._ones: RealArray | None = None

    def written(self, played: Played, repeats: tuple[tuple[int, int], ...] = ()) -> stim.Circuit:
        """`repeats` has the count of each block that this stands in, and the measurements in a pass of it."""
        circuit = stim.Circuit()
        for each in played:
            if isinstance(each, Loop):
                circuit += self._loop(each, repeats)
                continue
            self._progress.advance(note=each.instruction.name)
            circuit += self.channels(each.before)
            self._append(circuit, each, repeats)
            circuit += self.channels(each.after)
        return circuit

    def advance(self, played: Played, passes: int = 1) -> None:
        """Follow the leaks alone."""
        for done in range(1, passes + 1):
            before = self.leaks.copy()
            for each in played:
                if isinstance(each, Loop):
                    self.advance(each.body, each.passes)
                else:
                    self.chances([*each.before, *each.after])
            self._progress.advance()
            if self._has_settled(before, passes - done):
                return

    def chances(self, noise: Noise) -> dict[Qubits, RealArray]:
        """For each place, the chances of the Pauli errors that its tables make together."""
        found: dict[Qubits, RealArray] = {}
        for table, qubits in noise:
            labels = self.leaks[qubits[0]]
            means = (np.outer(labels, self.leaks[qubits[1]]).ravel() if qubits[1:] else labels) @ _means(
                table
            )
            # Each product of two qubits' chances would double the rounding in their sum.
            means /= means[:LABELS].sum()
            self.leaks[qubits[0]] = means[:LABELS]
            self.leaks[qubits[-1]] = means[LABELS : 2 * LABELS]
            own = means[2 * LABELS :]
            # In Stim's order of the Paulis, the number of a product is the XOR of the two numbers.
            found[qubits] = (
                found[qubits] @ own[np.arange(4)[:, None] ^ np.arange(4)] if qubits in found else own
            )
        return found

    def channels(self, noise: Noise) -> stim.Circuit:
        targets: defaultdict[bytes, list[int]] = defaultdict(list)
        for qubits, chances in self.chances(noise).items():
            targets[(chances[1:] * (chances[1:] > _FAINTEST)).astype(np.float32).tobytes()] += qubits
        lines = (
            f"PAULI_CHANNEL_{1 + len(chances) // 15}({str(chances)[1:-1]}) {' '.join(map(str, qubits))}"
            for packed, qubits in targets.items()
            if any(chances := np.frombuffer(packed, np.float32).tolist())
        )
        return stim.Circuit("\n".join(lines))

    def _loop(self, loop: Loop, repeats: tuple[tuple[int, int], ...]) -> stim.Circuit:
        circuit, done, is_settled, each = stim.Circuit(), 0, False, _measurements(loop.body)
        while left := loop.passes - done:
            count = left if is_settled else 1 if done < _OWN_PASSES else min(round(_RUN_SHARE * done), left)
            before = self.leaks.copy()
            body = self.written(loop.body, (*repeats, (count, each)))
            is_settled = self._has_settled(before, left) and (done >= _OWN_PASSES or self._ones is None)
            self.advance(loop.body, count - 1)
            done, self._measured = done + count, self._measured + (count - 1) * each
            circuit.append(body if count == 1 else stim.CircuitRepeatBlock(count, body, tag=loop.tag))
        return circuit

    def _has_settled(self, before: RealArray, passes: int) -> bool:
        return bool(
            (
                np.abs(self.leaks - before) <= max(_SETTLED / max(passes, 1), _ROUNDING) * before + _FAINTEST
            ).all()
        )

    def _append(
        self, circuit: stim.Circuit, operation: Operation, repeats: tuple[tuple[int, int], ...]
    ) -> None:
        item, misreads = operation.instruction, operation.misreads
        if not any(map(any, misreads)):
            circuit.append(item)
        else:
            for index, (target, (of_zero, of_one)) in enumerate(
                zip(item.targets_copy(), misreads, strict=True)
            ):
                ones = self._chance_of_one(self._measured + index, repeats) if of_zero != of_one else 0
                chance = of_zero + ones * (of_one - of_zero)
                circuit.append(
                    stim.CircuitInstruction(item.name, [target], [chance] * bool(chance), tag=item.tag)
                )
        self._measured += len(misreads)

    def _chance_of_one(self, measurement: int, repeats: tuple[tuple[int, int], ...]) -> float:
        """Without noise a reading is certain or a fair coin. This is the mean of the passes that share it."""
        if self._ones is None:
            shots = without_feedback(self._timeline.circuit).compile_sampler(seed=0).sample(_NOISELESS_SHOTS)
            self._ones = (1.0 * shots.all(axis=0) + shots.any(axis=0)) / 2
        places = np.array(measurement)
        for count, stride in repeats:
            places = np.add.outer(places, stride * np.arange(count))
        return float(self._ones[places].mean())


def _measurements(played: Played) -> int:
    return sum(
        each.passes * _measurements(each.body) if isinstance(each, Loop) else len(each.misreads)
        for each in played
    )


@lru_cache(maxsize=4096)
def _means(table: Table) -> RealArray:
    """For the labels before: the chances of the first qubit's labels, the last one's, and the errors."""
    labels = table.chances.sum(axis=2).reshape(len(table.chances), LABELS, -1)
    last = labels.sum(axis=1 if labels.shape[2] > 1 else 2)
    return np.hstack([labels.sum(axis=2), last, table.chances.sum(axis=1)])
