"""Pulses and waits as real matrices on a Pauli vector for each leak label.

That drops the coherence between labels, and the last label stands for all higher ones. The Paulis are those
between the cats of each pair of levels, so the wells are the eigenstates of X.
"""

from dataclasses import replace
from functools import cache, lru_cache, reduce
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import expm

from kpo_backend.dynamics.noisy import idle_superoperator
from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.mode import PAULIS
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.fock.operators import between_cats, ideal_gate, pulse_process
from kpo_backend.simulation.fock.processes import Axes, Coherent, Mixing, Part, Process, sector_order
from kpo_backend.simulation.waits import Idling
from kpo_backend.support.arrays import ComplexArray, RealArray

CAUSES = ("coherent", "leakage", "loss", "heating", "dephasing", "measured_flips", "readout")
# Each cause of noise is what its rate adds to those before it.
NOISE_CAUSES = {
    "loss": "kappa",
    "heating": "thermal_population",
    "dephasing": "dephasing",
    "measured_flips": "parity_jumps",
}

_maps: WeakKeyDictionary[Part, dict[int, RealArray]] = WeakKeyDictionary()


def process_up_to(
    cause: str, source: Pulse | Idling, noise: tuple[NoiseRates, ...], numerics: Numerics
) -> Process:
    """A pulse or a wait under the part of its `noise` that this cause and those before it make."""
    later = {rate: 0.0 for name, rate in NOISE_CAUSES.items() if CAUSES.index(name) > CAUSES.index(cause)}
    noise = tuple(replace(each, **later) for each in noise)
    if isinstance(source, Pulse):
        # No pulse is cooled, so devices that differ in that share their solves.
        return pulse_process(source, numerics, tuple(replace(each, cooling=0.0) for each in noise))
    return Process(
        [Mixing(idle_superoperator(source.oscillator.mode, numerics.levels, noise[0], source.kt, True))]
    )


def label_maps(process: Process, width: int, labels: int) -> RealArray:
    """The matrix of a process on `width` oscillators, and that of its making no jump."""
    levels = round(len(process.overflow) ** (1 / width))
    return reduce(np.matmul, [_map(part, levels, width, labels) for part in reversed(process.parts)])


def turned_map(process: Process, width: int, labels: int, turned: tuple[int, ...]) -> RealArray:
    """The matrix of a process that is played with −a for a on its places `turned`."""
    signs = reduce(np.kron, [np.tile([1, *[1 - 2 * (at in turned)] * 2, 1], labels) for at in range(width)])
    return label_maps(process, width, labels)[0] * np.outer(signs, signs)


def turned_gate(pulse: Pulse, turned: tuple[int, ...]) -> ComplexArray:
    """The gate between the cats that such a pulse is meant to be."""
    signs = cat_signs(turned, pulse.width, 2)
    return between_cats(ideal_gate(pulse)) * np.outer(signs, signs)


def cat_signs(turned: tuple[int, ...], width: int, levels: int) -> RealArray:
    """The diagonal of the photon parity of the places `turned`, among `width` oscillators."""
    return 1.0 - 2 * (np.indices((levels,) * width)[list(turned)].sum(axis=0).ravel() % 2)


def widened(matrix: ComplexArray, own: Axes, wires: Axes) -> ComplexArray:
    """A gate or a map on its `own` wires, as one on these one or two `wires`."""
    if own == wires:
        return matrix
    if len(own) == 2:
        size = round(len(matrix) ** 0.5)
        return matrix.reshape((size,) * 4).transpose(1, 0, 3, 2).reshape(matrix.shape)
    identity = np.eye(len(matrix))
    first, second = (matrix, identity) if own[0] == wires[0] else (identity, matrix)
    return (first[:, None, :, None] * second[:, None]).reshape(matrix.size, -1)


def pauli_map(gate: ComplexArray) -> RealArray:
    """A unitary's matrix on Pauli vectors."""
    paulis = pauli_strings(len(gate) // 2)[1]
    turned = (gate @ paulis @ gate.conj().T).reshape(len(paulis), -1)
    return (paulis.reshape(len(paulis), -1).conj() @ turned.T).real / len(gate)


@cache
def pauli_strings(width: int) -> tuple[list[str], ComplexArray]:
    labels = ["".join(letters) for letters in product(PAULIS, repeat=width)]
    return labels, np.array([reduce(np.kron, [PAULIS[letter] for letter in label]) for label in labels])


def _map(part: Part, levels: int, width: int, labels: int) -> RealArray:
    if (known := _maps.get(part, {}).get(labels)) is not None:
        return known
    if isinstance(part, Coherent):
        maps = [_between(part.no_jump[None], part.no_jump[None], levels, width, labels)] * 2
    elif isinstance(part, Mixing):
        maps = [_between(each, each, levels, width, labels) for each in (part.kraus, part.kraus[:1])]
    else:
        jumps, decay = part.stage.jumps, part.stage.decay
        loss = _between(decay[None], np.eye(len(decay))[None], levels, width, labels)
        maps = [expm(_between(jumps, jumps, levels, width, labels) - loss), expm(-loss)]
    return _maps.setdefault(part, {}).setdefault(labels, np.array(maps))


def _between(left: ComplexArray, right: ComplexArray, levels: int, width: int, labels: int) -> RealArray:
    """The matrix of ρ → the Hermitian part of Σ L ρ R†, over these two lists of operators."""
    order, (gathering, spreading, paulis) = sector_order(levels, width), _changes(levels, width, labels)
    size, count = 2**width, len(spreading)
    first, second = (
        each[:, order[:, None], order]
        .reshape(-1, count, size, count, size)
        .transpose(1, 3, 0, 2, 4)
        .reshape(count, count, -1, size**2)
        for each in (left, right)
    )
    blocks = (first.swapaxes(2, 3) @ second.conj()).reshape(count, -1)
    lumped = spreading.T @ (gathering @ blocks).reshape(len(gathering), count, -1)
    grid = (lumped.reshape(-1, size**4) @ paulis).real.reshape(*[labels] * 2 * width, *[4] * 2 * width)
    return grid.transpose(np.arange(4 * width).reshape(2, -1).T.ravel()).reshape((4 * labels) ** width, -1)


@lru_cache
def _changes(levels: int, width: int, labels: int) -> tuple[RealArray, RealArray, ComplexArray]:
    """What sums the high labels, what spreads their sum over them again, and what gives Pauli vectors."""
    pairs = np.arange(levels // 2)
    gathering = np.minimum(pairs, labels - 1) == np.arange(labels)[:, None]
    spreading = gathering * 0.5**pairs
    spreading /= spreading.sum(axis=1, keepdims=True)
    paulis = pauli_strings(width)[1]
    if width == 2:
        gathering, spreading = np.kron(gathering, gathering), np.kron(spreading, spreading)
    change = np.einsum("xca,ybd->abcdxy", paulis, paulis).reshape(16**width, -1) / 2**width
    return gathering.astype(complex), spreading.T.astype(complex), change
