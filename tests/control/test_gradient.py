import math
from dataclasses import replace

import numpy as np
import pytest

from kpo_backend import Pulse, PulseLibrary, ResourceError, infidelity_gradient, score
from tests.dynamics.test_propagator import CASES

PULSES = CASES | {
    "held": Pulse.from_samples({"drive[0]": [0.5, 2 + 1j, 1 - 0.5j]}, 0.6),
    "shipped": PulseLibrary().reference("rx"),
}


def moved(pulse, directions, distance):
    tracks = tuple(
        replace(
            track, waveform=track.waveform.with_coefficients(track.waveform.coefficients + distance * step)
        )
        for track, step in zip(pulse.tracks, directions, strict=True)
    )
    return replace(pulse, tracks=tracks)


@pytest.mark.parametrize("name", PULSES)
def test_the_gradient_agrees_with_finite_differences(name):
    pulse = PULSES[name]
    gate = ("rx" if pulse.width == 1 else "rzz", 0.7)
    value, gradient = infidelity_gradient(pulse, *gate)
    assert value == pytest.approx(score(pulse, *gate).infidelity, abs=1e-8)
    random = np.random.default_rng(0)
    for _ in range(2):
        directions = [random.standard_normal(len(each)) for each in gradient]
        ahead, behind = (score(moved(pulse, directions, step), *gate).infidelity for step in (1e-4, -1e-4))
        assert sum(map(np.dot, gradient, directions)) == pytest.approx((ahead - behind) / 2e-4, abs=2e-7)


def test_a_gradient_too_large_to_store_is_refused():
    pulse = Pulse.from_samples({"squeeze[0,1]": np.full(20_000, 0.1)}, 1.0)
    with pytest.raises(ResourceError, match="fewer samples"):
        infidelity_gradient(pulse, "rzz", math.pi / 2, fock_cutoff=20)
