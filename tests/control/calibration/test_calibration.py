import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import qutip

from kpo_backend import CalibrationError, Device, Electronics, KPOError, Oscillator, calibrate, score
from tests import reference

QUARTER = math.pi / 2
LAB = Device.uniform(
    2,
    kerr_hz=13.4e6,
    mean_photons=2.6,
    electronics=Electronics(sample_rate_hz=2.4e9, bandwidth_hz=500e6, max_amplitude_hz=150e6),
)


def assert_confirmed(pulse, limit, max_amplitude=20):
    cutoff = max(score(pulse).fock_cutoff, 100 if pulse.width == 1 else 40)
    confirmed = reference.infidelity(pulse, cutoff=cutoff)
    assert confirmed < limit
    assert pulse.infidelity == pytest.approx(confirmed, rel=1e-3, abs=2e-8)
    values = np.array(list(pulse.sample(np.linspace(0, pulse.kt, 20001)).values()))
    assert np.abs(values.view(float)).max() <= max_amplitude


@pytest.mark.parametrize(
    ("gate", "angle", "method", "kt", "limit"),
    [
        ("rz", math.pi, "assisted", 0.1, 1e-3),
        ("rz", math.pi, "assisted", 0.075, 1e-3),
        ("rx", QUARTER, "assisted", 0.45, 1e-3),
        pytest.param("rx", QUARTER, "assisted", 0.425, 1e-3, marks=pytest.mark.slow),
        ("rx", QUARTER, "sta", 0.7, 1e-5),
        pytest.param("rzz", QUARTER, "assisted", 0.15, 1e-3, marks=pytest.mark.slow),
        pytest.param("rzz", QUARTER, "assisted", 0.075, 1e-3, marks=pytest.mark.slow),
    ],
)
def test_gates_faster_than_the_papers(gate, angle, method, kt, limit):
    assert_confirmed(calibrate(gate, angle, kt=kt, method=method), limit)


@pytest.mark.parametrize(
    ("gate", "angle", "kt"),
    [("rz", math.pi, 0.5), ("rzz", QUARTER, 0.2), pytest.param("rx", QUARTER, 1, marks=pytest.mark.slow)],
)
def test_the_search_needs_no_stored_pulse(gate, angle, kt, monkeypatch):
    monkeypatch.setattr("kpo_backend.control.calibration.starts.stored_entries", None)
    assert_confirmed(calibrate(gate, angle, kt=kt, warm_start=False), 1e-3)


@pytest.mark.slow
def test_the_global_search_finds_a_fast_rx_from_nothing():
    assert_confirmed(calibrate("rx", QUARTER, kt=0.6, warm_start=False), 1e-3)


@pytest.mark.parametrize(
    ("gate", "angle", "kt"),
    [
        ("rz", -1.0, 0.5),
        ("rzz", -0.4, 0.3),
        ("rx", 0.7, 1),
        pytest.param("rx", -1, 1, marks=pytest.mark.slow),
    ],
)
def test_any_angle_can_be_calibrated(gate, angle, kt):
    assert_confirmed(calibrate(gate, angle, kt=kt), 1e-3)


def test_options_shape_the_pulse():
    pulse = calibrate("rzz", QUARTER, kt=0.7, coupling="exchange", harmonics=2, max_amplitude=0.5)
    assert_confirmed(pulse, 1e-3, max_amplitude=0.5)
    assert set(pulse.sample([0.0])) == {"exchange[0,1]", "squeeze[0,1]"}
    assert [len(track.waveform.coefficients) for track in pulse.tracks] == [4, 2]


def test_a_seed_gives_one_result_with_any_executor():
    options = {"kt": 0.8, "method": "shaped", "harmonics": 2, "warm_start": False, "effort": 0.3, "seed": 5}
    with ThreadPoolExecutor(3) as pool:
        assert calibrate("rx", QUARTER, executor=pool, **options) == calibrate("rx", QUARTER, **options)


