"""Detuned, cooled and measured cats through the backend, against QuTiP."""

import math
import warnings

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from kpo_backend import (
    Device,
    KPOBackend,
    KPOError,
    Oscillator,
    PulseLibrary,
    Schedule,
    calibrate,
    error_budget,
    noisy_infidelity,
)
from kpo_backend.pulses.schedule.instructions import Play
from tests import detuned_reference

K = math.tau * 10e6
METHODS = ["fock", "channel"]


def waiting(kt, before=(), after=()):
    circuit = QuantumCircuit(1, 1)
    for gate, angle in before:
        getattr(circuit, gate)(angle, 0)
    circuit.delay(kt / K, 0, unit="s")
    for gate, angle in after:
        getattr(circuit, gate)(angle, 0)
    circuit.measure(0, 0)
    return circuit


def chance_of_one(backend, circuit, **options):
    return backend.run(circuit, shots=1, **options).result().data()["probabilities"].get("1", 0.0)


def pulses_of(schedule):
    return [item.pulse for item in schedule.instructions if isinstance(item, Play)]


@pytest.mark.parametrize("method", METHODS)
def test_split_cats_turn_while_they_wait_and_compile_says_so(method):
    backend, circuit = KPOBackend(Device.uniform(1, detuning_hz=5e6)), waiting(2000.0)
    with pytest.warns(UserWarning, match="oscillator 0 are split.*0.82 rad"):
        chance, summary = chance_of_one(backend, circuit, method=method), backend.compile(circuit).summary()
    assert chance == pytest.approx(math.sin(4.09e-4 * 1000) ** 2, rel=1e-3)
    assert summary.estimated_error == pytest.approx(chance, rel=1e-3)


def test_a_sweep_on_split_cats_says_so():
    backend, circuit = KPOBackend(Device.uniform(1, detuning_hz=5e6)), QuantumCircuit(1)
    circuit.rz(Parameter("θ"), 0)
    circuit.delay(2000 / K, 0, "s")
    circuit.measure_all()
    with pytest.warns(UserWarning, match="oscillator 0 are split.*0.82 rad"):
        backend.sampler().run([(circuit, [[0.1], [0.2], [0.3]])]).result()


@pytest.mark.parametrize("call", ["run", "simulate", "noisy_circuit"])
def test_a_saved_schedule_on_split_cats_says_so_when_it_is_played(call, tmp_path):
    backend = KPOBackend(Device.uniform(1, detuning_hz=5e6))
    with warnings.catch_warnings(action="ignore"):
        backend.compile(waiting(2000.0)).save(tmp_path / "waiting.json")
    with pytest.warns(UserWarning, match="oscillator 0 are split.*0.82 rad"):
        getattr(backend, call)(Schedule.load(tmp_path / "waiting.json"))


@pytest.mark.parametrize(("detuning_hz", "kt"), [(5e6, 10.0), (10e6, 1e6)])
def test_no_warning_where_the_turn_is_small(detuning_hz, kt):
    backend = KPOBackend(Device.uniform(1, detuning_hz=detuning_hz))
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert chance_of_one(backend, waiting(kt)) < 1e-5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kpo_backend.ApproximationWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lab", [{"cooling": 0.05}, {"detuning": 1.0}])
def test_a_warm_wait_agrees_with_qutip(method, lab):
    hertz = {f"{name}_hz": 10e6 * value for name, value in lab.items()}
    device = Device.uniform(1, mean_photons=2.0, t1=1e3 / K, thermal_population=0.05, **hertz)
    exact = detuned_reference.chance_of_one([3000.0], 22, 2.0, kappa=1e-3, thermal=0.05, **lab)
    assert chance_of_one(KPOBackend(device), waiting(3000.0), method=method) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_measured_time_acts_in_waits_and_pulses(method):
    backend = KPOBackend(Device.uniform(1, bit_flip_time=100 / K))
    assert chance_of_one(backend, waiting(100.0), method=method) == pytest.approx((1 - 1 / math.e) / 2)
    circuit = waiting(0.0, before=[("rz", math.pi)])
    assert chance_of_one(backend, circuit, method=method) == pytest.approx(0.5 / 200, rel=0.02)


def test_a_measured_time_reaches_the_target_and_the_budget():
    device, pulse = Device.uniform(1, bit_flip_time=100 / K), PulseLibrary().reference("rz")
    budget, backend = error_budget(pulse, device), KPOBackend(device)
    # Flips come at half the rate of the decay. Each costs 2/3, and a little more as it leaks in mid-pulse.
    assert 2 / 3 < budget.parts["measured flips"] / (pulse.kt / 200) < 0.7
    flips = budget.px + budget.py - sum(error_budget(pulse, Device.uniform(1)).paulis[each] for each in "XY")
    assert flips == pytest.approx(pulse.kt / 200, rel=0.02)
    assert "measured flips" in str(budget) and not budget.warnings[1:]
    assert backend.target["rz"][0,].error == pytest.approx(budget.total, rel=0.01)
    assert backend.qubit_properties(0).t1 == pytest.approx(100 / K)


