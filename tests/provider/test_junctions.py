"""Pulses, runs, budgets and files on a device with junctions."""

import json
import math
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from qiskit import QuantumCircuit

from kpo_backend import (
    Device,
    Electronics,
    KPOBackend,
    KPOError,
    Pulse,
    PulseLibrary,
    ResourceError,
    Schedule,
    Squid,
    calibrate,
    device_budget,
    error_budget,
    export,
    noisy_infidelity,
    read_pulse,
    scan_errors,
    score,
)
from kpo_backend.cli import main
from kpo_backend.control.scoring import verdict_on
from tests.junction_devices import SNAILS, SQUIDS, changed, squid

HALF = math.pi / 2
ONE = Device([squid()])
EXAMPLES = files("kpo_backend") / "examples"


@pytest.fixture(scope="module")
def rx():
    return PulseLibrary().reference("rx", ONE.system([0]))


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    return circuit


def train(count):
    circuit = QuantumCircuit(1)
    for _ in range(count):
        circuit.rx(HALF, 0)
        circuit.barrier()
    circuit.measure_all()
    return circuit


def test_the_sets_rx_is_repaired_at_its_own_duration(rx):
    scored = score(rx)
    assert rx.kt == 1 and rx.infidelity < 1e-4 and scored.infidelity == pytest.approx(rx.infidelity, rel=1e-2)
    assert score(rx, device=Device.uniform(1)).infidelity > 0.01
    assert noisy_infidelity(rx, 0.0) == pytest.approx(rx.infidelity, rel=1e-2)
    assert scan_errors(rx).nominal == pytest.approx(rx.infidelity, rel=1e-2)


def test_a_long_train_turns_as_far_as_on_the_whole_circuit(rx):
    verdict = verdict_on(rx)
    whole, effective = (
        abs(np.linalg.matrix_power(each, 101)[1, 0]) ** 2 for each in (verdict.played[0], verdict.simulated)
    )
    found = KPOBackend(ONE).run(train(101)).result().data(0)["probabilities"]["1"]
    assert found == pytest.approx(whole, abs=1e-3) and abs(whole - 0.5) < 0.02 < abs(effective - whole)


def test_a_pulse_for_other_junctions_or_for_none_is_refused(rx):
    other = changed(ONE, junctions=Squid(flux=0.3))
    for pulse, device in [(PulseLibrary().reference("rx"), ONE), (rx, Device.uniform(1)), (rx, other)]:
        library = PulseLibrary()
        library.add(pulse)
        with pytest.raises(KPOError, match=r"was made for .* not for .*calibrate it for this device"):
            KPOBackend(device, pulses=library)
    with pytest.raises(KPOError, match=r"the device has .* a SQUID at flux 0.25"):
        KPOBackend(ONE).run(KPOBackend(Device.uniform(1)).compile(train(1)))


def test_a_pulse_that_the_simulator_would_misjudge_is_scored_but_never_played():
    scored = score(PulseLibrary().reference("rzz"), device=SQUIDS)
    assert scored.infidelity > 3 * scored.effective_infidelity
    for use in (PulseLibrary().add, KPOBackend(SQUIDS).simulate, lambda pulse: error_budget(pulse, SQUIDS)):
        with pytest.raises(
            ResourceError, match=r"on the whole circuit and of .* cannot be simulated or played"
        ):
            use(scored.pulse)
    with pytest.raises(ResourceError, match="cannot be simulated"):
        KPOBackend(ONE).simulate(
            Pulse.from_samples({"drive[0]": [15.0, -15.0] * 20}, 40 * math.pi / 1200, device=ONE)
        )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: KPOBackend(SQUIDS, native_cx=True), "the couplers of a native cx have no circuit"),
        (lambda: calibrate("cx", device=SQUIDS), "the couplers of a native cx have no circuit"),
        (lambda: calibrate("rz", 1.0, method="assisted", device=SNAILS), "SNAIL .* has no detuning line"),
        (lambda: score(PulseLibrary().reference("rx"), device=SNAILS), "SNAIL .* has no detuning line"),
        (lambda: score(PulseLibrary().reference("rx"), qubits=[0]), "give the device too"),
    ],
)
def test_what_has_no_circuit_is_refused_by_name(call, cause):
    with pytest.raises(KPOError, match=cause):
        call()


