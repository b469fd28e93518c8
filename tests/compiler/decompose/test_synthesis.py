"""A gate that is given by numbers is played as those numbers, however tiny or nearly equal they are."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, Parameter, PowerModifier
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    Isometry,
    RYGate,
    StatePreparation,
    UCGate,
    UCRXGate,
    UCRYGate,
    UnitaryGate,
)
from qiskit.quantum_info import Pauli, Statevector
from scipy.linalg import block_diag, expm

from kpo_backend import KPOBackend
from kpo_backend.compiler.frontend import lowering
from kpo_backend.compiler.passes import in_native_gates
from tests.compiler.ideal import compiled, ideal_unitary


def unit(values):
    return np.array(values, complex) / np.linalg.norm(values)


E = 1e-8
HARD_STATES = [
    unit([0, 0, 1e-7, 1, 1, 1e-7, 0, 0]),
    unit(np.exp(-(np.linspace(-1, 1, 8) ** 2) / 0.01)),
    unit([1, -E, E, E, E, -E, -E, 1]),
]
entries = st.sampled_from([0, 0, 1, -1, 1j, 1 + 1e-7, 1 - 1e-5j, 1e-4, 1e-7, 1e-8, -1e-8, 1e-10j, 1e-13, 0.6])
widths = st.integers(1, 3)


def tables(*shape):
    size = int(np.prod(shape))
    return st.lists(entries, min_size=size, max_size=size).map(lambda each: np.reshape(each, shape) + 0j)


states = st.integers(1, 4).flatmap(lambda width: tables(2**width)).filter(np.any).map(unit)


@st.composite
def unitaries(draw, width):
    table = draw(tables(2**width, 2**width))
    if draw(st.booleans()):
        return np.linalg.qr(table)[0]
    order = draw(st.permutations(range(2**width)))
    return expm(1j * (table + table.conj().T) * draw(st.sampled_from([1, 1e-5])))[order]


def holding(*operations):
    circuit = QuantumCircuit(operations[0].num_qubits)
    for operation in operations:
        circuit.append(operation, circuit.qubits)
    return circuit


def assert_columns(circuit, columns, **options):
    played = ideal_unitary(compiled(circuit, **options))
    columns = np.reshape(columns, (len(played), -1))
    np.testing.assert_allclose(played[:, : columns.shape[1]], columns, atol=2e-8, rtol=0)


def with_control(matrix, state=1):
    on = np.diag([1 - state, state])
    return np.kron(matrix, on) + np.kron(np.eye(len(matrix)), np.eye(2) - on)


@settings(max_examples=30)
@given(states, st.booleans(), st.booleans())
@example(HARD_STATES[0], True, False)
@example(HARD_STATES[1], True, True)
@example(HARD_STATES[2], False, False)
def test_a_state_is_prepared(state, resets, native_cx):
    circuit = QuantumCircuit(len(state).bit_length() - 1)
    (circuit.initialize if resets else circuit.prepare_state)(state)
    assert_columns(circuit, state, native_cx=native_cx)


@settings(max_examples=15)
@given(widths.flatmap(unitaries), st.integers(0, 3))
def test_a_unitary_or_an_isometry_is_its_matrix(matrix, inputs):
    columns = matrix[:, : 2**inputs]
    assert_columns(holding(UnitaryGate(matrix) if inputs == 3 else Isometry(columns, 0, 0)), columns)


@settings(max_examples=15)
@given(widths.flatmap(lambda width: tables(2**width)))
def test_a_diagonal_gate_is_its_entries(table):
    phases = np.exp(1j * np.pi * (table.real + table.imag))
    assert_columns(holding(DiagonalGate(list(phases))), np.diag(phases))


@settings(max_examples=15)
@given(
    st.lists(unitaries(1), min_size=4, max_size=4),
    st.sampled_from([[0, 1, 2, 3], [0, 0, 1, 1], [0, 1, 0, 1]]),
)
def test_a_multiplexer_is_its_blocks(blocks, chosen):
    blocks = [blocks[index] for index in chosen]
    played = ideal_unitary(compiled(holding(UCGate(blocks))))
    # Qiskit's constructor takes blocks within 1e-5 of each other as equal.
    np.testing.assert_allclose(played, block_diag(*blocks), atol=2e-5, rtol=0)


@pytest.mark.parametrize("state", HARD_STATES)
def test_a_preparation_is_inverted_and_controlled_as_it_is_played(state):
    gate = StatePreparation(state)
    matrix = ideal_unitary(compiled(holding(gate)))
    assert_columns(holding(gate.inverse()), matrix.conj().T)
    modified = AnnotatedOperation(gate, [InverseModifier(), ControlModifier(1, 0)])
    assert_columns(holding(modified), with_control(matrix.conj().T, 0))
    np.testing.assert_allclose(Statevector(in_native_gates(holding(gate))).data, state, atol=1e-8)


@pytest.mark.parametrize("native_cx", [False, True])
def test_a_controlled_circuit_does_not_inherit_a_wrong_preparation(native_cx):
    inner = holding(StatePreparation(HARD_STATES[0]))
    matrix = ideal_unitary(compiled(inner, native_cx=native_cx))
    gate = inner.to_gate().control(1, annotated=False)
    assert_columns(holding(gate), with_control(matrix), native_cx=native_cx)


def test_a_controlled_matrix_is_bound_after_it_is_controlled():
    inner, flip = QuantumCircuit(1), Pauli("X").to_matrix()
    inner.unitary(flip, 0)
    inner.ry(Parameter("a"), 0)
    circuit = holding(inner.to_gate().control(1, annotated=False)).assign_parameters([0.3])
    assert_columns(circuit, with_control(RYGate(0.3).to_matrix() @ flip))


WEAK = 1e-5 * Pauli("XY").to_matrix() + 0.4 * Pauli("ZZ").to_matrix()
ANGLES = [0, 1e-7, 1, 1 + 1e-7]


@pytest.mark.parametrize("tolerance", [1e-9, -1], ids=["checked", "own"])
@pytest.mark.parametrize(
    ("operation", "matrix"),
    [
        (HamiltonianGate(WEAK, 1.0), expm(-1j * WEAK)),
        (
            UnitaryGate(expm(1j * WEAK)).control(1, ctrl_state=0, annotated=False),
            with_control(expm(1j * WEAK), 0),
        ),
        (HamiltonianGate(WEAK, 1.0).control(1, annotated=False), with_control(expm(-1j * WEAK))),
        (AnnotatedOperation(UnitaryGate(expm(1j * WEAK)), PowerModifier(-2)), expm(-2j * WEAK)),
        (AnnotatedOperation(UnitaryGate(expm(1j * WEAK)), PowerModifier(0.5)), expm(0.5j * WEAK)),
        (UCRYGate(ANGLES), block_diag(*(RYGate(each).to_matrix() for each in ANGLES))),
        (UCRXGate(ANGLES), block_diag(*(expm(-0.5j * each * Pauli("X").to_matrix()) for each in ANGLES))),
        (DiagonalGate(list(np.exp(1j * np.array(ANGLES)))), np.diag(np.exp(1j * np.array(ANGLES)))),
        (Isometry(expm(1j * WEAK)[:, :2], 0, 0), expm(1j * WEAK)[:, :2]),
        (StatePreparation(unit([1, 2j, -3, 0])), unit([1, 2j, -3, 0])),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_relatives_are_their_numbers(operation, matrix, tolerance, monkeypatch):
    monkeypatch.setattr(lowering, "_QISKIT_TOLERANCE", tolerance)
    assert_columns(holding(operation), matrix)


def test_a_controlled_rotation_of_nearly_a_full_turn_is_not_rounded():
    gate = RYGate(1e-3 - 2 * np.pi)
    expected = with_control(with_control(with_control(with_control(gate.to_matrix()))))
    assert_columns(holding(gate.control(4, annotated=False)), expected)


@pytest.mark.slow
@pytest.mark.parametrize("state", HARD_STATES)
def test_the_estimator_sees_the_state(state):
    circuit = QuantumCircuit(3)
    circuit.initialize(state)
    (result,) = KPOBackend(num_qubits=3).estimator().run([(circuit, "XXX")], precision=0).result()
    assert result.data.evs == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("state", HARD_STATES)
def test_qiskit_s_transpile_prepares_the_state(state, level):
    circuit = QuantumCircuit(3)
    circuit.initialize(state)
    result = transpile(circuit, KPOBackend(num_qubits=3), optimization_level=level, seed_transpiler=0)
    assert abs(np.vdot(state, ideal_unitary(compiled(result, transpile=False))[:, 0])) == pytest.approx(1)