@pytest.mark.slow
def test_the_shortest_gate_meets_its_target_and_a_shorter_one_does_not():
    pulse = calibrate("rz", math.pi, target_infidelity=1e-4, harmonics=4)
    assert_confirmed(pulse, 1e-4)
    with pytest.raises(CalibrationError, match=r"reached an infidelity of 1\.\d+e-04"):
        calibrate("rz", math.pi, kt=pulse.kt - 0.05, target_infidelity=1e-4, harmonics=4)


def test_rzz_between_unequal_oscillators():
    pair = Oscillator(kerr_hz=10e6, mean_photons=3), Oscillator(kerr_hz=12e6, mean_photons=4)
    assert_confirmed(calibrate("rzz", QUARTER, kt=0.5, device=Device(pair, [(0, 1)])), 1e-3)


@pytest.mark.parametrize("kt", [0.53, 0.6, 0.7, 1.0])
def test_a_stored_pulse_that_slow_electronics_cannot_follow_does_not_mislead_the_search(kt):
    pair = Oscillator(kerr_hz=4.2e6, mean_photons=3), Oscillator(kerr_hz=5.2e6, mean_photons=2.2)
    slow = Electronics(sample_rate_hz=5e8, bandwidth_hz=1e8, max_amplitude_hz=3e7)
    options = {"kt": kt, "device": Device(pair, [(0, 1)], electronics=slow), "effort": 0}
    cold = calibrate("rzz", QUARTER, warm_start=False, **options)
    assert calibrate("rzz", QUARTER, **options).infidelity < 1.1 * cold.infidelity


@pytest.mark.slow
def test_a_robust_rx_reports_its_true_worst_case():
    tolerances = {"detuning": 0.05, "gain": 0.01}
    pulse = calibrate("rx", QUARTER, kt=1.0, method="assisted", tolerances=tolerances, target_infidelity=3e-4)
    blocks = [reference.qubit_block(pulse, extra=shift * qutip.num(64)) for shift in (-0.05, 0, 0.05)]
    blocks += [reference.qubit_block(pulse.scaled(gain)) for gain in (0.99, 1.01)]
    worst = max(reference.block_infidelity(block, reference.ideal("rx", QUARTER)) for block in blocks)
    assert worst < 3e-4
    assert pulse.worst_infidelity == pytest.approx(worst, rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"kt": 0.1}, {"kt": 0.6, "target_infidelity": 3e-3, "harmonics": 2, "effort": 0}]
)
def test_what_the_electronics_cannot_meet_is_refused_with_what_they_can(options):
    with pytest.raises(KPOError, match="nearest") as refusal:
        calibrate("rz", math.pi, device=LAB, **options)
    kt = refusal.value.nearest_kt
    assert str(refusal.value).endswith(f"KT {kt:g}")
    pulse = calibrate("rz", math.pi, device=LAB, **options | {"kt": kt})
    samples = LAB.oscillators[0].seconds(pulse.kt) * 2.4e9
    assert samples == pytest.approx(round(samples), abs=1e-6)
    assert pulse.peak_amplitude * 13.4e6 <= 150e6


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"gate": "cz"}, "'rz', 'rx', 'rzz'"),
        ({"angle": math.nan}, "angle"),
        ({"kt": 8e-9}, "1/K"),
        ({"method": "grape"}, "'sta'"),
        ({"mean_photons": 100}, "mean_photons"),
        ({"harmonics": 0}, "harmonics"),
        ({"coupling": "squeeze"}, "coupling"),
        ({"qubits": (0,)}, "device"),
        ({"tolerances": {"drift": 0.1}}, "'detuning'"),
        ({"device": LAB, "max_amplitude": 20}, "11.194 K"),
        (
            {"device": Device.uniform(1, electronics=Electronics(lines=("drive",))), "method": "assisted"},
            "line",
        ),
        ({"method": "adiabatic", "kt": 0.01}, "above the limit"),
    ],
)
def test_bad_requests_name_their_cause(arguments, cause):
    with pytest.raises(KPOError, match=cause):
        calibrate(**{"gate": "rz", "angle": math.pi, "kt": 0.5} | arguments)
