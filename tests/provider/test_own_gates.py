"""Gates of the user's own, and pulses for some oscillators alone."""

import math
from functools import cache

import numpy as np
import pytest
import qutip
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import (
    CRZGate,
    CXGate,
    CZGate,
    HGate,
    PhaseGate,
    RXGate,
    UnitaryGate,
    XGate,
    iSwapGate,
)
from qiskit.quantum_info import Operator, Statevector, average_gate_fidelity, random_unitary
from qiskit_aer import AerSimulator

from kpo_backend import (
    Device,
    Electronics,
    KPOBackend,
    KPOError,
    Oscillator,
    Pulse,
    PulseLibrary,
    Schedule,
    calibrate,
    error_budget,
    export,
    read_pulse,
    scan_errors,
    score,
)
from kpo_backend.compiler.own_gates import layers_of
from kpo_backend.pulses.schedule.instructions import Play
from tests import reference

ANY = UnitaryGate(random_unitary(2, seed=1))
GATES = {
    "h": (HGate(), 1.5),
    "cz": (CZGate(), 0.5),
    "crz": (CRZGate(1.0), 0.6),
    "any": (ANY, 2.0),
    "p": (PhaseGate(0.5), 0.6),
}


@cache
def pulse_of(name):
    gate, kt = GATES[name]
    return calibrate(gate, kt=kt, target_infidelity=1e-3 if gate.num_qubits == 2 else 1e-5)


def backend_with(*names, device=None, **placing):
    backend = KPOBackend(device or Device.uniform(3))
    for name in names:
        backend.library.add(pulse_of(name), **placing)
    return backend


def played(schedule):
    return [
        (each.pulse.gate, each.oscillators) for each in schedule.all_instructions() if isinstance(each, Play)
    ]


def bell(first=0, second=1):
    circuit = QuantumCircuit(3)
    circuit.h([first, second])
    circuit.cz(first, second)
    circuit.h(second)
    return circuit


@pytest.mark.parametrize(("name", "limit"), [("h", 1e-4), ("cz", 1e-3), ("crz", 1e-3), ("any", 1e-4)])
def test_its_pulse_is_the_gate_in_qutip(name, limit):
    pulse, target = pulse_of(name), Operator(GATES[name][0]).reverse_qargs().data
    found = reference.block_infidelity(reference.qubit_block(pulse, 48 if pulse.width == 1 else 28), target)
    assert found < limit and found == pytest.approx(pulse.infidelity, abs=2e-7, rel=0.01)
    assert score(pulse, GATES[name][0]).infidelity == pytest.approx(found, abs=2e-7, rel=0.01)


@pytest.mark.slow
def test_a_gate_of_many_layers_is_the_gate_in_qutip():
    pulse = calibrate(iSwapGate(), kt=5, target_infidelity=5e-4)
    found = reference.block_infidelity(reference.qubit_block(pulse, 40), Operator(iSwapGate()).data)
    assert found < 5e-4 and found == pytest.approx(pulse.infidelity, rel=0.01)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from([2, 4]), st.integers(0, 100))
def test_the_layers_that_a_search_starts_from_make_the_gate(size, seed):
    gate, circuit = random_unitary(size, seed=seed), QuantumCircuit(size // 2)
    for name, angle, place in (each for layer in layers_of(gate.data) for each in layer):
        getattr(circuit, name)(angle, *place)
    assert Operator(circuit).equiv(gate)


def test_a_circuit_plays_it_whole_and_the_target_lists_it():
    backend = backend_with("h", "cz")
    assert played(backend.compile(bell(), transpile=False)) == [
        ("h", (0,)),
        ("h", (1,)),
        ("cz", (0, 1)),
        ("h", (1,)),
    ]
    assert backend.target["h"][2,].duration == pytest.approx(backend.device.oscillators[0].seconds(1.5))
    assert backend.target["cz"][2, 0].error == pytest.approx(pulse_of("cz").infidelity, rel=1e-4)
    for level in range(4):
        transpiled = transpile(bell(), backend, optimization_level=level, seed_transpiler=1)
        assert sorted(name for name, _ in played(backend.compile(transpiled))) == ["cz", "h", "h", "h"]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.sampled_from([*GATES, "x", "swap", "rx"]), st.permutations(range(3))),
        min_size=3,
        max_size=8,
    ),
    st.booleans(),
    st.booleans(),
)
def test_any_circuit_of_them_ends_in_its_state_through_flips_and_routing(steps, is_line, is_placed):
    device = Device((Oscillator(),) * 3, ((0, 1), (1, 2))) if is_line else None
    backend = backend_with("h", "any", "p", device=device, qubits=[1, 2] if is_placed else None)
    for name in ("cz", "crz"):
        backend.library.add(pulse_of(name), qubits=[2, 1] if is_placed else None)
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, range(3))
    for name, qubits in steps:
        if name in GATES:
            circuit.append(GATES[name][0], qubits[: GATES[name][0].num_qubits])
        else:
            getattr(circuit, name)(*{"x": qubits[:1], "swap": qubits[:2], "rx": (-0.7, qubits[0])}[name])
    overlap = np.vdot(Statevector(circuit).data, backend.simulate(circuit, times=2).final_state.data)
    assert overlap == pytest.approx(1, abs=0.04)


