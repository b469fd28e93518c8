"""The `channel` method: each pulse and wait as a channel on the qubits, computed from the Fock model.

Leaked population is mapped back by its well: the pair index is traced out, as a measurement would ignore it.
What goes beyond the kept levels comes back as a random state. Nothing is dropped or renormalised.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from kpo_backend.dynamics.noisy import idle_superoperator, noisy_propagator
from kpo_backend.dynamics.propagator import Numerics, solved_or_fitted
from kpo_backend.errors import ResourceError
from kpo_backend.model.mode import PAULIS, well_transform
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.instructions import Reset
from kpo_backend.simulation.fock.label_maps import pauli_strings
from kpo_backend.simulation.fock.operators import Operators, between_cats, ideal_gate
from kpo_backend.simulation.fock.planning import most_levels
from kpo_backend.simulation.fock.processes import Mixing, Process
from kpo_backend.simulation.limits import stop_if
from kpo_backend.simulation.options import SOLVED_TOLERANCE, Request
from kpo_backend.simulation.timeline import NumberedPlay, Timeline
from kpo_backend.simulation.waits import Idling, Wait
from kpo_backend.support.arrays import ComplexArray, RealArray, chance_of_any
from kpo_backend.support.progress import track
from kpo_backend.support.speed import memoized

# By the width of a pulse: the levels tried first, the most without a tolerance, and the most with one.
_LEVELS = {1: (16, 24, 48), 2: (12, 12, 28)}
# Under noise, more levels on a pair would be slow, and would refine an error far below that of the noise.
_NOISY_PAIR_LEVELS = 8
# A wait's cut population would pass for bit flips, whose true rate can be tiny.
_WAIT_GOAL = 1e-7
_MOST_WAIT_LEVELS = 34


@dataclass(frozen=True, eq=False)
class QubitChannel:
    """A trace-preserving map on ρ.reshape(-1), with qubit 0 as the leftmost factor, and the gate meant."""

    superoperator: ComplexArray
    ideal: ComplexArray

    @classmethod
    def of_gate(cls, unitary: ComplexArray) -> "QubitChannel":
        return cls(np.kron(unitary, unitary.conj()), unitary)

    def then(self, later: "QubitChannel") -> "QubitChannel":
        return QubitChannel(later.superoperator @ self.superoperator, later.ideal @ self.ideal)

    def beside(self, second: "QubitChannel") -> "QubitChannel":
        """Two one-qubit channels as one on the pair."""
        both = np.multiply.outer(self.superoperator.reshape((2,) * 4), second.superoperator.reshape((2,) * 4))
        return QubitChannel(
            both.transpose(0, 4, 1, 5, 2, 6, 3, 7).reshape(16, 16), np.kron(self.ideal, second.ideal)
        )

    def error(self) -> "QubitChannel":
        """The channel that, after the ideal gate, makes this one."""
        return QubitChannel.of_gate(self.ideal.conj().T).then(self)

    def kraus(self) -> ComplexArray:
        """Largest first. The solver's error in the trace is taken out, since simulators check it strictly."""
        operators = _kraus_operators(self.superoperator)
        values, vectors = np.linalg.eigh(np.einsum("kji,kjl->il", operators.conj(), operators))
        return operators @ (vectors / np.sqrt(values)) @ vectors.conj().T

    def pauli_errors(self) -> dict[str, float]:
        """The Pauli-twirled error that follows the ideal gate. The first letter is qubit 0's."""
        operators = self.error().kraus()
        labels, matrices = pauli_strings(len(self.ideal) // 2)
        chances = (np.abs(np.einsum("pij,kji->pk", matrices, operators)) ** 2).sum(axis=1)
        return dict(zip(labels, (chances / chances.sum()).tolist(), strict=True))


def _kraus_operators(superoperator: ComplexArray) -> ComplexArray:
    """Those of a map on ρ.reshape(-1), largest first."""
    size = math.isqrt(len(superoperator))
    choi = superoperator.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)
    weights, vectors = np.linalg.eigh(choi)
    kept = np.flatnonzero(weights >= 1e-14 * weights[-1])[::-1]
    return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size)


IDENTITY = QubitChannel.of_gate(PAULIS["I"])
FLIP = QubitChannel.of_gate(PAULIS["X"])


