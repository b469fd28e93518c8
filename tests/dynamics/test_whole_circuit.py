"""The whole circuit and its effective Hamiltonian, against QuTiP in the laboratory frame."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpo_backend import Device, Pulse, PulseLibrary, ResourceError, calibrate, score
from kpo_backend.control.scoring import verdict_on
from kpo_backend.dynamics.whole_circuit import CARRIER_PHASES
from kpo_backend.model.deviation import Deviation
from tests import circuit_reference
from tests.circuit_reference import distance
from tests.junction_devices import SQUIDS, snail, squid


def mismatch(pulse, device, size, case):
    circuits = [circuit_reference.like(each.mode, size) for each in device.oscillators[: pulse.width]]
    played = score(pulse, device=device).pulse
    expected = circuit_reference.block(circuits, played, CARRIER_PHASES[: pulse.width, case])
    return distance(verdict_on(played).played[case], expected)


@pytest.mark.parametrize("oscillator", [squid(600), pytest.param(snail(2400), marks=pytest.mark.slow)])
def test_the_tuned_pump_gives_degenerate_floquet_cats_and_the_kerr_gap(oscillator):
    circuit = circuit_reference.like(oscillator.mode, 40)
    (cats, _), (excited, _) = circuit.floquet(0.3), circuit.floquet(0.3, excited=True)
    per_radian = circuit.carrier / math.pi / 2
    assert abs(np.angle((cats[0] / cats[1]) ** 2)) * per_radian < 2e-7
    assert np.angle((excited / cats[0]) ** 2).mean() * per_radian == pytest.approx(6.805, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "gate", "case"),
    [
        ("sta", "rz", 1),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [("sta", "rx", 0), ("assisted", "rz", 2)]),
    ],
)
def test_a_pulse_on_a_squid_is_that_of_qutip(method, gate, case):
    assert mismatch(PulseLibrary(method).reference(gate), SQUIDS, 56, case) < 2e-4


@pytest.mark.slow
def test_a_pump_and_a_drive_on_a_snail_are_those_of_qutip():
    shapes = {
        "pump[0]": lambda t: 5j * math.sin(math.tau * t / 0.2),
        "drive[0]": lambda t: 30 * t * (0.2 - t),
    }
    pulse = Pulse.from_functions(shapes, 0.2, gate="rz", angle=1.0)
    assert mismatch(pulse, Device([snail(2400)]), 56, 3) < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["squeeze", "exchange"])
def test_a_pulse_on_two_squids_is_that_of_qutip(coupling):
    shapes = {
        f"{coupling}[0,1]": lambda t: (2 + 8j * math.cos(math.pi * t / 0.1)) * math.sin(math.pi * t / 0.1)
    }
    assert mismatch(Pulse.from_functions(shapes, 0.1, gate="rzz", angle=1.0), SQUIDS, 24, 1) < 2e-4


@pytest.mark.parametrize(
    ("method", "gate", "oscillator", "expected"),
    [
        ("adiabatic", "rz", squid(600), 9.32e-4),
        ("adiabatic", "rx", squid(600), 3.58e-4),
        ("adiabatic", "rz", snail(2400), 8.66e-4),
        ("sta", "rz", snail(2400), 9.0e-4),
        ("sta", "rx", squid(600), 0.113),
        ("sta", "rx", squid(2400), 8.27e-3),
        ("assisted", "rz", squid(600), 0.48),
        ("assisted", "rx", squid(600), 0.306),
        ("assisted", "rx", squid(2400), 2.28e-2),
    ],
)
def test_a_shipped_pulse_has_its_known_error_in_both_models(method, gate, oscillator, expected):
    scored = score(PulseLibrary(method).reference(gate), device=Device([oscillator]))
    assert scored.infidelity == pytest.approx(expected, rel=0.02)
    assert scored.effective_infidelity == pytest.approx(expected, rel=0.02)


def test_the_worst_phase_of_the_carrier_is_reported():
    played = score(PulseLibrary().reference("rzz"), device=SQUIDS)
    target = np.diag(np.exp(-0.25j * math.pi * np.array([1, -1, -1, 1])))
    errors = [
        1 - (abs(np.vdot(target, each)) ** 2 + np.vdot(each, each).real) / 20
        for each in verdict_on(played.pulse).played
    ]
    assert played.infidelity == pytest.approx(max(errors)) and min(errors) < 0.7 * max(errors)
    assert played.infidelity == pytest.approx(4.3e-3, rel=0.03)


@settings(max_examples=6)
@given(
    st.sampled_from(["drive[0]", "pump[0]", "detuning[0]", "squeeze[0,1]", "exchange[0,1]"]),
    st.floats(1, 4),
    st.floats(0, 3),
    st.sampled_from([Deviation(), Deviation(kerr=0.05, pump=-0.03, detuning=0.1, real_gain=0.1, phase=0.2)]),
)
def test_the_effective_hamiltonian_is_far_nearer_to_the_circuit_than_the_kerr_one(
    channel, height, turn, error
):
    factor = height * (1 if channel == "detuning[0]" else np.exp(1j * turn) / (1 + ("," in channel)))
    device = replace(SQUIDS, oscillators=(squid(600), replace(squid(700), kerr_hz=12e6, mean_photons=3)))
    pulse = Pulse.from_functions(
        {channel: lambda t: factor * math.sin(math.pi * t / 0.3) ** 2}, 0.3, device=device
    )
    verdict, ideal = (
        verdict_on(pulse, error),
        verdict_on(replace(pulse, system=pulse.system.without_junctions), error),
    )
    assert distance(verdict.played[1], verdict.simulated) < max(
        3e-4, distance(verdict.played[1], ideal.simulated) / 10
    )


def test_a_duration_off_the_carriers_period_leaves_a_snails_displaced_cats_alone():
    pair = Device([snail(2400), replace(snail(2400), frequency_hz=6.37e9)], [(0, 1)])
    silence = Pulse.from_samples({"squeeze[0,1]": [0.0]}, 0.0123, device=pair)
    assert max(distance(each, np.eye(4)) for each in verdict_on(silence).played) < 5e-5


def test_the_steps_of_held_samples_count_where_they_are():
    pulse = Pulse.from_samples({"drive[0]": [3.0, -2.0, 4.0, 1.0, -3.0, 2.0, 0.5]}, 0.2, gate="rz", angle=1.0)
    rough, fine = (score(pulse, device=SQUIDS, tolerance=each).block for each in (None, 1e-5))
    assert 1e-7 < distance(rough, fine) < 5e-4


def test_a_preparation_is_judged_from_the_vacuum_of_the_circuit():
    pulse = calibrate("prepare", kt=1.0, device=SQUIDS, effort=0)
    scored = score(pulse)
    assert scored.infidelity == pytest.approx(pulse.infidelity, rel=1e-2) and pulse.infidelity < 1e-4
    assert score(calibrate("prepare", kt=1.0, effort=0), device=SQUIDS).infidelity > 3 * pulse.infidelity


def test_a_pulse_that_leaves_the_well_is_refused():
    pulse = Pulse.from_functions({"drive[0]": lambda t: 90.0}, 0.1, gate="rz", angle=1.0)
    with pytest.raises(ResourceError, match=r"beyond the .* states that are solved in its well"):
        score(pulse, device=Device([squid(150)]))