def test_a_schedule_with_flips_does_in_qutip_what_it_simulates():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.append(ANY, [0])
    backend = backend_with("any", device=Device.uniform(1))
    schedule = backend.compile(circuit)
    times = np.linspace(0, schedule.duration, 2001)
    samples = {name: math.tau * values for name, values in schedule.sample(times).items()}
    system = reference.hamiltonian(times, samples, [4.0], [math.tau * 10e6], 48)
    wells = reference.qubit_states(48, 4.0)
    final = qutip.sesolve(system, wells[0], times[[0, -1]], options=reference.OPTIONS).final_state
    assert schedule.final_flips == (0,)
    assert abs(np.vdot(Statevector(circuit).data, [each.overlap(final) for each in wells[::-1]])) > 1 - 1e-4


def test_only_its_own_parameters_play_it_also_in_a_sweep_and_under_a_condition():
    backend, circuit = backend_with("p", "h"), QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.p(0.5, 0)
        circuit.p(0.6, 0)
    assert [name for name, _ in played(backend.compile(circuit, keep_phases=True))] == ["h", "p", "rz"]
    spoiled = KPOBackend(num_qubits=1)
    with pytest.warns(UserWarning, match="infidelity"):
        spoiled.library.add(spoiled.library.reference("rx"), PhaseGate(0.5))
    swept = QuantumCircuit(1)
    swept.p(Parameter("θ"), 0)
    values = spoiled.estimator().run([(swept, "Z", [[0.5], [0.6]])], precision=0).result()[0].data.evs
    assert values == pytest.approx([0, 1], abs=0.02)


def test_qubits_give_a_pulse_to_some_oscillators_alone(tmp_path):
    backend, slow = backend_with("h", qubits=[1]), calibrate("rz", math.pi, kt=0.8, effort=0)
    backend.library.add(slow, qubits=[2])
    backend.library.save(tmp_path / "library.json")
    circuit = QuantumCircuit(3)
    circuit.h([0, 1])
    circuit.rz(1.0, [1, 2])
    for each in (backend, KPOBackend(backend.device, pulses=PulseLibrary.load(tmp_path / "library.json"))):
        plays = each.compile(circuit).instructions
        assert [own.oscillators for own in plays if own.pulse.gate == "h"] == [(1,)]
        assert {own.oscillators: own.pulse.kt for own in plays if own.pulse.gate == "rz"} == {
            (0,): 0.5,
            (1,): 0.5,
            (2,): 0.8,
        }
        assert list(each.target["h"]) == [(1,)]
        assert each.target["rz"][2,].duration > 1.5 * each.target["rz"][0,].duration
    with pytest.raises(KPOError, match=r"no pulse was added for h on oscillators \[0\]"):
        backend.compile(circuit, transpile=False)
    with pytest.raises(KPOError, match=r"added for qubits \[2\]"):
        KPOBackend(Device.uniform(2), pulses=backend.library)


def test_a_stim_circuit_plays_it_where_it_was_added():
    backend = KPOBackend(num_qubits=2)
    with pytest.warns(UserWarning, match="infidelity"):
        backend.library.add(pulse_of("p"), HGate(), qubits=[1])
    events, _ = backend.sample_stim(
        stim.Circuit("H 0 1 0 1\nM 0 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]"), 2000, seed=1
    )
    assert events[:, 0].mean() < 0.02 and events[:, 1].mean() > 0.3


def test_it_is_profiled_drawn_saved_and_run_by_aer(tmp_path):
    backend, circuit = backend_with("h", "cz", device=Device.uniform(3, t1=20e-6)), bell()
    circuit.measure_all()
    schedule = backend.compile(circuit)
    profile = backend.profile(schedule)
    assert {"h", "cz"} <= set(profile.by_gate) and abs(profile.table()[-1]["error"]) < 0.15 * profile.total
    assert "H pulse" in [each.get_text() for each in schedule.draw().legends[0].get_texts()]
    profile.draw(), profile.save_page(tmp_path / "page.html"), backend.simulate(schedule, times=5).draw()
    schedule.save(tmp_path / "schedule.json")
    assert Schedule.load(tmp_path / "schedule.json") == schedule
    counts = (
        AerSimulator(noise_model=backend.noise_model())
        .run(circuit, shots=20_000, seed_simulator=1)
        .result()
        .get_counts()
    )
    assert 1 - (counts["000"] + counts["011"]) / 20_000 == pytest.approx(profile.total, rel=0.25)
    error = 1 - average_gate_fidelity(backend.kraus("h", 0), HGate())
    assert error == pytest.approx(error_budget(pulse_of("h"), backend.device).total, rel=0.25)
    assert scan_errors(pulse_of("h"), {"gain": [0.01]}).nominal < 1e-5


