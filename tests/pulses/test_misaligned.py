import math

import numpy as np
import pytest

from kpo_backend import (
    Device,
    KPOError,
    Pulse,
    PulseLibrary,
    Tolerances,
    calibrate,
    map_errors,
    scan_errors,
    score,
)
from kpo_backend.model.deviation import Deviation
from tests.lines_reference import misaligned_infidelity

RX = PulseLibrary().reference("rx")
# No symmetry in time, so that a late line and an early one differ, as do the two signs of a phase.
LOPSIDED = Pulse.from_functions(
    {
        "drive[0]": lambda t: (1 + 2j * t) * math.sin(math.pi * t) ** 2,
        "pump[0]": lambda t: 3j * t * math.sin(math.pi * t) ** 2,
        "detuning[0]": lambda t: -4 * (1 - t) * math.sin(math.pi * t) ** 2,
    },
    1.0,
    gate="rz",
    angle=math.pi,
    mean_photons=2.0,
)


@pytest.mark.parametrize(("delay", "phase"), [(0.05, 0.0), (-0.05, 0.0), (0.03, -0.3)])
def test_a_late_or_turned_line_agrees_with_qutip(delay, phase):
    deviation = Deviation(skew=delay, phase=phase, late_line="pump", turned_line="pump")
    expected = misaligned_infidelity(LOPSIDED, "pump", delay=delay, phase=phase, cutoff=30)
    assert abs(expected - score(LOPSIDED).infidelity) > 1e-3
    assert score(LOPSIDED, deviation=deviation).infidelity == pytest.approx(expected, abs=2e-6)


def test_a_symmetric_pulse_is_solved_whole_under_a_skew():
    expected = misaligned_infidelity(RX, "pump", delay=0.008, cutoff=60)
    assert expected > 30 * RX.infidelity
    assert scan_errors(RX, {"skew": 0.008}, points=2).infidelities["skew"] == pytest.approx(
        [expected] * 2, rel=1e-3
    )


@pytest.mark.slow
def test_a_turned_exchange_is_not_taken_for_symmetric_between_its_oscillators():
    pulse = calibrate("rzz", 1.0, kt=0.6, method="adiabatic", coupling="exchange", mean_photons=1.5)
    expected = misaligned_infidelity(pulse, "exchange", phase=0.4, cutoff=18)
    assert score(pulse, deviation=Deviation(phase=0.4)).infidelity == pytest.approx(expected, rel=1e-4)


def test_held_samples_that_are_late_by_a_whole_one_are_the_shifted_samples():
    first, second = [0.3, 1.0, 0.6], [2j, -1.0, 1j]
    pulse = Pulse.from_samples({"drive[0]": first, "pump[0]": second}, 0.3, gate="rz", angle=1.0)
    shifted = Pulse.from_samples(
        {"drive[0]": [*first, 0], "pump[0]": [0, *second]}, 0.4, gate="rz", angle=1.0
    )
    np.testing.assert_allclose(
        score(pulse, deviation=Deviation(skew=0.1)).block, score(shifted).block, atol=1e-7
    )


def test_a_scan_takes_the_line_that_is_harmed_most():
    each = [
        score(LOPSIDED, deviation=Deviation(skew=0.05, late_line=line)).infidelity for line in LOPSIDED.lines
    ]
    assert max(each) > 1.01 * min(each)
    assert scan_errors(LOPSIDED, {"skew": [0.05]}).worst == pytest.approx(max(each), rel=1e-5)


def test_a_pulse_on_one_line_has_no_skew():
    scan = scan_errors(PulseLibrary().reference("rz"), {"skew": 0.1}, points=3)
    assert scan.worst == scan.nominal


def test_a_device_gives_a_scan_its_units():
    device = Device.uniform(1, tolerances=Tolerances(skew=1e-10, phase=math.pi / 60, detuning_hz=2e5))
    typed = scan_errors(RX, {"skew": "0.1 ns", "phase": "3°", "detuning": "200 kHz"}, device=device, points=2)
    assert typed.sizes["skew"][1] == pytest.approx(math.tau * 1e-3)
    assert typed.sizes["detuning"] == (-0.02, 0.02)
    assert typed.worst == pytest.approx(scan_errors(RX, device.tolerances, device=device, points=2).worst)
    assert all(size in str(typed) for size in ("+100 ps", "+3°", "+0.2 MHz"))
    assert [axes.get_xlabel() for axes in typed.draw().axes] == ["skew (ps)", "phase (°)", "detuning (MHz)"]
    both = map_errors(RX, {"skew": ["0 ps", "100 ps"], "phase": [0, 0.05]}, device=device)
    together = score(RX, deviation=Deviation(skew=math.tau * 1e-3, phase=0.05))
    assert both.infidelities[1][1] == pytest.approx(together.infidelity, rel=1e-5)


@pytest.mark.parametrize(
    ("errors", "cause"),
    [
        ({"skew": "100 ps"}, "needs a device"),
        ({"skew": 1e-10}, "looks like seconds"),
        ({"phase": 3}, "in radians"),
        (Tolerances(gain=0.01), "give the device"),
    ],
)
def test_a_size_in_the_wrong_unit_is_refused(errors, cause):
    with pytest.raises(KPOError, match=cause):
        scan_errors(RX, errors)
    with pytest.raises(KPOError, match=cause):
        calibrate("rx", 1.0, tolerances=errors)
