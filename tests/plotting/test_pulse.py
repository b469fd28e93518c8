import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from kpo_backend import Pulse
from kpo_backend.plotting.pulse import spectrum
from tests.pulses.builders import HOSTILE_NAME, RX, RZ, lab_pulse


def test_the_spectrum_of_a_tone_is_a_sinc_above_the_carrier():
    frequencies, levels = spectrum(
        Pulse.from_functions({"drive[0]": lambda time: cmath.exp(-30j * time)}, 2.0)
    )
    (decibels,) = levels.values()
    expected = np.abs(np.sinc((frequencies - 30) / math.pi))
    assert 10 ** (decibels / 20) == pytest.approx(expected, abs=3e-3)


def test_each_channel_has_its_waveform_beside_its_spectrum_in_lab_units():
    detuning, _, pump, last = RX.draw(kerr_hz=10e6).axes
    assert (detuning.get_ylabel(), pump.get_ylabel()) == ("detuning[0] (MHz)", "pump[0] (MHz)")
    assert (detuning.lines[0].get_label(), pump.lines[0].get_label()) == ("I: gate pulse", "Q: counter term")
    times, values = detuning.lines[0].get_data()
    assert (times[-1], values.min()) == pytest.approx((100 / math.tau, -30))
    assert "MHz" in last.get_xlabel()


@pytest.mark.parametrize(
    ("kerr_hz", "sizes", "unit"),
    [(None, "KT = 2  ·  peak 3 × Kerr K", "× Kerr K"), (10e6, "31.83 ns  ·  peak 30 MHz", "MHz")],
)
def test_the_title_has_the_units_of_the_axes(kerr_hz, sizes, unit):
    figure = Pulse.from_samples({"drive[0]": [1, -3]}, 2.0).draw(kerr_hz=kerr_hz)
    assert any(sizes in text.get_text() for text in figure.texts)
    assert figure.axes[0].get_ylabel() == f"drive[0] ({unit})"


def test_with_electronics_the_samples_before_the_filter_are_shown_too():
    axes = lab_pulse().draw(kerr_hz=13.4e6).axes[0]
    assert axes.patches[0].get_data().values == pytest.approx(np.pad([5, 12, -4, 2], 3))
    assert axes.lines[0].get_ydata().max() < 10


def test_a_notebook_shows_a_pulse_even_a_silent_one():
    html = replace(RZ.scaled(0), method=HOSTILE_NAME)._repr_html_()
    assert "data:image/png" in html
    assert "<b>" not in html
