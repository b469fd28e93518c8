"""With ideal gates in place of the pulses, a schedule is its circuit."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, library
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)

from kpo_backend.compiler.optimize import optimizer
from kpo_backend.pulses.schedule.instructions import Flip, Measure, Play
from tests.compiler.ideal import assert_plays, compiled, ideal_distribution, ideal_unitary, plays
from tests.compiler.strategies import STANDARD_GATES, circuits, couplings


def holding(operation):
    circuit = QuantumCircuit(max(operation.num_qubits, 1))
    circuit.append(operation, range(operation.num_qubits)[::-1])
    return circuit


def circuit_distribution(circuit):
    """Follows every outcome of a circuit without control flow, using Qiskit alone."""
    paths = [(Statevector.from_int(0, 2**circuit.num_qubits), 0)]
    for item in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "measure":
            bit = 1 << circuit.find_bit(item.clbits[0]).index
            branches = [(np.diag([1, 0]), ~bit, 0), (np.diag([0, 1]), ~bit, bit)]
        elif item.name == "reset":
            branches = [(np.diag([1, 0]), -1, 0), (np.eye(2, k=1), -1, 0)]
        else:
            branches = [(item.operation, -1, 0)]
        paths = [
            (state.evolve(op, qubits), bits & kept | new)
            for state, bits in paths
            for op, kept, new in branches
        ]
        paths = [path for path in paths if np.linalg.norm(path[0].data) > 1e-7]
    totals = np.zeros(2**circuit.num_clbits)
    for state, bits in paths:
        totals[bits] += np.linalg.norm(state.data) ** 2
    return totals


@settings(max_examples=150)
@given(
    circuits(), couplings, st.booleans(), st.sampled_from(["auto", True]), st.sampled_from(["alap", "asap"])
)
def test_the_unitary_and_its_phase_are_kept(circuit, coupling, any_rx, transpile, scheduling):
    schedule = compiled(circuit, coupling, any_rx, width=4, transpile=transpile, scheduling=scheduling)
    schedule.validate()
    assert not schedule.phases_dropped
    assert_plays(schedule, circuit)


@settings(max_examples=80)
@given(circuits(collapsing=True), couplings, st.booleans())
def test_dropped_phases_change_no_probability(circuit, coupling, any_rx):
    circuit.measure(range(1, circuit.num_qubits), range(1, circuit.num_qubits))
    schedule = compiled(circuit, coupling, any_rx, transpile=True)
    schedule.validate()
    found = ideal_distribution(schedule)
    expected = circuit_distribution(circuit)
    assert schedule.phases_dropped
    np.testing.assert_allclose([found.get(bits, 0) for bits in range(len(expected))], expected, atol=1e-7)


@pytest.mark.parametrize("limit", ["THOROUGH_OPERATIONS", "REWRITTEN_OPERATIONS"])
@settings(max_examples=25)
@given(circuit=circuits(), coupling=couplings)
def test_the_quick_paths_for_long_circuits_are_exact_too(limit, circuit, coupling):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(optimizer, "THOROUGH_OPERATIONS", 0)
        patch.setattr(optimizer, limit, 0)
        assert_plays(compiled(circuit, coupling, transpile=True), circuit)


@pytest.mark.parametrize("name", sorted(STANDARD_GATES))
def test_every_standard_gate(name):
    gate = STANDARD_GATES[name]
    circuit = holding(gate.base_class(*[0.3, -4.1, 0.9, 2.2][: len(gate.params)]))
    assert_plays(compiled(circuit), circuit)


@pytest.mark.parametrize(
    "operation",
    [
        library.CXGate(ctrl_state=0),
        library.CCXGate(ctrl_state=1),
        library.CRZGate(0.4, ctrl_state=0),
        library.RZGate(0.4).control(2, ctrl_state=2, annotated=False),
        library.MCXGate(3),
        library.GlobalPhaseGate(0.7).control(1, annotated=False),
        library.QFTGate(3),
        library.PermutationGate([2, 0, 1]),
        library.DiagonalGate(np.exp(1j * np.arange(8) ** 2).tolist()),
        library.PauliEvolutionGate(SparsePauliOp(["XYZ", "ZZZ"], [0.3, 0.8]), 0.9),
        library.PauliGate("XYZ"),
        library.HamiltonianGate(np.diag([1.0, 2, 3, 5]), 0.3),
        AnnotatedOperation(library.SGate(), ControlModifier(2)),
        library.UnitaryGate(library.CCXGate().to_matrix()),
        library.UnitaryGate(library.C3XGate().to_matrix()[::-1]),
        library.UnitaryGate(np.diag(np.exp(1j * np.arange(8) ** 2))),
        *(library.UnitaryGate(random_unitary(2**width, seed=width)) for width in (1, 2, 3, 4)),
    ],
    ids=lambda operation: f"{operation.name}-{operation.num_qubits}",
)
def test_composite_operations(operation):
    circuit = holding(operation)
    assert_plays(compiled(circuit), circuit)


@pytest.mark.parametrize("width", [3, 4])
def test_a_matrix_typed_with_few_digits_is_played_as_the_nearest_unitary(width):
    exact = library.UnitaryGate(random_unitary(2**width, seed=width))
    typed = library.UnitaryGate(exact.to_matrix().round(6), check_input=False)
    assert_plays(compiled(holding(typed)), holding(exact), atol=2e-6)


def test_a_clifford_is_played_up_to_the_phase_that_it_does_not_define():
    clifford = random_clifford(3, seed=1)
    circuit = QuantumCircuit(3)
    circuit.append(clifford, range(3))
    assert abs(np.vdot(clifford.to_matrix(), ideal_unitary(compiled(circuit)))) == pytest.approx(8)


def test_initialize_prepares_its_state():
    state = random_statevector(8, seed=3)
    circuit = QuantumCircuit(3)
    circuit.initialize(state)
    np.testing.assert_allclose(ideal_unitary(compiled(circuit))[:, 0], state.data, atol=1e-8)


@pytest.mark.parametrize("name", ["x", "rz", "h", "measure", "barrier", "unitary"])
def test_a_custom_gate_is_not_mistaken_for_the_one_whose_name_it_takes(name):
    gate = Gate(name, 1, [])
    gate.definition = holding(library.RYGate(0.8))
    assert_plays(compiled(holding(gate)), gate.definition)


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("small", [1e-4, 1e-5, 1e-7])
def test_synthesis_keeps_small_angles(small, width):
    inner = QuantumCircuit(width)
    inner.cx(0, 1)
    inner.ryy(small, 0, width - 1)
    inner.rz(small, 1)
    inner.rzx(small, 1, 0)
    circuit = QuantumCircuit(width)
    circuit.unitary(ideal_unitary(compiled(inner)), range(width))
    assert_plays(compiled(circuit), inner, atol=small / 100)


@pytest.mark.parametrize("gate", ["rz", "rx", "rzz"])
@pytest.mark.parametrize("angle", [0, 1e-9, math.pi, -math.pi, -math.pi / 2, 2 * math.pi, 100, -7, 1e18])
@pytest.mark.parametrize("any_rx", [True, False])
def test_any_angle_is_folded(gate, angle, any_rx):
    circuit = holding(STANDARD_GATES[gate].base_class(angle))
    for transpile in (False, True):
        schedule = compiled(circuit, any_rx=any_rx, transpile=transpile)
        assert_plays(schedule, circuit, atol=1e-12)
        assert all(play.duration > 0 and play.start >= 0 for play in plays(schedule))


@pytest.mark.parametrize("name", sorted(name for name, gate in STANDARD_GATES.items() if gate.params))
def test_a_huge_angle_does_not_swallow_its_neighbours(name):
    gate = STANDARD_GATES[name]
    circuit = holding(gate.base_class(1e18, *[0.0] * (len(gate.params) - 1)))
    circuit.compose(holding(gate.base_class(*[0.7] * len(gate.params))), inplace=True)
    assert_plays(compiled(circuit, transpile=True), circuit)


@settings(max_examples=120)
@given(circuits(), couplings, st.booleans(), st.booleans())
def test_a_schedule_knows_the_state_before_its_measurements(circuit, coupling, any_rx, flips_last):
    circuit.barrier()
    if flips_last:
        circuit.x(0)
    schedule = compiled(circuit.measure_all(inplace=False), coupling, any_rx, transpile=True)
    played = QuantumCircuit(schedule.device.num_qubits, global_phase=schedule.global_phase)
    for item in schedule.instructions:
        if isinstance(item, Play):
            getattr(played, item.pulse.gate)(item.angle, *item.oscillators)
        elif isinstance(item, Measure):
            played.rz(item.unplayed_rz, item.oscillators)
        elif isinstance(item, Flip):
            played.x(item.oscillators)
    zeros = Statevector.from_int(0, 2**played.num_qubits)
    prepared = zeros.evolve(Operator(circuit), list(schedule.final_layout))
    np.testing.assert_allclose(Statevector(played).data, prepared.data, atol=1e-7)