def test_scoring_on_a_device_takes_its_oscillator_and_its_electronics():
    pulse, electronics = PulseLibrary().reference("rx"), Electronics(sample_rate_hz=2.4e9, bandwidth_hz=700e6)
    assert score(pulse, device=SQUIDS, qubits=[1]).infidelity < 0.8 * score(pulse, device=SQUIDS).infidelity
    assert score(pulse, device=Device.uniform(1)).infidelity == pytest.approx(pulse.infidelity, rel=1e-3)
    device = Device.uniform(1, electronics=electronics)
    shapes = {name: lambda t, name=name: pulse.sample([t])[name][0] for name in pulse.sample([0])}
    by_hand = score(Pulse.from_functions(shapes, pulse.kt, device=device), "rx", HALF)
    assert score(pulse, device=device).infidelity == pytest.approx(by_hand.infidelity, rel=1e-3)
    assert by_hand.infidelity > 2 * pulse.infidelity


def test_a_budget_tells_what_the_junctions_add(rx):
    device = changed(ONE, t1=50e-6)
    failed, repaired = (
        error_budget(each, device)
        for each in (score(PulseLibrary().reference("rx"), device=device).pulse, rx)
    )
    assert (failed.junctions, failed.coherent + failed.leakage) == pytest.approx((0.113, 1.67e-4), rel=0.01)
    assert 0 <= repaired.junctions < 1e-4 and "junctions" in str(repaired)
    assert sum(repaired.parts.values()) == pytest.approx(repaired.total, rel=1e-3)
    assert repaired.total == pytest.approx(noisy_infidelity(rx, device.noise([0])), rel=1e-3)
    assert "junctions" not in error_budget(PulseLibrary().reference("rz"), Device.uniform(1)).parts


def test_files_keep_the_junctions(rx, tmp_path):
    library = PulseLibrary()
    library.add(rx)
    library.save(tmp_path / "pulses.json")
    backend = KPOBackend(ONE, pulses=PulseLibrary.load(tmp_path / "pulses.json"))
    schedule = backend.compile(train(1))
    schedule.save(tmp_path / "schedule.json")
    assert Schedule.load(tmp_path / "schedule.json") == schedule
    assert PulseLibrary().reference("rx", ONE.system([0])).origin == "cached"


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_an_export_has_the_flux_that_plays_the_pulse(rx, tmp_path, suffix):
    written = export(rx, tmp_path / f"rx.{suffix}", device=ONE)
    bias, pump = written.flux["flux_bias[0]"], written.flux["flux_pump[0]"]
    # ω goes as √cos πΦ, and the pump's envelope is an eighth of its swing.
    per_flux = -6e9 * math.pi * math.tan(math.pi / 4) / 2
    assert (bias - 0.25) * per_flux == pytest.approx(written.channels["detuning[0]"].real, rel=0.01)
    assert pump * per_flux / 4 == pytest.approx(20e6 + written.channels["pump[0]"], rel=0.01)
    if suffix == "npz":
        assert np.load(tmp_path / "rx.npz")["flux_pump[0]"] == pytest.approx(pump)
    else:
        assert "flux_bias[0] (Phi0),flux_pump[0] I (Phi0)" in (tmp_path / "rx.csv").read_text()
    assert score(read_pulse(tmp_path / f"rx.{suffix}", ONE)).infidelity < 2 * rx.infidelity


@pytest.mark.parametrize("suffix", ["npz", "csv", "qasm"])
def test_an_export_says_whether_it_is_for_an_ideal_oscillator(tmp_path, capsys, suffix):
    path, rate = tmp_path / f"rz.{suffix}", ["--sample-rate", "50GS/s"]
    scale = ["--full-scale", "300MHz"] * (suffix == "qasm")
    for device, is_ideal in (([], True), (["-d", str(EXAMPLES / "squids.toml")], False)):
        assert main(["export", "--gate", "rz", "-o", str(path), *rate, *scale, *device]) == 0
        text = str(dict(np.load(path))) if suffix == "npz" else path.read_text()
        assert ["ideal Kerr oscillator" in each for each in (text, capsys.readouterr().out)] == [is_ideal] * 2
        assert ("flux quanta" in text) != is_ideal


