"""A pulse or a wait as a channel on the qubits, computed from the Fock model.

Leaked population is mapped back by its well: the pair index is traced out, as a measurement would ignore it.
What goes beyond the kept levels comes back as a random state. Nothing is dropped or renormalised.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from itertools import product

import numpy as np

from kpo_backend.dynamics.noisy import noisy_propagator
from kpo_backend.dynamics.propagator import Numerics, level_weights, solved_or_fitted
from kpo_backend.model.mode import PAULIS, well_transform
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.channel.leaked_amplitudes import FOLLOWED_LEVELS, PulseAmplitudes, nearest_unitary
from kpo_backend.simulation.fock.processes import ideal_gate, kraus_operators, waiting_part
from kpo_backend.simulation.waits import Idling
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.speed import memoized

# Only an estimate rests on the leaked amplitudes, so they are interpolated this much less accurately.
_AMPLITUDE_WEIGHT = 1e-2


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
        operators = kraus_operators(self.superoperator)
        values, vectors = np.linalg.eigh(np.einsum("kji,kjl->il", operators.conj(), operators))
        return operators @ (vectors / np.sqrt(values)) @ vectors.conj().T

    def pauli_errors(self) -> dict[str, float]:
        """The Pauli-twirled error that follows the ideal gate. The first letter is qubit 0's."""
        operators = self.error().kraus()
        labels, matrices = _pauli_strings(len(self.ideal) // 2)
        chances = (np.abs(np.einsum("pij,kji->pk", matrices, operators)) ** 2).sum(axis=1)
        return dict(zip(labels, (chances / chances.sum()).tolist(), strict=True))

    def twirling_error(self) -> float:
        """A bound on how far twirling moves any state, in trace distance.

        The diamond norm of a map with the Choi matrix J is at most the norm of |J| traced over the output.
        """
        size = len(self.ideal)
        choi = self.error().superoperator.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)
        basis = _pauli_strings(size // 2)[1].reshape(size**2, -1).T / size**0.5
        process = basis.conj().T @ choi @ basis
        values, vectors = np.linalg.eigh(process - np.diag(np.diag(process)))
        modes = (basis @ vectors).reshape(size, size, -1)
        return float(
            np.linalg.eigvalsh(np.einsum("oik,k,ojk->ij", modes, np.abs(values), modes.conj()))[-1] / 2
        )


@cache
def _pauli_strings(width: int) -> tuple[list[str], ComplexArray]:
    labels = ["".join(letters) for letters in product(PAULIS, repeat=width)]
    return labels, np.array([reduce(np.kron, [PAULIS[letter] for letter in label]) for label in labels])


IDENTITY = QubitChannel.of_gate(PAULIS["I"])
FLIP = QubitChannel.of_gate(PAULIS["X"])


@dataclass(frozen=True, eq=False)
class Reduction:
    """A channel, and what was mapped back to make it, averaged over the qubit states.

    `leak` is the population that leaves the qubit space, and `cut` the part of it beyond the `levels`.
    `worst_leak` is that of the leakiest state. `stay` is the fraction of earlier leakage that does not relax
    meanwhile. Only a pulse has `amplitudes`.
    """

    channel: QubitChannel
    levels: int
    leak: float
    cut: float
    worst_leak: float
    stay: float = 1.0
    amplitudes: PulseAmplitudes | None = None

    @property
    def nbytes(self) -> int:
        return self.channel.superoperator.nbytes + (self.amplitudes.nbytes if self.amplitudes else 0)


def pulse_reduction(pulse: Pulse, noise: Sequence[NoiseRates], numerics: Numerics) -> Reduction:
    return _pulse_reduction(pulse, tuple(noise), numerics)


@memoized(megabytes=64, entries=2048)
def _pulse_reduction(pulse: Pulse, noise: tuple[NoiseRates, ...], numerics: Numerics) -> Reduction:
    size, followed = 4**pulse.width, FOLLOWED_LEVELS[pulse.width]
    by_level = level_weights(followed, pulse.width)
    weights = np.append(np.ones(size**2 + size + 1), _AMPLITUDE_WEIGHT * np.outer(by_level, by_level))
    values = solved_or_fitted(
        pulse, numerics, partial(_reduced, noise=noise), subject=("qubits", *noise), weights=weights
    )
    flat, leaving, (cut,), block = np.split(values, np.cumsum([size**2, size, 1]))
    superoperator, (leak, worst) = flat.reshape(size, size).copy(), _mean_and_most(leaving)
    amplitudes = PulseAmplitudes.of_block(block.reshape((followed,) * 2 * pulse.width))
    # A pulse that names no gate is taken to mean the unitary nearest to what it does.
    ideal = ideal_gate(pulse, ()) if pulse.gate else nearest_unitary(kraus_operators(superoperator)[0])
    channel = QubitChannel(superoperator, ideal)
    return Reduction(channel, numerics.levels, leak, max(float(cut.real), 0.0), worst, amplitudes=amplitudes)


def _reduced(pulse: Pulse, numerics: Numerics, noise: Sequence[NoiseRates]) -> ComplexArray:
    """What `_mapped_back` gives and the noiseless propagator in one row, to be interpolated together."""
    wells = reduce(np.kron, [well_transform(numerics.levels)] * pulse.width)
    propagator = noisy_propagator(pulse, numerics, noise)
    outputs = propagator.apply(_qubit_inputs(numerics.levels, pulse.width))
    superoperator, leaving, cut = _mapped_back(wells @ outputs @ wells, numerics.levels, pulse.width)
    followed, axes = FOLLOWED_LEVELS[pulse.width], 2 * pulse.width
    block = propagator.unitary.reshape((numerics.levels,) * axes)[(slice(followed),) * axes]
    block = np.pad(block, (0, followed - len(block)))
    return np.concatenate([superoperator.ravel(), leaving, [cut], block.ravel()])


def wait_reduction(wait: Idling, levels: int) -> Reduction:
    wells, part = well_transform(levels), waiting_part(wait, levels)
    superoperator, leaving, cut = _mapped_back(
        wells @ part.apply(_qubit_inputs(levels, 1)) @ wells, levels, 1
    )
    leak, worst = _mean_and_most(leaving)
    # The first excited pair stands for all leakage, and one more pair holds what loss makes of it.
    enough = max(levels, 6)
    relaxed = waiting_part(wait, enough).apply(np.diag(np.arange(enough) // 2 == 1) / 2)
    return Reduction(
        QubitChannel(superoperator, PAULIS["I"]), levels, leak, cut, worst, 1 - np.trace(relaxed[:2, :2]).real
    )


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
    """The superoperator, each input's leak, and the cut, from the `_qubit_inputs`' outputs in the wells."""
    size, pairs = 2**width, levels // 2
    grid = outputs.reshape(size**2, *[pairs, 2] * 2 * width)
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
