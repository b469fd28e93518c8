import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from kpo_backend.analysis.kerr_gate import kerr_gate
from kpo_backend.analysis.robustness import map_errors, scan_errors
from kpo_backend.control.calibration import calibrate
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError
from kpo_backend.plotting.robustness import draw_scan
from tests import reference
from tests.analysis.lab_support import strict_json


def qutip_infidelity(pulse, cutoff, detuning=0.0, kerr=0.0, pump=0.0, gain=0.0):
    system = pulse.system
    extra = sum(
        k * (detuning * a.dag() * a - kerr / 2 * a.dag() ** 2 * a**2 + pump * n / 2 * (a.dag() ** 2 + a**2))
        for a, k, n in zip(
            reference.lowering_operators(cutoff, pulse.width), system.kerrs, system.mean_photons, strict=True
        )
    )
    block = reference.qubit_block(pulse.scaled(1 + gain), cutoff, extra)
    return reference.block_infidelity(block, reference.ideal(pulse.gate, pulse.angle))


@pytest.fixture(scope="module")
def rx():
    return PulseLibrary("adiabatic").reference("rx")


def test_each_kind_of_error_is_qutips(rx):
    errors = {"detuning": [0.07, -0.04], "kerr": [0.03], "pump": [-0.02], "gain": [0.01]}
    scan = scan_errors(rx, errors)
    assert scan.sizes["detuning"] == (-0.04, 0.07) and scan.nominal == pytest.approx(rx.infidelity, rel=1e-4)
    for kind, sizes in scan.sizes.items():
        expected = [qutip_infidelity(rx, 28, **{kind: size}) for size in sizes]
        assert scan.infidelities[kind] == pytest.approx(expected, rel=1e-4)
    assert f"{scan.worst:.2e}" in str(scan) and strict_json(scan)["errors"]["kerr"]["sizes"] == [0.03]


def test_the_space_grows_with_a_cat_that_the_errors_enlarge(rx):
    found = map_errors(rx, {"kerr": [-0.5, 0], "pump": [0, 0.5]}).infidelities[0][1]
    assert found == pytest.approx(qutip_infidelity(rx, 72, kerr=-0.5, pump=0.5), rel=1e-4)


def test_a_gain_error_turns_a_slow_rz_too_far():
    scan = scan_errors(calibrate("rz", math.pi, kt=12, method="counterdiabatic"), {"gain": 0.1}, points=4)
    expected = 2 / 3 * np.sin(math.pi / 2 * np.linspace(-0.1, 0.1, 4)) ** 2
    assert scan.infidelities["gain"] == pytest.approx(expected, rel=0.02)


def test_a_map_has_both_errors_at_once_on_any_executor(rx):
    errors = {"detuning": 0.06, "gain": [-0.01, 0.0, 0.02]}
    found = map_errors(rx, errors, points=7)
    assert found.infidelities[0][2] == pytest.approx(
        qutip_infidelity(rx, 28, detuning=-0.06, gain=0.02), rel=1e-4
    )
    assert found.infidelities[3] == scan_errors(rx, errors, points=2).infidelities["gain"]
    with ThreadPoolExecutor(2) as pool:
        assert map_errors(rx, errors, points=7, executor=pool) == found
    assert np.shape(strict_json(found)["infidelities"]) == (7, 3) and "+2%" in found._repr_html_()
    assert np.array_equal(found.draw().axes[0].collections[0].get_array(), np.transpose(found.infidelities))


def test_an_error_acts_on_both_oscillators_of_a_pair():
    pulse = calibrate("rzz", math.pi / 2, kt=0.8, method="counterdiabatic", mean_photons=(2.0, 2.5))
    (found,) = scan_errors(pulse, {"detuning": [0.1]}).infidelities["detuning"]
    assert found == pytest.approx(qutip_infidelity(pulse, 18, detuning=0.1), rel=1e-3)


def test_scans_are_drawn_together_under_their_names(rx):
    scans = {"$x_": scan_errors(rx, points=3), "_kerr": scan_errors(kerr_gate(), {"gain": 0.02}, points=3)}
    figure = draw_scan(scans)
    assert figure._repr_png_() and [len(axes.lines) for axes in figure.axes] == [1, 1, 1, 2]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(scans)
    assert figure.axes[3].lines[0].get_xdata() == pytest.approx([-2, 0, 2])
    assert tuple(figure.axes[3].lines[0].get_ydata()) == scans["$x_"].infidelities["gain"]
    with pytest.raises(KPOError, match="scan_errors"):
        draw_scan(list(scans.values()))


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"jitter": 0.1}, "must be one of"),
        ({"gain": 5}, "0.01 for 1%"),
        ({"detuning": [1e5]}, "in K"),
        ({"gain": []}, "no sizes"),
        ({"gain": None}, "list of numbers"),
        ({"gain": [0.1, [0.2]]}, "real number"),
        ({"gain": [math.nan]}, "finite"),
        (["gain"], "must be like"),
        ({"gain": 0.1}, "two kinds"),
        ({"gain": 0.1, "pump": 0.1}, "limit is 100000"),
    ],
)
def test_bad_errors_are_refused(rx, errors, message):
    with pytest.raises(KPOError, match=message):
        map_errors(rx, errors, points=400)
