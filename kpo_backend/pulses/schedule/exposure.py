"""When a phase flip can change a circuit's results.

A qubit in one well has no phase to lose, and a measurement cannot see one. So a qubit is *exposed* only from
the gate that puts it in a superposition to the last gate that turns its phase into something measured.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from kpo_backend.model.device import Oscillator

# Which errors of a qubit can still reach a result. Where a phase flip can, a bit flip is taken to as well.
NOTHING, BIT_FLIPS, PHASE_FLIPS = range(3)

_COLLAPSES = frozenset({"measure", "reset"})
_INERT = frozenset({"rz", "x", "id", "delay", "barrier"})
_DIAGONAL = _INERT | _COLLAPSES | {"rzz"}

# An operation's name and its qubits. Any name that is not known here is a gate that mixes the wells.
Step = tuple[str, tuple[int, ...]]


class Span(NamedTuple):
    """A qubit is exposed from step `first` through step `last`. −1 and the steps' count are the two ends."""

    qubit: int
    first: int
    last: int


def exposures(steps: Sequence[Step], superposed: Collection[int], felt: Sequence[int]) -> list[Span]:
    """The spans of `steps` that start with those qubits `superposed`, and after which `felt` holds."""
    openings, closings = _openings(steps, superposed), _closings(steps, list(felt))
    return [
        Span(key[0], first, closings[key])
        for key, first in openings.items()
        if closings.get(key, -2) >= first
    ]


def superposed_after(steps: Sequence[Step], superposed: Collection[int]) -> set[int]:
    return {qubit for qubit, end in _openings(steps, superposed) if end == len(steps)}


def felt_before(steps: Sequence[Step], felt: Sequence[int]) -> list[int]:
    """For each qubit, the errors that can reach a result from before the steps."""
    _closings(steps, earlier := list(felt))
    return earlier


def mixed_by(steps: Iterable[Step]) -> set[int]:
    """The qubits whose wells any of the steps may mix, in whatever order they come."""
    return {qubit for name, qubits in steps if name not in _DIAGONAL for qubit in qubits}


def phase_flip_rate(oscillator: Oscillator) -> float:
    """About how often a cat's phase flips in a second, which it does with each photon lost or gained."""
    noise, photons = oscillator.noise(), oscillator.mode.size
    return oscillator.kt(noise.loss * photons + noise.heating * (photons + 1))


def _openings(steps: Sequence[Step], superposed: Collection[int]) -> dict[tuple[int, int], int]:
    """The step that starts each superposition, by its qubit and the measurement or reset that ends it."""
    since, openings = dict.fromkeys(superposed, -1), {}
    for index, (name, qubits) in enumerate(steps):
        if name in _COLLAPSES:
            if qubits[0] in since:
                openings[qubits[0], index] = since.pop(qubits[0])
        elif name == "cx":
            if qubits[0] in since:
                since.setdefault(qubits[1], index)
        elif name not in _DIAGONAL:
            for qubit in qubits:
                since.setdefault(qubit, index)
    return openings | {(qubit, len(steps)): first for qubit, first in since.items()}


def _closings(steps: Sequence[Step], felt: list[int]) -> dict[tuple[int, int], int]:
    """The last step that a phase flip can spoil, keyed as `_openings`. It takes `felt` back to the start."""
    count = len(steps)
    closings = {(qubit, count): count for qubit, level in enumerate(felt) if level == PHASE_FLIPS}
    ends: dict[int, int] = {}
    for index in reversed(range(count)):
        name, qubits = steps[index]
        if name in _INERT:
            continue
        first, last = qubits[0], qubits[-1]
        if name in _COLLAPSES:
            felt[first], ends[first] = BIT_FLIPS if name == "measure" else NOTHING, index
        elif felt[first] == felt[last] != BIT_FLIPS:
            continue
        elif name == "rzz":
            if PHASE_FLIPS in (felt[first], felt[last]):
                felt[first], felt[last] = max(felt[first], BIT_FLIPS), max(felt[last], BIT_FLIPS)
        else:
            if name == "cx":
                # A bit flip spreads to the target, and a phase flip to the control.
                felt[first] = max(felt[first], min(felt[last], BIT_FLIPS))
                qubits = (last,) if felt[first] == PHASE_FLIPS else ()
            for qubit in qubits:
                if felt[qubit] != PHASE_FLIPS:
                    felt[qubit], closings[qubit, ends.get(qubit, count)] = PHASE_FLIPS, index
    return closings
