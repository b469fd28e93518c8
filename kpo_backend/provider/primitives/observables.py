"""Observables as parities of classical bits, read after a change of basis."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from qiskit.circuit import QuantumCircuit

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.sweep import Sweep
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Segment
from kpo_backend.pulses.schedule.shot import joined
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


def on_own_wires(circuit: QuantumCircuit) -> QuantumCircuit:
    """A transpiled circuit without the memory of its original, so that layouts speak of its own qubits."""
    if circuit.layout is None:
        return circuit
    own = circuit.copy()
    own._layout = replace(circuit.layout, _input_qubit_count=None)
    return own


class MeasuredSweep(Sweep):
    """The circuit's own schedule at each point, followed by a measurement in each of that point's `bases`.

    Every qubit is turned as soon as that schedule ends, and read as soon as it is turned. So no value depends
    on what else is measured.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        values: RealArray,
        bases: Sequence[Sequence[Basis]],
        device: Device,
        library: PulseLibrary,
        compiling: Mapping[str, Any],
    ) -> None:
        super().__init__(on_own_wires(circuit), values, device, library, compiling)
        self._bases, self._first_clbit = bases, circuit.num_clbits
        self._readouts: dict[tuple[int, tuple[int, ...]], Schedule] = {}

    def __len__(self) -> int:
        return sum(map(len, self._bases))

    def schedules(self) -> Iterator[Schedule]:
        """One for each basis of each point."""
        for prepared, bases in zip(super().schedules(), self._bases, strict=True):
            *earlier, last = prepared.body
            for basis in bases:
                readout = self._readout(basis, prepared.final_layout)
                turns = Segment(readout.instructions, readout.duration)
                end = [joined([last, turns])] if isinstance(last, Segment) else [last, turns]
                yield replace(prepared, body=(*earlier, *end), num_clbits=readout.num_clbits, registers=())

    def masks(self, basis: Basis) -> tuple[int, ...]:
        """For each of its terms, the classical bits whose parity it is."""
        clbits = {qubit: clbit for clbit, qubit in enumerate(basis.axes, self._first_clbit)}
        return tuple(sum(1 << clbits[qubit] for qubit, _ in term) for term in basis.terms)

    def _readout(self, basis: Basis, layout: tuple[int, ...]) -> Schedule:
        if (id(basis), layout) not in self._readouts:
            circuit = QuantumCircuit(max(layout) + 1, self._first_clbit + len(basis.axes))
            for clbit, (qubit, axis) in enumerate(basis.axes.items(), self._first_clbit):
                for rotate, angle in zip((circuit.rz, circuit.rx), _TURNS[axis], strict=True):
                    rotate(angle, layout[qubit])
                circuit.measure(layout[qubit], clbit)
            self._readouts[id(basis), layout] = compile_circuit(
                circuit, self._device, self._library, transpile=False, scheduling="asap"
            )
        return self._readouts[id(basis), layout]
