"""Operations on arrays that have one axis for each oscillator."""

import numpy as np

from kpo_backend.model.mode import well_transform
from kpo_backend.simulation.fock.states.protocol import Axes
from kpo_backend.support.arrays import ComplexArray, RealArray


def leading(tensor: ComplexArray, axes: Axes) -> list[int]:
    """An order of all axes that starts with `axes`. The others stay as they lie in memory, to copy fast."""
    others = (axis for axis in range(tensor.ndim) if axis not in axes)
    return [*axes, *sorted(others, key=lambda axis: -tensor.strides[axis])]


def restored(flat: ComplexArray, shape: tuple[int, ...], order: list[int]) -> ComplexArray:
    """A view with the original axes, of data that is stored in `order`."""
    return flat.reshape([shape[axis] for axis in order]).transpose(
        sorted(range(len(order)), key=order.__getitem__)
    )


def transformed(tensor: ComplexArray, matrix: ComplexArray, axes: Axes) -> ComplexArray:
    """`tensor` with a square `matrix` applied to its `axes`."""
    order = leading(tensor, axes)
    return restored(matrix @ tensor.transpose(order).reshape(len(matrix), -1), tensor.shape, order)


def in_wells(tensor: ComplexArray, axes: range) -> ComplexArray:
    """Change `axes` between levels and wells."""
    for axis in axes:
        tensor = transformed(tensor, well_transform(tensor.shape[axis]), (axis,))
    return tensor


def mixture_of(density: ComplexArray) -> ComplexArray:
    """The fewest rows v, largest first, with ρ = Σ |v⟩⟨v|."""
    weights, vectors = np.linalg.eigh(density)
    kept = np.flatnonzero(weights >= min(1e-13, weights[-1]))[::-1]
    return (vectors[:, kept] * np.sqrt(np.abs(weights[kept]))).T


def by_well(populations: RealArray) -> tuple[RealArray, float]:
    """The population of each string of wells, and that of the qubit space."""
    width, pairs = populations.ndim, len(populations) // 2
    in_qubits = float(populations[(slice(2),) * width].sum())
    # Summing in memory order, slowest axis first, keeps every pass contiguous.
    order = leading(populations, ())
    sums = populations.transpose(order)
    for done in range(width):
        sums = sums.reshape(2**done, pairs, -1).sum(axis=1)
    return restored(sums, (2,) * width, order), in_qubits
