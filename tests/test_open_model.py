"""A channel and a gate that exist only as rows of their tables are served by every layer."""

import math

import numpy as np
import pytest

from kpo_backend import (
    Device,
    Electronics,
    Oscillator,
    Schedule,
    calibrate,
    export,
    infidelity_gradient,
    score,
)
from kpo_backend.model.channels import CHANNEL_KINDS, ChannelKind, Monomial
from kpo_backend.pulses.controls import Shortcut, controls_of
from kpo_backend.pulses.gates import GATES, Gate
from tests import plain_frame, reference
from tests.dynamics.random_pulses import random_pulse
from tests.pulses.builders import schedule_of
from tests.simulation.support import qutip_probabilities, run, worst_difference

CUTOFF = 18
SECOND_Z = np.diag([1.0, -1.0, 1.0, -1.0])


@pytest.fixture
def device(monkeypatch):
    """Unequal oscillators with the term a₀†²a₁, which tilts the wells of the second one."""
    monkeypatch.setitem(CHANNEL_KINDS, "convert", ChannelKind((Monomial(2, 0), Monomial(0, 1))))
    real, imag = controls_of("convert[0,1]")
    form = Shortcut(
        {"convert": real},
        imag,
        lambda system: 1 / (4 * system.mean_photons[0] * math.sqrt(system.mean_photons[1])),
        lambda system: 0.0,
    )
    gate = Gate(name="tilt", generator=SECOND_Z, form=form, durations={"sta": 1.0}, scalable=True)
    monkeypatch.setitem(GATES, "tilt", gate)
    monkeypatch.setitem(reference.TERMS, "convert", lambda a, b: a.dag() ** 2 * b)
    monkeypatch.setitem(reference.GENERATORS, "tilt", SECOND_Z)
    oscillators = Oscillator(mean_photons=1.5), Oscillator(kerr_hz=12e6, mean_photons=2.0)
    return Device(oscillators, ((0, 1),), electronics=Electronics(lines=tuple(CHANNEL_KINDS)))


def test_the_new_gate_is_calibrated_to_what_qutip_finds(device):
    pulse = calibrate("tilt", 1.0, kt=1.5, device=device, qubits=(1, 0), harmonics=3, effort=0)
    assert pulse.system.mean_photons == (2.0, 1.5)
    assert pulse.infidelity < 0.02  # Doing nothing scores 0.18.
    assert pulse.infidelity == pytest.approx(reference.infidelity(pulse, cutoff=CUTOFF), rel=1e-3)


@pytest.mark.parametrize("name", ["convert[0,1]", "convert[1,0]"])
def test_the_new_channel_has_qutips_block_and_its_own_gradient(device, name):
    pulse = random_pulse(0, device.system((0, 1)), [name], size=0.3)
    block = reference.qubit_block(pulse, CUTOFF + 4)
    np.testing.assert_allclose(score(pulse, "tilt", 1.0).block, block, atol=1e-5, rtol=0)
    _, gradient = infidelity_gradient(pulse, "tilt", 1.0)
    along = sum(row @ track.waveform.coefficients for row, track in zip(gradient, pulse.tracks, strict=True))
    above, below = (score(pulse.scaled(1 + step), "tilt", 1.0).infidelity for step in (1e-4, -1e-4))
    assert along == pytest.approx((above - below) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("flipped", [(), (0,), (1,), (0, 1)])
def test_schedules_agree_with_qutip_in_both_directions_and_under_every_flip(device, order, flipped, tmp_path):
    names = ["convert[0,1]", "exchange[0,1]", "drive[1]", "detuning[0]"]
    pulse = random_pulse(1, device.system(order), names, size=0.5)
    steps = [(pulse, order), *(("x", (index,)) for index in flipped), (pulse, order)]
    schedule = schedule_of(*steps, ("measure", (0,), 0), ("measure", (1,), 1), device=device)
    start = reference.product_states(CUTOFF, (1.5, 2.0))[0]
    state = plain_frame.final_state(steps, device, CUTOFF, start)
    expected = plain_frame.well_probabilities(state, device, CUTOFF)
    assert worst_difference(run(schedule, method="fock", levels=12).probabilities, expected) < 2e-5
    assert worst_difference(qutip_probabilities(schedule, CUTOFF), expected) < 2e-5
    schedule.save(tmp_path / "schedule.json")
    assert Schedule.load(tmp_path / "schedule.json").instructions == schedule.instructions
    written = export(schedule, tmp_path / "samples.npz", sample_rate_hz=1000 / schedule.duration)
    for name, felt in schedule.sample((np.arange(1000) + 0.5) / 1000 * schedule.duration).items():
        np.testing.assert_allclose(written.channels[name], felt, atol=1e-4 * np.abs(felt).max(), rtol=0)
    assert written.carriers[f"convert[{order[0]},{order[1]}]"] == f"2 f[{order[0]}] - f[{order[1]}]"
