"""`native_cx=True`: the bias-preserving CX in every part of the backend."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Operator, Statevector, average_gate_fidelity, state_fidelity
from qiskit_aer import AerSimulator

from kpo_backend import Device, Electronics, KPOBackend, KPOError, Oscillator
from kpo_backend.pulses.schedule.instructions import Play


def plays(schedule):
    return [(x.pulse.gate, x.oscillators) for x in schedule.all_instructions() if isinstance(x, Play)]


def both_ways():
    circuit = QuantumCircuit(3)
    circuit.rx(1.0, 2)
    circuit.x(1)
    circuit.cx(2, 1)
    circuit.rz(0.7, 1)
    circuit.cx(1, 0)
    circuit.x(0)
    circuit.cx(0, 1)
    circuit.rx(np.pi / 2, 2)
    return circuit


def test_the_default_has_no_cx():
    backend = KPOBackend(num_qubits=3)
    assert not backend.native_cx
    assert "cx" not in backend.target.operation_names
    assert {gate for gate, _ in plays(backend.compile(both_ways()))} == {"rz", "rx", "rzz"}
    with pytest.raises(KPOError, match="native_cx=True"):
        backend.kraus("cx", (0, 1))


def test_the_target_has_cx_in_both_directions_and_follows_the_option():
    backend = KPOBackend(Device.uniform(3, coupling="line"), native_cx=True)
    assert set(backend.target["cx"]) == {(0, 1), (1, 0), (1, 2), (2, 1)}
    assert backend.target["cx"][1, 0].duration == pytest.approx(1 / (2e7 * np.pi), abs=backend.dt)
    assert 0 < backend.target["cx"][1, 0].error < 1e-4
    assert transpile(both_ways(), backend, initial_layout=[0, 1, 2]).count_ops()["cx"] == 3
    assert pickle.loads(pickle.dumps(backend)).native_cx
    backend.set_options(native_cx=False)
    assert "cx" not in backend.target.operation_names


def test_cx_is_played_as_written():
    circuit = QuantumCircuit(3)
    for pair in [(2, 0), (2, 0), (0, 2)]:
        circuit.cx(*pair)
    schedule = KPOBackend(num_qubits=3, native_cx=True).compile(circuit, transpile=False)
    assert plays(schedule) == [("cx", (2, 0)), ("cx", (2, 0)), ("cx", (0, 2))]
    with pytest.raises(KPOError, match="cx acts on oscillators 2 and 0, which are not coupled"):
        KPOBackend(Device.uniform(3, coupling="line"), native_cx=True).compile(circuit, transpile=False)


def test_a_device_without_the_lines_is_refused():
    lines = ("drive", "detuning", "pump", "squeeze", "conditional_detuning")
    device = Device(Device.uniform(2).oscillators, ((0, 1),), electronics=Electronics(lines=lines))
    with pytest.raises(KPOError, match="lacks: conditional_pump;"):
        KPOBackend(device, native_cx=True)
    with pytest.raises(KPOError, match="lacks: conditional_pump;"):
        KPOBackend(device).run(QuantumCircuit(2), native_cx=True)


@pytest.mark.parametrize(
    "options",
    [{"method": "fock"}, {"method": "channel"}, {"method": "fock", "representation": "matrix_product_state"}],
    ids=["fock", "channel", "mps"],
)
def test_each_method_gives_the_circuit_s_outcomes(options):
    circuit = both_ways()
    expected = Statevector(circuit).probabilities()
    circuit.measure_all()
    result = KPOBackend(num_qubits=3, native_cx=True).run(circuit, shots=20_000, seed_simulator=1, **options)
    counts = result.result().get_counts()
    found = np.array([counts.get(f"{value:03b}", 0) for value in range(8)]) / 20_000
    assert found == pytest.approx(expected, abs=0.015)


@pytest.mark.slow
def test_simulate_keeps_the_phases():
    evolution = KPOBackend(num_qubits=3, native_cx=True).simulate(both_ways(), times=9)
    expected = Statevector(both_ways())
    assert state_fidelity(evolution.final_state, expected, validate=False) > 0.998
    assert abs(np.angle(np.vdot(expected.data, evolution.final_state.data))) < 0.02


@pytest.mark.slow
def test_sweeps_and_control_flow():
    backend, angle = KPOBackend(num_qubits=2, native_cx=True), Parameter("a")
    circuit = QuantumCircuit(2)
    circuit.h(1)
    circuit.cx(1, 0)
    circuit.rz(angle, 0)
    (result,) = backend.estimator().run([(circuit, "XX", [[0.4], [2.0]])]).result()
    assert result.data.evs == pytest.approx(np.cos([0.4, 2.0]), abs=5e-3)
    branching = QuantumCircuit(2, 2)
    branching.x(1)
    branching.measure(1, 1)
    with branching.if_test((1, 1)):
        branching.cx(1, 0)
    branching.measure(0, 0)
    assert plays(backend.compile(branching)) == [("cx", (1, 0))]
    for method in ("fock", "channel"):
        assert backend.run(branching, shots=50, seed_simulator=0, method=method).result().get_counts() == {
            "11": 50
        }


@pytest.mark.slow
@pytest.mark.parametrize("pair", [(0, 1), (1, 0)])
def test_channels_put_each_oscillator_s_noise_on_its_own_qubit(pair):
    device = Device((Oscillator(t1=5e-6), Oscillator()), ((0, 1),))
    backend = KPOBackend(device, native_cx=True)
    channel = backend.kraus("cx", pair)
    error = 1 - average_gate_fidelity(channel, Operator(CXGate()))
    assert error == pytest.approx(backend.target["cx"][pair].error, rel=0.02)
    # Loss on the control flips its own phase alone, and loss on the target flips the target's.
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.append(channel, pair)
    circuit.h([0, 1])
    circuit.save_probabilities([1] if pair == (0, 1) else [0], label="target")
    aer = AerSimulator(method="density_matrix")
    flipped = aer.run(circuit).result().data(0)["target"][1]
    assert flipped < 1e-4 if pair == (0, 1) else flipped == pytest.approx(4 / (2e7 * np.pi * 5e-6), rel=0.15)


def probabilities(backend, circuit, **options):
    data = backend.run(circuit.measure_all(inplace=False), **options).result().data(0)
    found = [
        data["probabilities"].get(f"{value:0{circuit.num_qubits}b}", 0)
        for value in range(2**circuit.num_qubits)
    ]
    return np.array(found), data


def random_circuit(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3)
    circuit.rx(np.pi / 2, range(3))
    for name in rng.choice(["cx", "cx", "x", "rz"], 10):
        first, second, _ = rng.permutation(3).tolist()
        getattr(circuit, name)(*{"cx": (first, second), "x": (first,), "rz": (np.pi, first)}[name])
    circuit.cx([0, 1], [1, 0])
    circuit.rx(np.pi / 2, [0, 2])
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_methods_agree_under_unequal_noise(seed):
    circuit = random_circuit(seed)
    device = Device((Oscillator(t1=30e-6), Oscillator(), Oscillator()), ((0, 1), (0, 2), (1, 2)))
    backend = KPOBackend(device, native_cx=True)
    exact, _ = probabilities(backend, circuit, method="fock", representation="density_matrix", levels=6)
    reduced, data = probabilities(backend, circuit, method="channel")
    assert np.abs(exact - reduced).sum() / 2 < data["approximation_error"] < 0.03
    assert np.abs(exact - Statevector(circuit).probabilities()).sum() / 2 < 0.05
    written = backend.noisy_circuit(circuit)
    written.save_probabilities()
    in_aer = AerSimulator(method="density_matrix").run(written).result().data(0)["probabilities"]
    assert in_aer == pytest.approx(reduced, abs=1e-4)


@pytest.mark.slow
def test_a_lost_photon_flips_far_fewer_bits_than_in_the_default_cx():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    device = Device((Oscillator(t1=30e-6), Oscillator(t1=30e-6)), ((0, 1),))
    native, built = (
        1 - probabilities(KPOBackend(device, native_cx=each), circuit)[0][3] for each in (True, False)
    )
    assert native < 1e-4 and built > 2e-3


def test_a_pair_is_taken_in_the_order_that_was_given():
    device = Device([Oscillator(mean_photons=3, t1=1e-5), Oscillator(t1=1e-4)], [(0, 1)])
    assert device.system((1, 0)).mean_photons == (4, 3)
    assert device.noise((1, 0)) == device.noise((0, 1))[::-1] != device.noise((0, 1))
