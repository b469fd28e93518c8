import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kpo_backend.errors import KPOError
from kpo_backend.model import units


@pytest.mark.parametrize(
    "text",
    [
        "6.7 MHz",
        "6.7MHz",
        "6.7e6 Hz",
        "6,7 MHz",
        " 6.7\u00a0mhz ",
        "6700 kHz",
        "0.0067 GHz",
        "6,700,000 Hz",
        "6.700.000 Hz",
        "6 700 000 Hz",
        "6,700.0 kHz",
        "6.7×10⁶ Hz",
        "6.7 x 10^6 Hz",
        "６.７ ＭＨｚ",
        "6.7 megahertz",
    ],
)
def test_a_frequency_is_read_however_it_is_typed(text):
    assert units.parse_frequency(text, "kerr") == 6.7e6


@pytest.mark.parametrize(
    "text", ["15.5 us", "15.5 \u00b5s", "15.5\u03bcs", "15,5 µs", "15500 ns", "1.55e-5 s"]
)
def test_a_time_is_read_however_it_is_typed(text):
    assert units.parse_time(text, "t1") == 15.5e-6


@pytest.mark.parametrize("text", ["2.4 GS/s", "2.4 GSa/s", "2400 MSPS", "2.4 GHz", "2,4GS/s"])
def test_a_sample_rate_is_read_however_it_is_typed(text):
    assert units.parse_sample_rate(text, "sample_rate") == 2.4e9


@pytest.mark.parametrize(
    ("value", "fix"),
    [
        (6.7, '"6.7 MHz"'),
        ("6.7", '"6.7 MHz"'),
        ("6,700 MHz", "6.700 or 6700"),
        ("6.7 mHz", "write MHz"),
        ("6.7 us", "Hz, kHz, MHz, GHz"),
        ("42e6 rad/s", "divide by 2π"),
        ("2π × 6.7 MHz", "leave out the factor"),
        ("6.7.1 MHz", "not a number"),
        ("1e999 Hz", "too large"),
        ("nan MHz", "finite"),
        (True, "finite"),
        ([6.7], "finite"),
    ],
)
def test_a_doubtful_frequency_is_refused_with_its_field_and_a_fix(value, fix):
    with pytest.raises(KPOError, match="kerr") as refusal:
        units.parse_frequency(value, "kerr")
    assert fix in str(refusal.value)


def test_millihertz_is_read_only_where_it_is_plausible():
    assert units.parse_frequency("5 mHz", "rate", allow_millihertz=True) == 5e-3
    with pytest.raises(KPOError, match="ambiguous"):
        units.parse_frequency("5 mhz", "rate", allow_millihertz=True)


@given(st.floats(min_value=0, max_value=1e300))
def test_written_quantities_read_back_exactly(value):
    assert units.parse_time(units.exact_text(value, units.TIME), "time") == value
    assert units.parse_frequency(units.exact_text(value, units.FREQUENCY), "frequency") == value


@given(st.text("0123456789.,eE+-_ '^×%MHzπ", max_size=30))
def test_any_text_gives_a_finite_number_or_a_refusal(text):
    try:
        assert math.isfinite(units.parse_frequency(text + " Hz", "kerr"))
    except KPOError as error:
        assert "kerr" in str(error)


def test_an_exponent_beyond_any_float_is_refused():
    with pytest.raises(KPOError, match="kerr"):
        units.parse_frequency("1e999999999999999999 GHz", "kerr")


def test_quantities_are_shown_in_the_unit_that_fits_after_rounding():
    assert [units.format_time(time) for time in (0, 15.5e-6, 999.99e-9, math.inf)] == [
        "0 ns",
        "15.5 µs",
        "1 µs",
        "∞",
    ]
    assert units.format_frequency(13.4e6) == "13.4 MHz"


def test_only_exact_fractions_of_pi_are_shown_as_such():
    angles = (math.pi, -math.pi / 2, 3 * math.pi / 4, 1.5708, -0.7, 0.0)
    assert list(map(units.format_angle, angles)) == ["π", "−π/2", "3π/4", "1.57", "−0.7", "0"]