def test_cooling_is_off_during_a_pulse():
    pulse, noise = PulseLibrary().reference("rx"), Device.uniform(1, cooling_hz=5e6).noise([0])
    assert noisy_infidelity(pulse, noise) == noisy_infidelity(pulse, 0.0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cats of oscillator")
@pytest.mark.parametrize("lab", [{"cooling": 0.05}, {"detuning": 0.5}])
def test_pulses_and_waits_agree_with_qutip(lab):
    hertz = {f"{name}_hz": 10e6 * value for name, value in lab.items()}
    device = Device.uniform(1, t1=1e3 / K, thermal_population=0.05, bit_flip_time=500 / K, **hertz)
    backend = KPOBackend(device)
    circuit = waiting(30.0, [("rx", math.pi / 2), ("rz", math.pi)], [("rx", math.pi / 2)])
    first, second, third = pulses_of(backend.compile(circuit))
    noise = {"kappa": 1e-3, "thermal": 0.05, "parity": device.noise([0])[0].parity_jumps}
    exact = detuned_reference.chance_of_one([first, second, 30.0, third], 36, 4.0, **noise, **lab)
    assert chance_of_one(backend, circuit, method="fock") == pytest.approx(exact, abs=5e-5)
    assert chance_of_one(backend, circuit, method="channel") == pytest.approx(exact, abs=2e-3)
    run = backend.run(circuit, shots=4000, seed_simulator=1, representation="trajectories")
    assert run.result().get_counts()["1"] / 4000 == pytest.approx(exact, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("detuning", [1.0, 2.0])
@pytest.mark.parametrize(("gate", "qubits"), [("rz", (0,)), ("rx", (0,)), ("rzz", (0, 1))])
def test_the_gates_of_a_detuned_cat(detuning, gate, qubits):
    pulse = PulseLibrary().reference(gate, Device.uniform(2, detuning_hz=detuning * 10e6).system(qubits))
    exact = detuned_reference.infidelity(pulse, [detuning] * len(qubits), 64 if gate != "rzz" else 34)
    assert exact < 1e-3 and pulse.infidelity == pytest.approx(exact, abs=1e-6)


def test_an_unequal_pair_agrees_with_qutip():
    pair = (
        Oscillator(mean_photons=2, detuning_hz=-3e6),
        Oscillator(kerr_hz=12e6, mean_photons=1.5, detuning_hz=12e6),
    )
    pulse = calibrate("rzz", math.pi / 2, kt=1.0, method="adiabatic", device=Device(pair, ((0, 1),)))
    assert pulse.infidelity == pytest.approx(detuned_reference.infidelity(pulse, [-0.3, 1.2], 18), abs=1e-5)


def test_a_schedule_keeps_its_detuning_and_plays_only_there(tmp_path):
    detuned = KPOBackend(Device.uniform(1, detuning_hz=10e6), pulses="adiabatic")
    schedule = detuned.compile(waiting(1.0, [("rz", math.pi)]))
    schedule.save(tmp_path / "schedule.json")
    assert Schedule.load(tmp_path / "schedule.json") == schedule
    assert pulses_of(schedule)[0].system.detunings == (1.0,)
    with pytest.raises(KPOError, match=r"made for .* a detuning of 10000000 Hz"):
        KPOBackend(num_qubits=1).run(schedule).result()
    with pytest.raises(KPOError, match="Δ = 1 K"):
        error_budget(PulseLibrary().reference("rz"), detuned.device)


def test_the_cx_is_refused_on_detuned_cats():
    device, circuit = Device.uniform(2, detuning_hz=10e6), QuantumCircuit(2)
    circuit.cx(0, 1)
    with pytest.raises(KPOError, match="CX is not available on detuned cats"):
        calibrate("cx", kt=1.0, device=device)
    with pytest.raises(KPOError, match="CX is not available on detuned cats"):
        KPOBackend(device, native_cx=True).compile(circuit)


def test_a_search_stops_once_split_cats_turn_too_far():
    system = Device.uniform(1, mean_photons=2.0, detuning_hz=-10e6).system([0])
    with pytest.raises(KPOError, match="the cats are split by"):
        PulseLibrary("adiabatic").reference("rz", system)
    with pytest.warns(UserWarning, match="the best rz pulse has an infidelity"):
        PulseLibrary("adiabatic", durations={"rz": 1.3}).reference("rz", system)


@pytest.mark.filterwarnings("ignore:at α² = 4 and Δ = 0.5 K the cats are split")
@pytest.mark.parametrize(
    ("lab", "flips"),
    [
        ({"bit_flip_time": 1000 / K}, (1 - 1 / math.e) / 2),
        ({"detuning_hz": 5e6}, math.sin(4.09e-4 * 500) ** 2),
        ({"t1": 1e3 / K, "thermal_population": 0.05, "cooling_hz": 5e5}, -math.expm1(-1 / 30.88) / 2),
    ],
)
def test_a_wait_in_a_stim_circuit_flips_at_the_labs_rate(lab, flips):
    stim = pytest.importorskip("stim")
    backend = KPOBackend(Device.uniform(1, readout_duration=1000 / K, **lab))
    x, y, _ = backend.noisy_stim(stim.Circuit("M 0"))[1].gate_args_copy()
    assert x + y == pytest.approx(flips, rel=2e-3)
