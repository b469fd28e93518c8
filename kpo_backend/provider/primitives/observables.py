"""Observables as parities of classical bits, read after a change of basis."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from uuid import uuid4

import numpy as np
from qiskit.circuit import Clbit, Parameter, QuantumCircuit

from kpo_backend.compiler.compat import as_plain
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.support.arrays import RealArray

MAX_PROJECTORS = 16

# The angles of the Rz, and then the Rx, that turn each axis into Z.
_TURNS = {"X": (math.pi / 2, math.pi / 2), "Y": (0.0, math.pi / 2), "Z": (0.0, 0.0)}
_PROJECTORS = {"0": ("Z", 1), "1": ("Z", -1), "+": ("X", 1), "-": ("X", -1), "r": ("Y", 1), "l": ("Y", -1)}

# A Pauli string, as the qubit and axis of each factor that is not the identity.
Term = tuple[tuple[int, str], ...]


def pauli_terms(observable: Mapping[str, float]) -> dict[Term, float]:
    """The weight of each Pauli string. A projector is half of the identity plus or minus its axis."""
    terms: dict[Term, float] = {}
    for label, weight in observable.items():
        if not math.isfinite(weight):
            raise KPOError(f"the term {label} of an observable has the weight {weight}; make it finite")
        if sum(letter in _PROJECTORS for letter in label) > MAX_PROJECTORS:
            raise ResourceError(
                f"a term of an observable has more than {MAX_PROJECTORS} projectors; "
                "take its probability from backend.run or the sampler"
            )
        factors = [_factor(qubit, letter) for qubit, letter in enumerate(reversed(label)) if letter != "I"]
        for choice in product(*factors):
            term = tuple(part for parts, _ in choice for part in parts)
            terms[term] = terms.get(term, 0.0) + weight * math.prod(share for _, share in choice)
    return {term: weight for term, weight in terms.items() if weight}


def _factor(qubit: int, letter: str) -> list[tuple[Term, float]]:
    if letter not in _PROJECTORS:
        return [(((qubit, letter),), 1.0)]
    axis, sign = _PROJECTORS[letter]
    return [((), 0.5), (((qubit, axis),), sign / 2)]


@dataclass
class Basis:
    """An axis for some qubits, and the terms that one measurement along those axes gives."""

    axes: dict[int, str]
    terms: list[Term]


def shared_bases(terms: Iterable[Term]) -> list[Basis]:
    """Few bases that cover the terms: each, the longest first, joins the first basis that it agrees with."""
    bases: list[Basis] = []
    for term in sorted(set(terms) - {()}, key=lambda term: (-len(term), term)):
        fits = (basis for basis in bases if all(basis.axes.get(qubit, axis) == axis for qubit, axis in term))
        basis = next(fits, None)
        if basis is None:
            basis = Basis({}, [])
            bases.append(basis)
        basis.axes.update(term)
        basis.terms.append(term)
    return bases


class MeasuredCircuit:
    """A circuit followed by a measurement in any of `bases`.

    Where the bases differ on a qubit, its turns are parameters too, so that one transpilation serves all.
    """

    def __init__(self, circuit: QuantumCircuit, bases: Iterable[Basis]) -> None:
        self._own_parameters = list(circuit.parameters)
        self.circuit = as_plain(circuit).copy()
        self._clbits: dict[int, int] = {}
        self._turns: dict[Parameter, tuple[int, int]] = {}
        axes: dict[int, set[str]] = {}
        for basis in bases:
            for qubit, axis in basis.axes.items():
                axes.setdefault(qubit, set()).add(axis)
        for qubit in sorted(axes):
            self._measure(qubit, axes[qubit])

    def _measure(self, qubit: int, axes: set[str]) -> None:
        for step, rotate in enumerate((self.circuit.rz, self.circuit.rx)):
            angles = {_TURNS[axis][step] for axis in axes}
            if len(angles) > 1:
                turn = Parameter(f"basis_{uuid4().hex}")
                self._turns[turn] = qubit, step
                rotate(turn, qubit)
            elif angles != {0.0}:
                rotate(angles.pop(), qubit)
        self._clbits[qubit] = self.circuit.num_clbits
        self.circuit.add_bits([Clbit()])
        self.circuit.measure(qubit, self._clbits[qubit])

    def points(self, own_points: RealArray, bases: list[Basis]) -> RealArray:
        """The values of `circuit.parameters`, for each row of `own_points` with the basis beside it."""
        columns = dict(zip(self._own_parameters, own_points.T, strict=True))
        for turn, (qubit, step) in self._turns.items():
            columns[turn] = np.array([_TURNS[basis.axes.get(qubit, "Z")][step] for basis in bases])
        ordered = [columns[parameter] for parameter in self.circuit.parameters]
        return np.reshape(ordered, (len(ordered), len(bases))).T

    def masks(self, basis: Basis) -> tuple[int, ...]:
        """For each of its terms, the classical bits whose parity it is."""
        return tuple(sum(1 << self._clbits[qubit] for qubit, _ in term) for term in basis.terms)