@dataclass(frozen=True, eq=False)
class Reduction:
    """A channel, and what was mapped back to make it, averaged over the qubit states.

    `leak` is the population that leaves the qubit space, and `cut` the part of it beyond the `levels`.
    `worst_leak` is that of the leakiest state. `stay` is the fraction of earlier leakage that does not relax
    meanwhile.
    """

    channel: QubitChannel
    levels: int
    leak: float
    cut: float
    worst_leak: float
    stay: float = 1.0

    @property
    def nbytes(self) -> int:
        return self.channel.superoperator.nbytes


def pulse_reduction(pulse: Pulse, noise: Sequence[NoiseRates], numerics: Numerics) -> Reduction:
    return _pulse_reduction(pulse, tuple(noise), numerics)


@memoized(megabytes=64, entries=2048)
def _pulse_reduction(pulse: Pulse, noise: tuple[NoiseRates, ...], numerics: Numerics) -> Reduction:
    size = 4**pulse.width
    values = solved_or_fitted(pulse, numerics, partial(_reduced, noise=noise), subject=("qubits", *noise))
    flat, leaving, (cut,) = np.split(values, np.cumsum([size**2, size]))
    superoperator = flat.reshape(size, size).copy()
    leak, worst = _mean_and_most(leaving)
    ideal = ideal_gate(pulse)
    if not pulse.gate:
        # A pulse that names no gate is taken to mean the unitary nearest to what it does.
        ideal = np.matmul(*np.linalg.svd(_kraus_operators(superoperator)[0])[::2])
    return Reduction(
        QubitChannel(superoperator, ideal), numerics.levels, leak, max(float(cut.real), 0.0), worst
    )


def _reduced(pulse: Pulse, numerics: Numerics, noise: Sequence[NoiseRates]) -> ComplexArray:
    """What `_mapped_back` gives in one row, to be interpolated together."""
    outputs = noisy_propagator(pulse, numerics, noise).apply(_qubit_inputs(numerics.levels, pulse.width))
    superoperator, leaving, cut = _mapped_back(outputs, numerics.levels, pulse.width)
    return np.concatenate([superoperator.ravel(), leaving, [cut]])


def waiting_channel(
    wait: Idling, first: int = 2, last: int = _MOST_WAIT_LEVELS, goal: float = 1.0
) -> Reduction:
    return _converged(partial(_wait_reduction, wait), first, last, min(goal, _WAIT_GOAL))


