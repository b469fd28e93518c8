"""In a circuit that has a layout, qubit i starts and ends on oscillator i."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.transpiler import Layout, TranspileLayout

from kpo_backend import Device, KPOError, load_circuit
from kpo_backend.compiler.compile import Sweep
from kpo_backend.provider.options import COMPILE_DEFAULTS
from tests.compiler.ideal import TimedLibrary, assert_plays, compiled, ideal_distribution, ideal_unitary
from tests.compiler.strategies import circuits, couplings


def pinned(circuit):
    places = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    circuit._layout = TranspileLayout(Layout(places), places)
    return circuit


def assert_in_place(schedule, circuit, **options):
    assert schedule.initial_layout == schedule.final_layout == tuple(range(circuit.num_qubits))
    assert_plays(schedule, circuit, **options)


@settings(max_examples=30)
@given(circuits(["x", "h", "t", "cx", "swap", "iswap", "ccx"]), couplings, st.booleans())
def test_nothing_is_moved_or_relabelled(circuit, coupling, native_cx):
    assert_in_place(compiled(pinned(circuit), coupling, width=4, native_cx=native_cx), circuit)


@pytest.mark.parametrize(("gate", "ones"), [("swap $0, $1;", 0b010), ("cx $0, $2;", 0b101)])
def test_physical_qubits_of_openqasm_are_those_oscillators(gate, ones, tmp_path):
    path = tmp_path / "physical.qasm"
    path.write_text(f'OPENQASM 3.0; include "stdgates.inc"; x $0; {gate}')
    circuit = load_circuit(path)
    schedule = compiled(circuit, "line", width=3)
    assert_in_place(schedule, circuit)
    assert abs(ideal_unitary(schedule)[ones, 0]) == pytest.approx(1)


def test_a_sweep_plays_its_swap_and_routes_from_where_it_is_written():
    circuit = QuantumCircuit(3)
    circuit.rx(Parameter("a"), 0)
    circuit.swap(0, 1)
    circuit.cx(0, 2)
    line = Device.uniform(3, coupling="line")
    (schedule,) = Sweep(
        pinned(circuit), np.array([[0.3]]), line, TimedLibrary(), COMPILE_DEFAULTS
    ).schedules()
    assert_in_place(schedule, circuit.assign_parameters([0.3]), up_to_phase=True)


def test_each_oscillator_is_read_where_it_was_written_through_control_flow():
    circuit = QuantumCircuit(4, 4)
    circuit.x(0)
    circuit.cx(0, 2)
    circuit.measure(2, 2)
    with circuit.if_test((2, 1)):
        circuit.swap(0, 3)
    circuit.measure(range(4), range(4))
    schedule = compiled(pinned(circuit), "line")
    assert ideal_distribution(schedule) == pytest.approx({0b1100: 1})
    assert all(
        item.oscillators == (item.clbit,) for item in schedule.all_instructions() if hasattr(item, "clbit")
    )


@pytest.mark.parametrize("coupling", [[(0, 1), (2, 3)], [(0, 1)], []])
def test_a_pair_that_no_couplings_connect_is_refused(coupling):
    circuit = QuantumCircuit(4)
    circuit.cx(0, 2)
    with pytest.raises(KPOError, match="particular oscillators"):
        compiled(pinned(circuit), coupling)
