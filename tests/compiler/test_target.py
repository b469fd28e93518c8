import math

import pytest

from kpo_backend.compiler.target import build_target
from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device, Oscillator
from tests.compiler.ideal import TimedLibrary


def test_durations_and_errors_are_the_librarys():
    device, library = Device.uniform(2), PulseLibrary()
    target = build_target(device, library)
    assert target.dt == 1e-12
    for gate, qubits, kt in (("rz", (1,), 0.5), ("rx", (0,), 1.0), ("rzz", (1, 0), 0.2)):
        assert target[gate][qubits].duration == pytest.approx(
            round(kt / (math.tau * 1e7) * 1e12) * 1e-12, abs=0
        )
        assert target[gate][qubits].error == library.reference(gate, device.system(qubits)).infidelity
    assert (target["x"][0,].duration, target["x"][0,].error) == (0, 0)


def test_each_oscillator_has_its_own_figures():
    slow = Oscillator(kerr_hz=5e6, readout_error=(0.01, 0.03), readout_duration=1e-6, reset_duration=2e-6)
    target = build_target(Device((Oscillator(), slow, Oscillator()), ((0, 1), (1, 2))), TimedLibrary())
    assert set(target["rzz"]) == {(0, 1), (1, 0), (1, 2), (2, 1)}
    assert target["rzz"][2, 1].duration / target["rzz"][1, 0].duration == pytest.approx(2, rel=1e-3)
    assert (target["measure"][1,].duration, target["measure"][1,].error) == pytest.approx((1e-6, 0.02))
    assert (target["reset"][1,].duration, target["measure"][0,].duration) == pytest.approx((2e-6, 0))
    assert {"delay", "id", "if_else", "switch_case", "for_loop", "while_loop"} <= set(target.operation_names)


@pytest.mark.parametrize(("width", "gates"), [(70, ["rx", "rz", "rzz"]), (1, ["rx", "rz"])])
def test_the_library_is_asked_once_for_each_system(width, gates):
    library = TimedLibrary()
    build_target(Device.uniform(width), library)
    assert sorted(gate for gate, _ in library.requests) == gates
