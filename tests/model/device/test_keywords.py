import math
from dataclasses import replace
from functools import partial

import pytest

from kpo_backend import Device, Electronics, KPOError, Oscillator

MAKERS = [Oscillator, partial(Device.uniform, 1)]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    ("keyword", "hint"),
    [
        ("t1", "in seconds, so write 50e-6"),
        ("readout_duration", "in seconds"),
        ("kerr_hz", "write 50e6"),
        ("detuning_hz", "are in Hz"),
        ("cooling_hz", "are in Hz"),
    ],
)
def test_a_value_in_another_unit_gets_one_warning_at_the_callers_line(make, keyword, hint):
    with pytest.warns(UserWarning, match=hint) as caught:
        make(**{keyword: 50})
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_usual_values_units_of_k_and_stated_units_get_none():
    assert Oscillator(t1=50e-6).t1 == 50e-6
    slow = Oscillator(kerr_hz=1 / math.tau, t1=1000)
    assert slow.noise().kappa == pytest.approx(1e-3)
    device = Device((replace(slow, kerr_hz=1e7),))
    assert Device.from_dict(device.to_dict()) == device


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    ("keyword", "hint"),
    [("t2", "as white_dephasing_hz$"), ("T1", "mean 't1'"), ("kerr", "mean 'kerr_hz'"), ("kappa", "give t1")],
)
def test_an_unknown_keyword_gets_advice(make, keyword, hint):
    with pytest.raises(KPOError, match=hint):
        make(**{keyword: 1e-6})


def test_electronics_name_the_keyword_that_was_meant():
    with pytest.raises(KPOError, match="did you mean 'sample_rate_hz'"):
        Electronics(sample_rate=1e9)