def _wait_reduction(wait: Idling, levels: int) -> Reduction:
    def waiting(count: int) -> Mixing:
        return Mixing(idle_superoperator(wait.oscillator.mode, count, wait.oscillator.noise(), wait.kt))

    superoperator, leaving, cut = _mapped_back(waiting(levels).apply(_qubit_inputs(levels, 1)), levels, 1)
    leak, worst = _mean_and_most(leaving)
    # The first excited pair stands for all leakage, and one more pair holds what loss makes of it.
    enough = max(levels, 6)
    relaxed = waiting(enough).apply(np.diag(np.arange(enough) // 2 == 1) / 2)
    return Reduction(
        QubitChannel(superoperator, PAULIS["I"]), levels, leak, cut, worst, 1 - np.trace(relaxed[:2, :2]).real
    )


def _converged(reduce: Callable[[int], Reduction], first: int, last: int, goal: float) -> Reduction:
    """The reduction at the fewest levels from `first` to `last` that cut no more than `goal`."""
    reduction = reduce(min(first, last))
    while reduction.cut > goal and reduction.levels < last:
        reduction = reduce(min(reduction.levels + 4, last))
    return reduction


class QubitOperators(Operators):
    """The processes of the `channel` method, whose overflow is all the leakage that they map back.

    `reductions` has each pulse by its number, and each wait. `leakage` and `cut` add up those of the steps,
    with every branch taken once.
    """

    def __init__(self, request: Request, timeline: Timeline, numerics: Numerics) -> None:
        super().__init__(timeline, replace(numerics, levels=2))
        self.reductions: dict[int | Idling, Reduction] = {}
        self._options, self._ceiling = request.options, most_levels(timeline, request.options)
        items, leaked, self.cut = list(timeline.instructions()), [0.0] * timeline.width, 0.0
        goal = request.share * (request.options.tolerance or SOLVED_TOLERANCE)
        with track("Computing channels", len(items)) as progress:
            for item in items:
                stop_if(request.cancelled)
                progress.advance()
                if isinstance(item, Reset):
                    leaked[item.oscillators[0]] = 0.0
                elif isinstance(item, NumberedPlay | Wait):
                    step = item.idling if isinstance(item, Wait) else item.number
                    own = self.reductions.get(step) or self._reduced(step, goal / len(items))
                    self.reductions[step], self.cut = own, self.cut + own.cut
                    for axis in item.oscillators:
                        leaked[axis] = chance_of_any(
                            [leaked[axis] * own.stay, own.leak / len(item.oscillators)]
                        )
        self.leakage = chance_of_any(leaked)
        self.most_levels = max((each.levels for each in self.reductions.values()), default=2)
        if request.options.tolerance is not None and self.cut > goal:
            raise ResourceError(
                f"tolerance = {request.options.tolerance:g} is out of reach: {self.most_levels} levels cut "
                f"{self.cut:.2g} of the population; raise the tolerance, or levels and fock_cutoff"
            )

    def _reduced(self, step: int | Idling, goal: float) -> Reduction:
        options = self._options
        if isinstance(step, Idling):
            last = options.levels or min(_MOST_WAIT_LEVELS, self._ceiling)
            return waiting_channel(step, options.levels or 2, last, goal)
        pulse, noise = self.timeline.pulses[step]
        first, usual, most = _LEVELS[pulse.width]
        if any(noise) and pulse.width == 2:
            first = usual = _NOISY_PAIR_LEVELS
        return _converged(
            lambda levels: pulse_reduction(pulse, noise, options.numerics(levels, self.numerics.fitted)),
            options.levels or first,
            options.levels or min(most if options.tolerance else usual, self._ceiling),
            goal,
        )

    def _process(self, step: int | Idling) -> Process:
        own = self.reductions[step]
        size = len(own.channel.ideal)
        mixing, pulses = Mixing(between_cats(own.channel.superoperator)), int(not isinstance(step, Idling))
        return Process([mixing], [pulses] * (size // 2), np.full(size, own.worst_leak), np.eye(2))


def conjugated(channel: QubitChannel, flips: tuple[int, ...]) -> QubitChannel:
    """The same pulse with X on its qubits `flips`, before and after."""
    if not flips:
        return channel
    each = (FLIP if index in flips else IDENTITY for index in range(len(channel.ideal) // 2))
    flip = reduce(QubitChannel.beside, each)
    return flip.then(channel).then(flip)


def _qubit_inputs(levels: int, width: int) -> ComplexArray:
    """|i⟩⟨j| for all qubit states i and j, in the kept levels."""
    states: RealArray = reduce(np.kron, [well_transform(levels)[:2]] * width)
    return np.einsum("ia,jb->ijab", states, states).reshape(4**width, *[levels**width] * 2).astype(complex)


def _mapped_back(outputs: ComplexArray, levels: int, width: int) -> tuple[ComplexArray, ComplexArray, float]:
    """The superoperator, each input's leak, and the cut, from the outputs of the `_qubit_inputs`."""
    size, pairs, wells = 2**width, levels // 2, reduce(np.kron, [well_transform(levels)] * width)
    grid = (wells @ outputs @ wells).reshape(size**2, *[pairs, 2] * 2 * width)
    pair_axes, well_axes = range(1, 4 * width, 2), range(2, 4 * width + 1, 2)
    blocks = grid.transpose(0, *pair_axes, *well_axes).reshape(size**2, pairs**width, pairs**width, size**2)
    kept, identity = np.einsum("ippo->oi", blocks), np.eye(size).ravel()
    missing = identity - identity @ kept
    return (
        kept + np.outer(identity / size, missing),
        identity - blocks[:, 0, 0] @ identity,
        max((missing @ identity).real / size, 0.0),
    )


def _mean_and_most(leaving: ComplexArray) -> tuple[float, float]:
    """The leak averaged over the qubit states, and that of the leakiest."""
    leaks = np.linalg.eigvalsh(leaving.reshape(round(len(leaving) ** 0.5), -1))
    return max(float(leaks.mean()), 0.0), max(float(leaks[-1]), 0.0)
