"""Kanao and Goto's table, and values that were computed for their pulses apart from this project."""

import math

import pytest

from kpo_backend import PulseLibrary, calibrate, noisy_infidelity
from kpo_backend.control.noisy_fidelity import idle_infidelity
from kpo_backend.model.system import System
from tests import reference

ANGLES = {"rz": math.pi, "rzz": math.pi / 2, "rx": math.pi / 2}
TABLE = {
    "adiabatic": {"rz": 1.3, "rzz": 1.2, "rx": 2.6},
    "counterdiabatic": {"rz": 1.2, "rzz": 0.6, "rx": 2.6},
    "shaped": {"rz": 0.9, "rzz": 0.8, "rx": 1.7},
    "sta": {"rz": 0.5, "rzz": 0.2, "rx": 0.6},
}


@pytest.mark.parametrize(
    ("gate", "method", "kt", "options", "expected"),
    [
        ("rz", "adiabatic", 1.3, {}, 8.875e-4),
        ("rz", "counterdiabatic", 1.2, {}, 8.282e-4),
        ("rz", "counterdiabatic", 0.9, {"doubled_counter_term": True}, 7.734e-4),
        ("rzz", "adiabatic", 1.2, {}, 8.014e-4),
        ("rzz", "counterdiabatic", 0.6, {}, 8.388e-4),
        ("rzz", "counterdiabatic", 0.6, {"coupling": "exchange"}, 1.036e-3),
        ("rx", "adiabatic", 2.6, {}, 4.885e-4),
        ("rx", "counterdiabatic", 2.6, {}, 9.613e-4),
    ],
)
def test_the_analytic_pulses(gate, method, kt, options, expected):
    pulse = calibrate(gate, ANGLES[gate], kt=kt, method=method, **options)
    assert pulse.infidelity == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize(("method", "detuning"), [("adiabatic", -2.907), ("counterdiabatic", -3.068)])
def test_rx_takes_the_first_negative_detuning(method, detuning):
    pulse = calibrate("rx", math.pi / 2, kt=2.6, method=method)
    assert pulse.sample([1.3])["detuning[0]"][0] == pytest.approx(detuning, abs=1e-3)


@pytest.mark.parametrize("gate", ANGLES)
@pytest.mark.parametrize("method", TABLE)
def test_qutip_confirms_each_entry_of_the_table(method, gate):
    pulse = calibrate(gate, ANGLES[gate], kt=TABLE[method][gate], method=method)
    confirmed = reference.infidelity(pulse)
    assert confirmed < 1e-3
    assert pulse.infidelity == pytest.approx(confirmed, abs=1e-7)
    assert pulse.peak_amplitude <= 20


@pytest.mark.parametrize("gate", ANGLES)
@pytest.mark.parametrize("method", ["adiabatic", "counterdiabatic"])
def test_the_analytic_entries_are_the_shortest(method, gate):
    assert calibrate(gate, ANGLES[gate], method=method).kt == TABLE[method][gate]


@pytest.mark.parametrize(("gate", "expected"), [("rz", 4.320e-3), ("rx", 5.071e-3)])
def test_the_adiabatic_pulses_under_loss(gate, expected):
    pulse = PulseLibrary("adiabatic").reference(gate)
    assert noisy_infidelity(pulse, 1e-3) == pytest.approx(expected, rel=5e-4)


def test_waiting_under_loss_follows_the_closed_forms():
    flip, pair = (1 - math.exp(-8e-3)) / 2, System((4.0, 4.0))
    assert idle_infidelity(1, 1e-3) == pytest.approx(2.656e-3, rel=5e-4)
    cardinal = idle_infidelity(1, 1e-3, system=pair, average="cardinal")
    assert cardinal == pytest.approx(1 - (1 - 2 * flip / 3) ** 2, rel=1e-5)
    haar = idle_infidelity(1, 1e-3, system=pair)
    assert haar == pytest.approx(4 * (1 - (1 - flip) ** 2) / 5, rel=1e-5)
