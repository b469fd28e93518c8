"""A pulse or a wait as a channel on the qubits, computed from the Fock model.

Leaked population is mapped back by its well: the pair index is traced out, as a measurement would ignore it.
What goes beyond the kept levels comes back as a random state. Nothing is dropped or renormalised.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from kpo_backend.dynamics.family_fit import solved_or_fitted
from kpo_backend.dynamics.memo import Memo
from kpo_backend.dynamics.noisy import noisy_propagator
from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.mode import well_transform
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.paulis import PAULIS
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.fock.operators import Wait, ideal_gate, waiting_part
from kpo_backend.simulation.fock.processes import kraus_operators
from kpo_backend.support.arrays import ComplexArray, RealArray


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
        labels = (
            list(PAULIS)
            if len(self.ideal) == 2
            else [first + second for first in PAULIS for second in PAULIS]
        )
        matrices = np.array([reduce(np.kron, [PAULIS[letter] for letter in label]) for label in labels])
        chances = (np.abs(np.einsum("pij,kji->pk", matrices, operators)) ** 2).sum(axis=1)
        return dict(zip(labels, (chances / chances.sum()).tolist(), strict=True))


IDENTITY = QubitChannel.of_gate(PAULIS["I"])
FLIP = QubitChannel.of_gate(PAULIS["X"])


@dataclass(frozen=True, eq=False)
class Reduction:
    """A channel, and what was mapped back to make it, averaged over the qubit states.

    `leak` is the population that leaves the qubit space, and `cut` the part of it beyond the `levels`.
    `stay` is the fraction of earlier leakage that does not relax meanwhile.
    """

    channel: QubitChannel
    levels: int
    leak: float
    cut: float
    stay: float = 1.0


_reductions: Memo[Reduction] = Memo(max_bytes=2**24, max_entries=2048)


def pulse_reduction(pulse: Pulse, noise: Sequence[NoiseRates], numerics: Numerics) -> Reduction:
    key = (pulse, tuple(noise), numerics)
    reduction = _reductions.get(key)
    if reduction is None:
        values = solved_or_fitted(pulse, numerics, partial(_reduced, noise=noise), subject=("qubits", *noise))
        superoperator = values[:-2].reshape(4**pulse.width, -1)
        leak, cut = np.maximum(values[-2:].real, 0).tolist()
        # A pulse that names no gate is taken to mean the unitary nearest to what it does.
        ideal = ideal_gate(pulse, ()) if pulse.gate else _nearest_unitary(kraus_operators(superoperator)[0])
        reduction = Reduction(QubitChannel(superoperator, ideal), numerics.levels, leak, cut)
        _reductions.put(key, reduction, superoperator.nbytes)
    return reduction


def _reduced(pulse: Pulse, numerics: Numerics, noise: Sequence[NoiseRates]) -> ComplexArray:
    """The superoperator, the leak and the cut in one row, to be interpolated together."""
    wells = reduce(np.kron, [well_transform(numerics.levels)] * pulse.width)
    outputs = noisy_propagator(pulse, numerics, noise).apply(_qubit_inputs(numerics.levels, pulse.width))
    superoperator, leak, cut = _mapped_back(wells @ outputs @ wells, numerics.levels, pulse.width)
    return np.append(superoperator, [leak, cut])


def wait_reduction(wait: Wait, levels: int) -> Reduction:
    wells, part = well_transform(levels), waiting_part(wait, levels)
    superoperator, leak, cut = _mapped_back(wells @ part.apply(_qubit_inputs(levels, 1)) @ wells, levels, 1)
    # The first excited pair stands for all leakage, and one more pair holds what loss makes of it.
    enough = max(levels, 6)
    relaxed = waiting_part(wait, enough).apply(np.diag(np.arange(enough) // 2 == 1) / 2)
    return Reduction(
        QubitChannel(superoperator, PAULIS["I"]), levels, leak, cut, 1 - np.trace(relaxed[:2, :2]).real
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


def _mapped_back(outputs: ComplexArray, levels: int, width: int) -> tuple[ComplexArray, float, float]:
    """The superoperator, leak and cut, from what becomes of the `_qubit_inputs`, in the wells."""
    size, pairs = 2**width, levels // 2
    grid = outputs.reshape(size**2, *[pairs, 2] * 2 * width)
    pair_axes, well_axes = range(1, 4 * width, 2), range(2, 4 * width + 1, 2)
    blocks = grid.transpose(0, *pair_axes, *well_axes).reshape(size**2, pairs**width, pairs**width, size**2)
    kept, identity = np.einsum("ippo->oi", blocks), np.eye(size).ravel()
    missing = identity - identity @ kept
    leak = 1 - (identity @ blocks[:, 0, 0] @ identity).real / size
    return (
        kept + np.outer(identity / size, missing),
        max(leak, 0.0),
        max((missing @ identity).real / size, 0.0),
    )


def _nearest_unitary(matrix: ComplexArray) -> ComplexArray:
    left, _, right = np.linalg.svd(matrix)
    return left @ right
