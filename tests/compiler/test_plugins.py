import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import QFTGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager, TranspilerError

from kpo_backend import KPOBackend
from kpo_backend.compiler.compat import IS_QISKIT_1
from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.frontend.lowering import with_fused_rzz
from kpo_backend.compiler.passes import ToNativeGates
from kpo_backend.compiler.plugins import OPTIMIZATION_PLUGIN, SCHEDULING_PLUGIN, TRANSLATION_PLUGIN
from kpo_backend.compiler.target import build_target
from kpo_backend.model.device import Device, Electronics
from tests.compiler.ideal import TimedLibrary, assert_plays, compiled, ideal_distribution, length
from tests.compiler.strategies import NATIVE, STANDARD_GATES, circuits, couplings

LEVELS = [0, 1, 2, 3]


def target_for(width, coupling="full", any_rx=True):
    return build_target(Device.uniform(width, coupling=coupling), TimedLibrary(any_rx=any_rx))


def transpiled(circuit, level, coupling="full", any_rx=True, **options):
    stages = {"translation_method": TRANSLATION_PLUGIN, "scheduling_method": SCHEDULING_PLUGIN, **options}
    target = target_for(circuit.num_qubits, coupling, any_rx)
    return transpile(circuit, target=target, optimization_level=level, seed_transpiler=0, **stages)


@settings(max_examples=60)
@given(circuits(), st.booleans(), st.booleans())
def test_the_pass_keeps_the_unitary_and_its_phase(circuit, optimize, any_rx):
    result = PassManager(ToNativeGates(target_for(4, any_rx=any_rx), optimize=optimize)).run(circuit)
    assert set(result.count_ops()) <= {"rz", "rx", "rzz", "x", "id", "barrier"}
    np.testing.assert_allclose(Operator(result).data, Operator(circuit).data, atol=1e-8)


@settings(max_examples=25)
@given(circuits(), couplings, st.sampled_from(LEVELS))
def test_a_transpiled_circuit_is_native_and_equal(circuit, coupling, level):
    # Qiskit's own stages drop rotations that cost less than about 1e-9 in fidelity.
    # In Qiskit 1.3, CommutativeCancellation and RemoveIdentityEquivalent also lose the global phase.
    schedule = compiled(transpiled(circuit, level, coupling), coupling, transpile=False)
    assert_plays(schedule, circuit, atol=1e-4, up_to_phase=IS_QISKIT_1 and level >= 2)


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("options", [{}, {"optimization_method": OPTIMIZATION_PLUGIN}])
def test_a_cz_needs_no_rx(level, options):
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    assert transpiled(circuit, level, **options).count_ops() == {"rz": 2, "rzz": 1}


@pytest.mark.parametrize("any_rx", [True, False])
def test_the_plugins_beat_the_stock_stages(any_rx):
    circuit = QuantumCircuit(4)
    circuit.ry(0.3, range(4))
    circuit.append(QFTGate(4), range(4))
    ours = transpiled(circuit, 2, any_rx=any_rx)
    stock = transpiled(circuit, 2, any_rx=any_rx, translation_method=None, scheduling_method=None)
    assert length(compiled(ours, any_rx=any_rx)) < length(compiled(stock, any_rx=any_rx))


def test_level_0_optimizes_nothing():
    circuit = QuantumCircuit(2)
    circuit.rz(0.3, [0, 0])
    circuit.id(0)
    circuit.cz([0, 0], [1, 1])
    assert transpiled(circuit, 0).count_ops() == {"rz": 6, "id": 1, "rzz": 2}


def test_the_pass_keeps_phases_barriers_and_delays():
    circuit = QuantumCircuit(1, 1)
    circuit.rz(0.3, 0)
    circuit.barrier(label="mine")
    circuit.delay(Parameter("wait"), 0, "ns")
    circuit.rz(0.4, 0)
    circuit.measure(0, 0)
    result = PassManager(ToNativeGates()).run(circuit)
    assert result == circuit
    assert (result.data[1].label, result.data[2].operation.unit) == ("mine", "ns")


@pytest.mark.parametrize("level", LEVELS)
def test_parameters_bind_after_transpiling(level):
    angle, idle = Parameter("p"), Parameter("q")
    circuit = QuantumCircuit(3)
    for index, gate in enumerate(gate for gate in STANDARD_GATES.values() if gate.params):
        values = [angle + 0.3 * position for position in range(len(gate.params))]
        circuit.append(gate.base_class(*values), [(index + step) % 3 for step in range(gate.num_qubits)])
        circuit.x(index % 3)
    circuit.rz(idle, 0)
    circuit.rz(-idle, 0)
    result = transpiled(circuit, level, "line")
    for value in (-0.7, 3.5, 100):
        schedule = compiled(result.assign_parameters([value, 1]), "line", transpile=False)
        # Qiskit 1.3 does not bind the global phase of any transpiled circuit.
        assert_plays(schedule, circuit.assign_parameters([value, 1]), up_to_phase=IS_QISKIT_1)


@pytest.mark.parametrize("level", LEVELS)
def test_control_flow_is_translated_inside(level):
    circuit = QuantumCircuit(3, 3)
    circuit.h(2)
    circuit.measure(2, 2)
    with circuit.if_test((circuit.clbits[2], 1)), circuit.for_loop(range(3)) as index:
        circuit.ry(index * np.pi / 3, 1)
    circuit.cx(1, 0)
    circuit.measure([0, 1], [0, 1])
    schedule = compiled(transpiled(circuit, level, "line"), "line", transpile=False)
    assert ideal_distribution(schedule) == pytest.approx({0b000: 0.5, 0b111: 0.5})