@pytest.mark.parametrize("suffix", ["npz", "csv"])
@pytest.mark.parametrize(("name", "qubits"), [("h", (1,)), ("crz", (1, 0))])
def test_its_samples_read_back_as_the_same_gate(tmp_path, suffix, name, qubits):
    device, path = Device.uniform(2), tmp_path / f"pulse.{suffix}"
    export(pulse_of(name), path, device=device, qubits=qubits)
    read = read_pulse(path, device)
    assert read.definition == pulse_of(name).definition and score(read).infidelity < 1e-3


def test_an_own_x_or_cx_takes_the_place_of_the_usual_one():
    backend, circuit = KPOBackend(num_qubits=2), QuantumCircuit(2)
    backend.library.add(calibrate(XGate(), kt=1.5, target_infidelity=1e-4), qubits=[0])
    backend.library.add(PulseLibrary().pulse("cx"), CXGate())
    circuit.x([0, 1])
    circuit.cx(1, 0)
    assert played(backend.compile(transpile(circuit, backend, optimization_level=0))) == [
        ("x", (0,)),
        ("cx", (1, 0)),
    ]
    assert (backend.target["x"][0,].duration > 0, backend.target["x"][1,].duration) == (True, 0)


def test_a_circuit_stays_native_where_an_own_x_is_absent_and_flips_stay_free():
    backend, circuit = KPOBackend(num_qubits=2), QuantumCircuit(2)
    backend.library.add(calibrate(XGate(), kt=1.5, target_infidelity=1e-4), qubits=[1])
    circuit.x(0)
    circuit.rz(1.0, 0)
    circuit.rz(-1.0, 0)
    assert played(backend.compile(circuit, transpile=False)) == [("rz", (0,))] * 2
    circuit.y(1)
    transpiled = transpile(circuit, backend, optimization_level=1, initial_layout=[0, 1])
    assert played(backend.compile(transpiled)) == [("rz", (1,))] and Operator(transpiled) == Operator(circuit)
    assert backend.library.pulse("x", qubits=[1]).kt == 1.5


def test_channels_choose_the_lines_and_qiskits_rx_is_the_native_one():
    pulse = calibrate(RXGate(1.0), kt=1, channels=["detuning", "pump[0]"], target_infidelity=1e-5)
    assert (pulse.gate, pulse.angle, pulse.definition, len(pulse.tracks)) == ("rx", 1.0, None, 3)
    assert reference.infidelity(pulse, cutoff=48) < 1e-5
    assert Pulse.from_samples({"drive[0]": [0.1]}, 1, gate=HGate()).gate == "h"


@pytest.mark.slow
def test_electronics_and_unequal_oscillators_play_it_too():
    electronics = Electronics(sample_rate_hz=2.4e9, bandwidth_hz=700e6)
    device = Device(
        (Oscillator(), Oscillator(kerr_hz=12e6, mean_photons=3.0)), ((0, 1),), electronics=electronics
    )
    for gate, kt, qubits in ((HGate(), 2.0, (1,)), (CRZGate(1.0), 0.9, (1, 0))):
        pulse = calibrate(gate, kt=kt, device=device, qubits=qubits, target_infidelity=1e-3)
        block = reference.qubit_block(pulse, 48 if pulse.width == 1 else 28)
        assert reference.block_infidelity(block, Operator(gate).reverse_qargs().data) < 1.05e-3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: calibrate(np.eye(8)), "one or two qubits"),
        (lambda: calibrate([[1, 0], [0, 0.9]]), "unitary"),
        (lambda: calibrate(PhaseGate(Parameter("θ"))), "bound"),
        (lambda: calibrate(Gate("opaque", 1, [])), "a unitary"),
        (lambda: calibrate(HGate(), 1.0), "own angle"),
        (lambda: calibrate(HGate(), method="adiabatic"), "use 'sta'"),
        (lambda: calibrate(HGate(), channels=["pump"]), "photon parity"),
        (lambda: calibrate(HGate(), channels=["drive[1]"]), "no channel"),
        (lambda: calibrate("prepare", channels=["pump"]), "vacuum"),
        (lambda: PulseLibrary().pulse(HGate()), "no pulse was added"),
        (lambda: PulseLibrary().add(pulse_of("cz"), qubits=[0]), "a pair"),
        (lambda: PulseLibrary().add(pulse_of("h"), qubits=[-1]), "oscillators"),
        (
            lambda: backend_with("h", device=Device.uniform(1, mean_photons=3)).compile(QuantumCircuit(1)),
            "made for",
        ),
    ],
)
def test_what_cannot_be_served_is_refused(call, cause):
    with pytest.raises(KPOError, match=cause):
        call()
