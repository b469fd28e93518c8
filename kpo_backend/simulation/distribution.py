"""The classical bits that one group gives, and how the groups combine into an outcome."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from kpo_backend.model.device import Oscillator
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

MAX_PROBABILITIES = 2**16
# Below this a probability is rounding error, and is not listed.
_ROUNDING = 1e-15
_MEANS = ("leakage", "overflow", "level_error", "dropped", "size_error")

# From an observable after some steps to the one that has the same mean before them.
Earlier = Callable[[ComplexArray], ComplexArray]


class TruncationWarning(UserWarning):
    """Your `levels`, `fock_cutoff`, `max_bond` or `max_sectors` leave an `approximation_error` above 0.02."""


class ApproximationWarning(UserWarning):
    """You asked for channels on qubits, which forget leakage, and they may be off by more than 0.02."""


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """How a result was found, and how far to trust it.

    `approximation_error` estimates the total variation from the converged answer, shot noise apart.
    """

    leakage: float
    truncation_error: float
    method: str
    details: dict[str, Any]
    approximation_error: float


@dataclass(frozen=True)
class Outcome(Accuracy):
    """The result of one schedule. Bit i of a sample, or of a key of `probabilities`, is classical bit i.

    `probabilities` is None where they were not computed exactly, or are too many to list. `standard_error`
    is the largest of any outcome's frequency when the simulation itself sampled, and otherwise None.
    """

    samples: list[int]
    probabilities: dict[int, float] | None
    standard_error: float | None


class Reading(NamedTuple):
    """What is read at the end of a path: the classical bits in `mask`, which are `bits` but for `reads`.

    `reads` gives each bit's oscillator and whether it is inverted. A readout error acts before the inversion.
    `last_steps` has, by oscillator, those that the state has left to the reading.
    """

    bits: int
    reads: Mapping[int, tuple[int, bool]]
    members: Sequence[Oscillator]
    mask: int
    last_steps: Mapping[int, Earlier] = {}


class Readout(Protocol):
    """The distribution of the classical bits at the end of one path."""

    def draw(self, shots: int, rng: np.random.Generator) -> list[int]: ...

    def parity(self, mask: int) -> float:
        """The mean of −1 to the number of ones among the bits in `mask`."""

    def listed(self, weight: float) -> dict[int, float] | None:
        """The probabilities times `weight`, or None if they are too many."""


@dataclass(frozen=True, eq=False)
class ListedReadout:
    """Fixed `bits`, and `probabilities` with one axis for each of `clbits`."""

    bits: int
    clbits: tuple[int, ...]
    probabilities: RealArray

    def keys(self, indices: IndexArray) -> list[int]:
        """The classical bits at these flat indices."""
        # Python's integers are needed only past 63 bits.
        wide = max((self.bits.bit_length(), *self.clbits)) > 62
        places = indices.astype(object if wide else np.int64)
        keys = places * 0 + self.bits
        for shift, clbit in enumerate(reversed(self.clbits)):
            keys |= (places >> shift & 1) << clbit
        return keys.tolist()  # type: ignore[no-any-return]

    def draw(self, shots: int, rng: np.random.Generator) -> list[int]:
        flat = self.probabilities.ravel()
        return self.keys(rng.choice(len(flat), shots, p=flat / flat.sum()))

    def parity(self, mask: int) -> float:
        values = self.probabilities
        for clbit in self.clbits:
            values = values[0] - values[1] if mask >> clbit & 1 else values[0] + values[1]
        return float(values) * (-1) ** (self.bits & mask).bit_count()

    def listed(self, weight: float) -> dict[int, float] | None:
        flat = weight * self.probabilities.ravel()
        indices = np.flatnonzero(flat > _ROUNDING)
        if len(indices) > MAX_PROBABILITIES:
            return None
        return dict(zip(self.keys(indices), flat[indices].tolist(), strict=True))


def read_out(wells: RealArray, reading: Reading) -> ListedReadout:
    """From the populations of the `wells` to the classical bits."""
    bits, reads, members, mask, _ = reading
    clbits = tuple(clbit for clbit in reads if mask >> clbit & 1)
    axes = [reads[clbit][0] for clbit in clbits]
    ordered = wells.transpose([*axes, *(axis for axis in range(wells.ndim) if axis not in axes)])
    probabilities = np.maximum(ordered.reshape((2,) * len(axes) + (-1,)).sum(axis=-1), 0)
    for place, clbit in enumerate(clbits):
        axis, inverted = reads[clbit]
        if any(members[axis].readout):
            confusion = members[axis].readout.confusion
            probabilities = np.moveaxis(np.tensordot(probabilities, confusion, (place, 0)), -1, place)
        if inverted:
            probabilities = np.flip(probabilities, place)
        mask &= ~(1 << clbit)
    return ListedReadout(bits & mask, clbits, probabilities)


@dataclass
class GroupResult:
    """Sums over the paths of one group, each weighted by its share of the whole.

    An exact run fills `readouts` and a sampled one `samples`. `parities` holds the mean of each mask's
    parity and the mean of its square, which gives the standard error. `overflow` and `dropped` are
    those of the paths and their states. The approximation error has three parts: that of the levels, that of
    the cap or the bond, and that of the solver and any rough density matrix. A run that records has `ends`
    and `snapshots`.
    """

    masks: tuple[int, ...]
    # The mask of the classical bits that it writes.
    bits: int
    readouts: list[tuple[float, Readout]] = field(default_factory=list)
    samples: list[int] = field(default_factory=list)
    parities: RealArray = field(init=False)
    leakage: float = 0.0
    overflow: float = 0.0
    dropped: float = 0.0
    level_error: float = 0.0
    size_error: float = 0.0
    rough_error: float = 0.0
    largest_bond: int = 0
    is_sampled: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    # For each path, its probability and what gives the vectors (count, 2, …, 2) that its qubits end in.
    ends: list[tuple[float, Callable[[], ComplexArray]]] = field(default_factory=list)
    # For each snapshot, rows v whose Σ |v⟩⟨v| is the state, but for its norm.
    snapshots: dict[int, ComplexArray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.parities = np.zeros((2, len(self.masks)))

    @property
    def truncation_error(self) -> float:
        return min(self.overflow + self.dropped, 1.0)

    @property
    def approximation_error(self) -> float:
        """A group that writes no classical bit cannot change a result."""
        return min(self.level_error + self.size_error + self.rough_error, 1.0) * bool(self.bits)

    def add(self, weight: float, readout: Readout, shots: int | None, rng: np.random.Generator) -> None:
        if shots is None:
            self.readouts.append((weight, readout))
        else:
            self.samples += readout.draw(shots, rng)
        if self.masks:
            values = np.array([readout.parity(mask) for mask in self.masks])
            self.parities += weight * np.array([values, values**2])

    def absorb(self, other: "GroupResult", weight: float) -> None:
        """Add a batch of shots that is the fraction `weight` of them all."""
        self.samples += other.samples
        self.parities += weight * other.parities
        for name in _MEANS:
            setattr(self, name, getattr(self, name) + weight * getattr(other, name))
        self.largest_bond = max(self.largest_bond, other.largest_bond)
        self.ends += [(weight * share, end) for share, end in other.ends]

    def given_selection(self) -> "GroupResult":
        """The same with its weights summing to 1 again, where following given outcomes has ended paths."""
        if kept := sum(share for share, _ in self.ends):
            self.ends = [(share / kept, end) for share, end in self.ends]
            self.readouts = [(share / kept, readout) for share, readout in self.readouts]
            for name in _MEANS:
                setattr(self, name, getattr(self, name) / kept)
        return self

    def distance(self, other: "GroupResult") -> float | None:
        """The total variation between two exact runs, or None if their outcomes cannot be listed.

        A few outcomes can agree by chance, so the difference in leakage counts too.
        """
        own, others = self.probabilities(), other.probabilities()
        if own is None or others is None:
            return None
        variation = math.fsum(abs(own.get(key, 0) - others.get(key, 0)) for key in own | others) / 2
        return max(variation, abs(self.leakage - other.leakage) / 4)

    def parity_variances(self) -> RealArray:
        """Those of the means, which are 0 in an exact run."""
        spread = np.maximum(self.parities[1] - self.parities[0] ** 2, 0)
        return spread / max(len(self.samples) - 1, 1) if self.samples else 0 * spread

    def draw(self, shots: int, rng: np.random.Generator) -> list[int]:
        """The bits of every shot, in random order."""
        samples = self.samples
        if not samples:
            weights = np.array([weight for weight, _ in self.readouts])
            counts = zip(rng.multinomial(shots, weights / weights.sum()), self.readouts, strict=True)
            samples = [key for count, (_, readout) in counts if count for key in readout.draw(count, rng)]
        return [samples[index] for index in rng.permutation(shots).tolist()]

    def probabilities(self) -> dict[int, float] | None:
        if self.samples:
            return None
        listed: dict[int, float] = {}
        for weight, readout in self.readouts:
            own = readout.listed(weight)
            if own is None:
                return None
            for key, value in own.items():
                listed[key] = listed.get(key, 0.0) + value
        return listed


def combined_outcome(
    groups: Sequence[GroupResult], shots: int, rng: np.random.Generator, accuracy: Accuracy
) -> Outcome:
    samples = [0] * shots
    for group in groups:
        samples = [bits | more for bits, more in zip(samples, group.draw(shots, rng), strict=True)]
    # A group that writes no classical bit cannot make the others' probabilities inexact.
    writing = [group for group in groups if group.bits]
    error = _standard_error(samples) if any(group.samples for group in writing) else None
    return Outcome(samples, _joint_probabilities(writing), error, **vars(accuracy))


def _joint_probabilities(groups: Sequence[GroupResult]) -> dict[int, float] | None:
    joint = {0: 1.0}
    for group in groups:
        own = group.probabilities()
        if own is None or len(own) * len(joint) > MAX_PROBABILITIES:
            return None
        joint = {bits | more: p * q for bits, p in joint.items() for more, q in own.items()}
    return {bits: min(joint[bits], 1.0) for bits in sorted(joint)}


def _standard_error(samples: list[int]) -> float:
    """The largest of any outcome's frequency. Half a count keeps it from claiming 0 when all shots agree."""
    frequencies = (np.array(list(Counter(samples).values())) + 0.5) / (len(samples) + 1)
    return math.sqrt((frequencies * (1 - frequencies)).max() / len(samples))
