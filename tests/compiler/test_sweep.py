import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.circuit.library import zz_feature_map
from qiskit.quantum_info import Statevector

from kpo_backend import Device, KPOError
from kpo_backend.compiler.compile import Sweep
from kpo_backend.provider.options import COMPILE_DEFAULTS
from tests.compiler.ideal import TimedLibrary, ideal_distribution, plays
from tests.provider.support import angles, circuits, measured, tilted

A, B = ParameterVector("p", 2)
SYMBOLS = st.sampled_from([A, B, -A, 2 * B + 1, A - B, np.pi / 2])


@st.composite
def phases_between_cx(draw):
    """CX, phase, CX, and what only nearly has that form."""
    circuit, wires = QuantumCircuit(4), st.sampled_from([(0, 1), (0, 1), (1, 0), (2, 1)])
    for _ in range(draw(st.integers(1, 3))):
        circuit.cx(*draw(wires))
        for gate in draw(st.lists(st.sampled_from(["rz", "p", "p", "rx"]), min_size=1, max_size=2)):
            getattr(circuit, gate)(draw(SYMBOLS), draw(wires)[1])
        circuit.cx(*draw(wires))
    return circuit


@settings(max_examples=80)
@given(
    circuits(4, 10, values=SYMBOLS) | phases_between_cx(),
    st.lists(st.tuples(angles, angles), min_size=1, max_size=2),
    st.sampled_from(["line", "full"]),
    st.booleans(),
)
def test_with_ideal_gates_each_point_is_the_bound_circuit(circuit, points, coupling, any_rx):
    circuit, values = tilted(circuit), np.array(points)[:, : circuit.num_parameters]
    device = Device.uniform(5, coupling=coupling)
    sweep = Sweep(measured(circuit), values, device, TimedLibrary(any_rx=any_rx), COMPILE_DEFAULTS)
    for schedule, point in zip(sweep.schedules(), values, strict=True):
        found = ideal_distribution(schedule)
        expected = Statevector(circuit.assign_parameters(point)).probabilities()
        np.testing.assert_allclose([found.get(bits, 0) for bits in range(16)], expected, atol=1e-8)
        assert [
            each.oscillator for each in sorted(schedule.measurements, key=lambda each: each.clbit)
        ] == list(schedule.final_layout)


def test_a_phase_between_two_cx_is_one_rzz():
    circuit, point = tilted(zz_feature_map(3, reps=1)), [2.5, 2.6, 2.7]
    (schedule,) = Sweep(
        measured(circuit), np.array([point]), Device.uniform(3), TimedLibrary(), COMPILE_DEFAULTS
    ).schedules()
    assert sum(play.pulse.gate == "rzz" for play in plays(schedule)) == 3
    found, expected = (
        ideal_distribution(schedule),
        Statevector(circuit.assign_parameters(point)).probabilities(),
    )
    np.testing.assert_allclose([found[bits] for bits in range(8)], expected, atol=1e-8)


def test_fusing_does_not_make_a_circuit_native():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.rz(A, 1)
    circuit.cx(0, 1)
    compiling = {**COMPILE_DEFAULTS, "transpile": False}
    with pytest.raises(KPOError, match="'cx' is not native"):
        list(Sweep(circuit, np.array([[0.3]]), Device.uniform(2), TimedLibrary(), compiling).schedules())