@pytest.mark.skipif(not IS_QISKIT_1, reason="Qiskit 2 has no c_if")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("level", LEVELS)
def test_c_if_survives(level):
    circuit = QuantumCircuit(2, 2)
    circuit.h(1)
    circuit.measure(1, 1)
    circuit.ry(np.pi, 0).c_if(1, 1)
    circuit.measure(0, 0)
    schedule = compiled(transpiled(circuit, level), transpile=False)
    assert ideal_distribution(schedule) == pytest.approx({0b00: 0.5, 0b11: 0.5})


def test_qiskit_can_schedule_the_result():
    circuit = QuantumCircuit(3)
    circuit.initialize([0.6, 0.8], 0)
    circuit.cx(0, 1)
    circuit.measure_all()
    padded = transpiled(circuit, 2, scheduling_method="alap")
    assert "delay" in padded.count_ops()
    assert ideal_distribution(compiled(padded, transpile=False)) == pytest.approx({0: 0.36, 3: 0.64})


def target_duration(circuit, target):
    """The longest path in the target's durations, as `estimate_duration` gives it from Qiskit 1.4."""
    free = dict.fromkeys(circuit.qubits, 0.0)
    for item in circuit.data:
        if item.name == "delay":
            seconds = item.params[0] * {"dt": target.dt, "ns": 1e-9}[item.operation.unit]
        else:
            places = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            seconds = 0.0 if item.name == "barrier" else target[item.name][places].duration
        free.update(dict.fromkeys(item.qubits, max(free[qubit] for qubit in item.qubits) + seconds))
    return max(free.values())


@pytest.mark.skipif(IS_QISKIT_1, reason="Qiskit 1.3 has no estimate_duration")
@pytest.mark.parametrize("level", LEVELS)
def test_a_wide_rzz_is_estimated_as_it_plays(level):
    backend, circuit = KPOBackend(num_qubits=2), QuantumCircuit(2)
    circuit.rzz(2.0, 0, 1)
    result = transpile(circuit, backend, optimization_level=level)
    for seconds in (result.estimate_duration(backend.target), backend.compile(result).duration):
        assert seconds == pytest.approx(6.366e-9, rel=1e-4, abs=0)


@settings(max_examples=60)
@given(
    circuits([*NATIVE, "y", "h", "cx"]),
    st.sampled_from(LEVELS),
    st.booleans(),
    st.sampled_from([SCHEDULING_PLUGIN, "alap", "asap"]),
)
def test_the_target_s_durations_are_what_plays(circuit, level, any_rx, scheduling):
    result = transpiled(circuit, level, any_rx=any_rx, scheduling_method=scheduling)
    schedule = compiled(result, any_rx=any_rx, transpile=False)
    estimate = target_duration(result, target_for(circuit.num_qubits, any_rx=any_rx))
    assert estimate == pytest.approx(schedule.duration, rel=1e-4, abs=0)
    assert_plays(schedule, circuit, atol=1e-4, up_to_phase=IS_QISKIT_1 and level >= 2)


@pytest.mark.parametrize("level", LEVELS)
def test_an_unbound_rx_and_a_delay_between_samples_are_estimated_as_they_play(level):
    device = Device.uniform(1, electronics=Electronics(sample_rate_hz=2.4e9))
    library, circuit = TimedLibrary(any_rx=False), QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    circuit.delay(1, 0, "ns")
    target = build_target(device, library)
    stages = {"translation_method": TRANSLATION_PLUGIN, "scheduling_method": SCHEDULING_PLUGIN}
    result = transpile(circuit, target=target, optimization_level=level, **stages).assign_parameters([0.3])
    played = compile_circuit(result, device, library, transpile=False).duration
    assert target_duration(result, target) == pytest.approx(played, rel=1e-9, abs=0)


def test_a_copy_of_the_target_still_tells_which_rx_it_has():
    circuit = QuantumCircuit(1)
    circuit.rx(0.3, 0)
    target = copy.deepcopy(target_for(1, any_rx=False))
    # Qiskit sends a pass manager to its worker processes in this way.
    manager = pickle.loads(pickle.dumps(PassManager(ToNativeGates(target))))
    assert manager.run(circuit).count_ops()["rx"] == 2


def test_entangling_without_couplings_is_refused():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    with pytest.raises(TranspilerError, match="no couplings"):
        PassManager(ToNativeGates(target_for(2, []))).run(circuit)


@pytest.mark.parametrize("level", [1, 2, 3])
def test_an_unbound_phase_between_two_cx_is_one_rzz(level):
    circuit = QuantumCircuit(4)
    for first, second in ((0, 1), (2, 3), (1, 2)):
        circuit.cx(first, second)
        circuit.p(Parameter(f"p{first}"), second)
        circuit.cx(first, second)
    assert transpiled(circuit, level).count_ops() == {"rzz": 3}


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.sampled_from(["cx", "cx", "rz", "p", "h", "fused"]), st.permutations(range(3))),
        max_size=12,
    )
)
def test_fusing_keeps_the_unitary(steps):
    angle, circuit = Parameter("p"), QuantumCircuit(3)
    circuit.rx(angle, 0)
    for index, (name, (first, second, third)) in enumerate(steps):
        phase = ((index + 1) * angle, second)
        gates = {"cx": (first, second), "h": (first,), "rz": phase, "p": phase}
        for each in ("cx", "p", "cx") if name == "fused" else (name,):
            getattr(circuit, each)(*gates[each])
            circuit.s(third)
    fused = with_fused_rzz(circuit)
    assert Operator(fused.assign_parameters([0.3])) == Operator(circuit.assign_parameters([0.3]))
    assert fused.count_ops().get("cx", 0) <= circuit.count_ops().get("cx", 0) - 2 * any(
        n == "fused" for n, _ in steps
    )
