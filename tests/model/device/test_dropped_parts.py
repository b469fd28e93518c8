"""No part of what describes a device is dropped in silence."""

import pytest

from kpo_backend import Device, Electronics, KPOError, Line, Oscillator


def in_a_file(coupling):
    return Device.from_dict(Device.uniform(2).to_dict() | {"coupling": coupling})


@pytest.mark.parametrize(
    "coupling", [{(0, 1): 1e5}, {(0, 1): 0}, {(0, 1): {"weight": 2}}, [(0, 1, 1e5)], {"0-1": "5 MHz"}]
)
@pytest.mark.parametrize(
    "make",
    [
        lambda each: Device.uniform(2, coupling=each),
        lambda each: Device((Oscillator(),) * 2, each),
        in_a_file,
    ],
)
def test_a_coupling_has_no_strength(make, coupling):
    with pytest.raises(KPOError, match="has no strength"):
        make(coupling)


def test_edges_that_carry_nothing_are_pairs():
    assert Device.uniform(3, coupling={(1, 0): {}, (1, 2): {}}).couplings == ((0, 1), (1, 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Device.uniform(2, coupling=[{0: 1e5, 1: 1e5}]), "two different oscillators"),
        (lambda: Device({Oscillator(): 3}), "must be a list"),
        (lambda: Device({Oscillator(), Oscillator(t1=1e-5)}), "must be a list"),
        (lambda: Device.uniform(1, electronics={"sample_rate_hz": 1e9}), "like Electronics"),
        (lambda: Electronics(lines={"drive": Line(bandwidth_hz=1e8)}), "own_lines"),
    ],
)
def test_other_collections_are_refused(make, message):
    with pytest.raises(KPOError, match=message):
        make()