def test_the_command_prints_the_fitted_circuit(capsys):
    assert main(["device", str(EXAMPLES / "squids.toml")]) == 0
    printed = capsys.readouterr().out
    assert all(
        text in printed for text in ("9.9626 MHz", "453.19 GHz", "-830.2 kHz", "-797.4 kHz", "0.00847 Φ₀")
    )
    assert main(["device", str(EXAMPLES / "snails.toml"), "--json"]) == 0
    circuit = json.loads(capsys.readouterr().out)["oscillators"][0]["circuit"]
    assert circuit["charging_energy_hz"] == pytest.approx(5.5116e6, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("qubit", [0, 1])
def test_a_snail_plays_rx_on_its_pump(qubit):
    pulse = calibrate("rx", HALF, kt=1.5, device=SNAILS, qubits=[qubit])
    assert pulse.lines == ("pump",) and score(pulse).infidelity < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "gate", "limit", "longest"),
    [
        ("sta", "rz", 1e-3, 0.6),
        ("sta", "rx", 1e-3, 1.0),
        ("sta", "rzz", 1e-3, 0.3),
        ("assisted", "rz", 2e-4, 0.3),
        ("assisted", "rx", 2e-4, 0.9),
        ("assisted", "rzz", 2e-4, 0.375),
    ],
)
def test_a_set_meets_its_limit_on_the_whole_circuit_at_every_angle(method, gate, limit, longest):
    library, system = PulseLibrary(method), SQUIDS.system(range(len(gate) - 1))
    for share in (1e-3, 0.013, 0.29, 0.5, 0.77, 0.993, 1):
        pulse = library.pulse(gate, share * math.pi / (len(gate) - 1), system)
        scored = score(pulse)
        assert pulse.kt <= longest and scored.infidelity < limit
        assert pulse.infidelity == pytest.approx(scored.infidelity, rel=0.1, abs=3e-6)
        assert scored.effective_infidelity == pytest.approx(scored.infidelity, rel=0.2, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("device", [SQUIDS, SNAILS])
def test_a_bell_circuit_runs_and_its_noise_is_that_of_kerr_cats(device):
    chances = KPOBackend(device).run(bell()).result().data(0)["probabilities"]
    assert (chances["00"], chances["11"]) == pytest.approx((0.5, 0.5), abs=3e-3)
    wrong = []
    for each in (device, changed(device, junctions=None)):
        lossy = replace(changed(each, t1=20e-6), electronics=Electronics(lines=device.system([0]).lines))
        chances = KPOBackend(lossy).run(bell()).result().data(0)["probabilities"]
        wrong.append(chances["01"] + chances["10"])
    assert wrong[0] == pytest.approx(wrong[1], rel=0.2) and wrong[0] > 3e-3


@pytest.mark.slow
def test_electronics_tolerances_and_best_durations_follow_the_junctions():
    electronics = Electronics(sample_rate_hz=2.4e9, bandwidth_hz=700e6)
    device = replace(changed(ONE, t1=20e-6), electronics=electronics)
    budget = device_budget(device)
    assert [each.name for each in budget.gates] == ["rz", "rx"] and "Kerr gate is not modelled" in str(budget)
    assert all(each.budget.junctions < 1e-4 and each.budget.total < 4e-3 for each in budget.gates)
    robust = calibrate("rz", math.pi, kt=1.0, device=device, tolerances={"gain": 0.01}, effort=0)
    assert robust.infidelity < robust.worst_infidelity < 1e-3


@pytest.mark.slow
def test_stim_noise_follows_the_junctions():
    stim = pytest.importorskip("stim")
    circuit = stim.Circuit("RX 0 1\nCZ 0 1\nTICK\nCZ 0 1\nMX 0\nDETECTOR rec[-1]")
    chances = [
        KPOBackend(changed(SQUIDS, t1=20e-6, **each))
        .noisy_stim(circuit)
        .detector_error_model(approximate_disjoint_errors=True)[0]
        .args_copy()[0]
        for each in ({}, {"junctions": None})
    ]
    assert chances[0] == pytest.approx(chances[1], rel=0.3) and chances[0] != pytest.approx(
        chances[1], rel=1e-5
    )
