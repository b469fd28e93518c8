"""An evolution of a few oscillators, and what it remembers of its making."""

import numpy as np
import pytest

from kpo_backend import Device, KPOError
from kpo_backend.simulation.evolution import simulate
from tests.pulses.builders import DEVICE, RX, RZZ, schedule_of


def test_recording_a_few_oscillators_changes_none_of_their_states():
    schedule = schedule_of((RX, (0,)), (RZZ, (0, 1)), (RX, (2,)))
    options = {"times": [0, 8e-9, 17e-9, schedule.duration], "levels": 6}
    whole, part = simulate(schedule, DEVICE, **options), simulate(schedule, DEVICE, qubits=[1], **options)
    assert part.oscillators == (1,)
    for index in range(4):
        assert np.abs(part.reduced_state(1, index) - whole.reduced_state(1, index)).max() < 1e-10


@pytest.mark.parametrize("qubits", [[], [2], [0.5]])
def test_oscillators_that_the_schedule_lacks_are_refused(qubits):
    with pytest.raises(KPOError, match="qubits"):
        simulate(schedule_of((RX, (0,))), DEVICE, qubits=qubits)


def test_it_keeps_the_device_and_the_outcomes_that_it_followed():
    schedule = schedule_of(("measure", (0,), 0), ("reset", (0,)), ("measure", (0,), 1))
    noisy = Device.uniform(3, coupling="line", t1=1e-3)
    evolution = simulate(schedule, noisy, outcomes="000")
    assert (evolution.device, evolution.outcomes) == (noisy, (0, None))
