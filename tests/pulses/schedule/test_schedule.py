import math
from dataclasses import replace

import numpy as np
import pytest

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule.control_flow import Bits, Branch
from kpo_backend.pulses.schedule.instructions import Measure, Measurement, Play, Segment
from tests.pulses.builders import (
    DEVICE,
    RX,
    RZ,
    RZ_SCALED,
    RZZ,
    dynamic_schedule,
    schedule_of,
    segment,
    static_schedule,
)

K = math.tau * 10e6


def pulses_of(schedule):
    return [(item.pulse, item.oscillators) for item in schedule.instructions if isinstance(item, Play)]


def test_samples_are_in_hertz_on_the_devices_channels():
    times = np.linspace(0, 0.2 / K, 9)
    samples = schedule_of((RZZ, (1, 2))).sample(times)
    height, slope = (track.waveform.coefficients[0] for track in RZZ.tracks)
    phases = math.pi * times * K / 0.2
    assert list(samples) == ["squeeze[1,2]"]
    assert samples["squeeze[1,2]"] == pytest.approx(
        10e6 * (height * np.sin(phases) + 1j * slope * np.cos(phases))
    )


def test_samples_keep_the_shape_and_order_of_the_times_and_are_zero_outside():
    schedule, times = schedule_of((RZ, (0,))), np.array([[0.4, -1], [7, 0.1]]) / K
    values = schedule.sample(times)["drive[0]"]
    assert values == pytest.approx(10e6 * RZ.sample(times * K)["drive[0]"])
    assert (values != 0).tolist() == [[True, False], [False, True]]
    with pytest.raises(KPOError, match="NaN"):
        schedule.sample([math.nan])


def test_where_two_pulses_meet_the_later_one_counts():
    values = schedule_of((RZ, (0,)), (RZ_SCALED, (0,))).sample([0.5 / K])["drive[0]"]
    assert values == pytest.approx(10e6 * RZ_SCALED.sample([0])["drive[0]"])


@pytest.mark.parametrize(
    ("before", "pulse", "sign"),
    [
        ([("x", (0,))], RZ, -1),
        ([("x", (0,))], RX, 1),
        ([("x", (1,))], RZZ, -1),
        ([("x", (0,)), ("x", (1,))], RZZ, 1),
        ([("x", (0,)), ("x", (0,))], RZ, 1),
        ([("x", (0,)), ("reset", (0,))], RZ, 1),
    ],
)
def test_frame_flips_are_in_the_signs(before, pulse, sign):
    step, times = (pulse, tuple(range(pulse.width))), np.linspace(0, pulse.kt / K, 7)
    plain, flipped = schedule_of(step).sample(times), schedule_of(*before, step).sample(times)
    assert all(np.array_equal(flipped[name], sign * values) for name, values in plain.items())


def test_measurements_say_when_they_are_inverted():
    schedule = schedule_of(("x", (0,)), ("measure", (0,), 2), ("x", (0,)), ("x", (1,)), ("measure", (0,), 1))
    assert schedule.measurements == (Measurement(0, 0, 2, True), Measurement(0, 0, 1, False))
    assert schedule.final_flips == (1,)


@pytest.mark.parametrize("ask", [lambda s: s.duration, lambda s: s.sample([0]), lambda s: s.final_flips])
def test_control_flow_has_no_single_timeline(ask):
    with pytest.raises(KPOError, match="resolve"):
        ask(dynamic_schedule())


def test_resolve_follows_branches_and_loops():
    passes, last = [(RZ, (2,)), (RZ_SCALED, (2,))], [(RZZ, (1, 2))]
    twice = dynamic_schedule().resolve([0, 1, 1, 0])
    assert pulses_of(twice) == [(RX, (0,)), (RZ, (1,)), *passes, (RX, (1,)), (RX, (1,)), *last]
    assert (twice.duration * K, twice.final_flips) == (pytest.approx(4.7), ())
    twice.validate()
    broken_off = dynamic_schedule().resolve([1, 1, 1])
    assert pulses_of(broken_off) == [(RX, (0,)), *passes, (RX, (1,)), *last]
    assert broken_off.final_flips == (1,)


def test_outcomes_may_be_a_key_of_the_counts_or_a_mapping():
    schedule = dynamic_schedule()
    assert schedule.resolve("001") == schedule.resolve({0: 1, 1: 0}) == schedule.resolve([1, 0])
    assert schedule.resolve("001") != schedule.resolve("100")
    assert static_schedule().resolve([]) == static_schedule()


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [("01", "3 bits"), ([0], "measurement 1"), ([0, 2], "0 or a 1"), (5, "outcomes must be")],
)
def test_bad_outcomes_are_named(outcomes, message):
    with pytest.raises(KPOError, match=message):
        dynamic_schedule().resolve(outcomes)


def test_a_loop_that_never_ends_is_stopped():
    with pytest.raises(ResourceError, match="after 5 iterations"):
        dynamic_schedule().resolve([0] + [1] * 10)


@pytest.mark.parametrize("outcomes", ["001", {0: 1}])
def test_one_value_cannot_stand_for_a_bit_that_steers_and_is_measured_again(outcomes):
    reading, turn = segment(("measure", (0,), 0)), Branch(Bits((0,)), (segment((RX, (0,))),))
    schedule = replace(static_schedule(), body=(reading, turn, reading))
    with pytest.raises(KPOError, match=r"bit 0 steers this shot.*like \[1, 0\]"):
        schedule.resolve(outcomes)
    assert pulses_of(schedule.resolve([1, 0])) == [(RX, (0,))]
    # A result that is overwritten before any decision steers nothing.
    twice = replace(schedule, body=(segment(*[("measure", (0,), 0)] * 2), turn))
    assert pulses_of(twice.resolve(outcomes)) == [(RX, (0,))]


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([Play(0, 0.5 / K, (0,), RZ), Play(0.4 / K, 0.5 / K, (0,), RZ)], "overlaps"),
        ([Play(0, 0.6 / K, (0,), RZ)], "its pulse lasts"),
        ([Play(0.8 / K, 0.5 / K, (0,), RZ)], "outside its segment"),
        ([Play(0, 0.2 / K, (0, 2), RZZ)], "not coupled"),
        ([Measure(0, 0, (0,), 3)], "classical bit"),
    ],
)
def test_what_the_device_could_not_play_is_invalid(items, message):
    with pytest.raises(KPOError, match=message):
        replace(static_schedule(DEVICE), body=(Segment(tuple(items), 1 / K),)).validate()


def test_pulses_for_other_oscillators_are_invalid():
    with pytest.raises(KPOError, match="was made for"):
        static_schedule(Device.uniform(3, mean_photons=3)).validate()
