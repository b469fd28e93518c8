import math
from dataclasses import replace

import numpy as np
import pytest
import qutip

from kpo_backend.analysis.device_summary import summarize_device
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device, Electronics, Oscillator
from tests import reference
from tests.analysis.lab_support import GAMMA, KAPPA, LAB, LAB_FILE, THERMAL, strict_json


def test_the_example_has_the_reference_flip_times():
    first, second = strict_json(summarize_device(LAB))["oscillators"]
    assert first["bit_flip_time"] == pytest.approx(112e-6, rel=5e-3)
    assert first["phase_flip_time"] == pytest.approx(2.6e-6, rel=0.05)
    # Every jump flips the parity: loss at κ(1 + n)α², and heating at κn(α² + 1).
    assert first["phase_flip_time"] == pytest.approx(15.5e-6 / (2 * (1.08 * 2.6 + 0.08 * 3.6)), rel=5e-3)
    assert second["phase_flip_time"] == pytest.approx(20e-6 * math.tanh(5.2) / 5.2, rel=1e-4)
    assert first["kerr_gate_duration"] == pytest.approx(1 / (4 * 6.7e6), rel=1e-9, abs=0)
    assert first["shortest_pulse"] == pytest.approx(8 / 2.4e9, rel=1e-9, abs=0)
    undephased = Device((replace(LAB.oscillators[0], white_dephasing_hz=0),))
    assert summarize_device(undephased).oscillators[0].bit_flip_time == pytest.approx(193e-6, rel=5e-3)


def test_the_gap_and_the_flip_times_are_qutips():
    summary, cutoff = summarize_device(LAB).oscillators[0], 22
    a = qutip.destroy(cutoff)
    hamiltonian = reference.kpo(a, 2.6)
    assert summary.gap_hz == pytest.approx(-hamiltonian.eigenenergies()[-3] * 13.4e6, rel=1e-6)
    generator = qutip.liouvillian(hamiltonian, reference.collapse_operators(a, KAPPA, THERMAL, GAMMA))
    zero, one = reference.well_states(cutoff, 2.6)
    observables = {
        summary.bit_flip_time: (zero[:, 0], zero @ zero.T - one @ one.T),
        summary.phase_flip_time: ((zero + one)[:, 0] / math.sqrt(2), np.diag((-1.0) ** np.arange(cutoff))),
    }
    values, modes = np.linalg.eig(generator.full())
    for seconds, (state, observable) in observables.items():
        weights = np.linalg.solve(modes, np.outer(state, state).ravel())
        left = observable.ravel() @ modes @ (weights * np.exp(values * seconds * math.tau * 13.4e6))
        assert left.real == pytest.approx(1 / math.e, rel=0.04)


def test_both_kerr_conventions_give_the_same_results(tmp_path):
    text = LAB_FILE.read_text(encoding="utf-8").replace('= "K" ', '= "K/2" ')
    slip, other = tmp_path / "slip.toml", tmp_path / "other.toml"
    slip.write_text(text, encoding="utf-8")
    other.write_text(text.replace("6.7 MHz", "13.4 MHz"), encoding="utf-8")
    summary = summarize_device(LAB)
    assert summarize_device(Device.load(other)).to_dict() == summary.to_dict()
    slipped = summarize_device(Device.load(slip))
    assert slipped.oscillators[0].gap_hz == pytest.approx(summary.oscillators[0].gap_hz / 2)


def test_a_noiseless_device_is_valid_json_without_warnings():
    summary = summarize_device(Device.uniform(3))
    data = strict_json(summary)
    assert [(each["bit_flip_time"], each["phase_flip_time"]) for each in data["oscillators"]] == [
        (None, None)
    ] * 3
    assert data["oscillators"][2]["gap_hz"] == pytest.approx(65.454e6, rel=1e-5)
    assert data["warnings"] == [] and "∞" in str(summary)


def test_dephasing_alone_flips_no_phase():
    (only,) = summarize_device(Device.uniform(1, white_dephasing_hz=500)).oscillators
    assert math.isinf(only.phase_flip_time) and math.isfinite(only.bit_flip_time)


@pytest.mark.parametrize(
    ("changes", "electronics", "expected"),
    [
        ({}, {}, None),
        ({"t1": 20e-9}, {}, "κ/K = 0.8"),
        ({"thermal_population": 0}, {}, "loss alone overstates"),
        ({"thermal_population": 0.21, "mean_photons": 2}, {}, "thermal population of 0.21"),
        ({"white_dephasing_hz": 47e3}, {}, "Ramsey"),
        ({"t1": 40}, {}, "t1 of 40 s"),
        ({"readout_duration": 400}, {}, "readout_duration of 400 s"),
        ({"frequency_hz": 5900e9}, {}, "frequency of 5900 GHz"),
        ({"mean_photons": 1}, {}, "wells overlap"),
        ({"frequency_hz": 5e8}, {}, "gap of 65.5 MHz is over 5%"),
        ({}, {"max_amplitude_hz": 4e8}, "max_amplitude is 40 K"),
        ({}, {"bandwidth_hz": 3e7}, "bandwidth is below its gap"),
        ({}, {"sample_rate_hz": 1e9}, "no filter"),
    ],
)
def test_each_doubt_gives_one_warning(changes, electronics, expected):
    oscillator = Oscillator(**{"t1": 20e-6, "thermal_population": 0.02} | changes)
    summary = summarize_device(Device((oscillator,) * 2, electronics=Electronics(**electronics)))
    assert [expected in warning for warning in summary.warnings] == [True] * bool(expected)
    assert ("Warning" in str(summary)) == bool(expected)


def test_tables_echo_the_file_and_keep_its_name_as_text():
    summary = summarize_device(replace(LAB, name="<b>x\x1b[2J"))
    assert all(part in str(summary) for part in ("112 µs", "15.5 µs", "6.7 MHz", "13.4 MHz", "2.4 GS/s"))
    assert "\x1b" not in str(summary) and "<b>" not in summary._repr_html_()
    many = Device(tuple(Oscillator(kerr_hz=1e7 + 1e5 * index) for index in range(9)))
    text = str(summarize_device(many))
    assert max(map(len, text.splitlines())) <= 110 and "5.4 MHz" in text


def test_a_path_is_not_a_device():
    with pytest.raises(KPOError, match=r"Device\.load"):
        summarize_device("lab.toml")
