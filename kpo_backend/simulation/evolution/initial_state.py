"""The state from which an evolution starts."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.mode import MAX_LEVELS
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.fock.states.tensors import in_wells
from kpo_backend.simulation.program import Program
from kpo_backend.support.arrays import ComplexArray

MAX_INITIAL_QUBITS = 16
VACUUM = "vacuum"

_MOST_PLACED = 22
_LABELS = {"0": (1, 0), "1": (0, 1), "+": (1, 1), "-": (1, -1), "r": (1, 1j), "l": (1, -1j)}


def initial_qubits(schedule: Schedule, state: ArrayLike | str | None) -> ComplexArray | None:
    """The amplitudes with one axis for each qubit of the circuit, qubit 0 first."""
    if state is None:
        return None
    if schedule.phases_dropped:
        raise KPOError(
            "this schedule leaves out phases that do nothing to |0…0⟩, so it cannot start from another "
            "state; compile it with keep_phases=True"
        )
    count = len(schedule.initial_layout)
    if count > MAX_INITIAL_QUBITS:
        raise ResourceError(
            f"initial_state serves up to {MAX_INITIAL_QUBITS} qubits, not {count}; prepare it with gates"
        )
    if isinstance(state, str):
        if len(state) != count or set(state) - set(_LABELS):
            raise KPOError(
                f"initial_state must have one of 0, 1, +, -, r, l for each of {count} qubit(s), got {state!r}"
            )
        product = np.ravel(reduce(np.multiply.outer, [_LABELS[sign] for sign in state], 1))  # type: ignore
        state = product / np.linalg.norm(product)
    try:
        vector = np.asarray(state, dtype=complex)
    except (TypeError, ValueError):
        raise KPOError(
            f"initial_state must be a state vector or a label, got a {type(state).__name__}"
        ) from None
    if vector.shape != (2**count,):
        raise KPOError(
            f"initial_state must be {2**count} amplitudes for {count} qubit(s), got shape {vector.shape}"
        )
    norm = float(np.linalg.norm(vector))
    if not abs(norm - 1) < 1e-6:
        raise KPOError(f"initial_state must have norm 1, got {norm:g}; divide it by its norm")
    return (vector / norm).reshape((2,) * count).T


def placed(qubits: ComplexArray | None, layout: Sequence[int], group: Sequence[int]) -> ComplexArray | None:
    """The group's amplitudes on the cat states, or None for |0…0⟩. One group has all the qubits."""
    if qubits is None or not layout or layout[0] not in group:
        return None
    if len(group) > _MOST_PLACED:
        raise ResourceError(
            f"initial_state serves up to {_MOST_PLACED} interacting oscillators, but routing has joined "
            f"{len(group)}; prepare it with gates"
        )
    order = [*layout, *(oscillator for oscillator in group if oscillator not in layout)]
    for _ in order[len(layout) :]:
        qubits = np.multiply.outer(qubits, [1, 0])
    return in_wells(qubits.transpose([order.index(oscillator) for oscillator in group]), range(len(group)))


def is_vacuum(state: object) -> bool:
    return isinstance(state, str) and state == VACUUM


def vacuum_of(program: Program) -> ComplexArray:
    """The amplitudes of a group of empty oscillators, on as many levels as are ever kept."""
    if program.width > 2:
        raise KPOError(f"initial_state {VACUUM!r} serves one or two oscillators, not {program.width}")
    vacua = [member.mode.eigenbasis(MAX_LEVELS).vectors[0] for member in program.members]
    return reduce(np.multiply.outer, vacua).astype(complex)
