import pytest

from kpo_backend import Device, KPOBackend, Oscillator
from tests.provider.support import ghz

mthree = pytest.importorskip("mthree")

pytestmark = pytest.mark.slow


def calibrated(*readout_errors, method=None):
    device = Device(tuple(Oscillator(readout_error=error) for error in readout_errors), ((0, 1),))
    backend = KPOBackend(device, seed_simulator=2, levels=6)
    mitigation = mthree.M3Mitigation(backend)
    mitigation.cals_from_system([0, 1], shots=20_000, method=method, async_cal=False)
    return (
        backend,
        mitigation,
        [each[read, 1 - read] for each in mitigation.single_qubit_cals for read in (1, 0)],
    )


@pytest.mark.parametrize("method", [None, "balanced", "marginal"])
def test_readout_errors_are_found_and_removed(method):
    backend, mitigation, errors = calibrated(0.02, 0.08, method=method)
    assert errors == pytest.approx([0.02, 0.02, 0.08, 0.08], abs=0.008)
    counts = backend.run(ghz(), shots=20_000).result().get_counts()
    assert mthree.utils.expval(counts, "ZZ") < 0.82
    assert mitigation.apply_correction(counts, [0, 1]).expval("ZZ") == pytest.approx(1, abs=0.03)


def test_a_calibration_with_x_sees_only_the_first_well():
    """X flips the frame and leaves the oscillator where it is."""
    assert calibrated((0.02, 0.1), 0.0)[2] == pytest.approx([0.02, 0.02, 0, 0], abs=0.008)
