import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from kpo_backend import Device, KPOError, PulseLibrary, calibrate, score
from kpo_backend.control.entries import LibraryFile, reference_of, shipped_entries
from kpo_backend.control.library.families import angle_curve, scaled_family
from kpo_backend.control.library.shipped import regenerate
from kpo_backend.control.referee import best_angle
from kpo_backend.model.system import System
from kpo_backend.pulses.gates import GATES, native_gates
from tests import reference

# Each shipped family's KT, and the infidelity that every angle stays below.
PROMISES = {
    ("adiabatic", "rz"): (1.3, 1e-3),
    ("adiabatic", "rzz"): (1.2, 1e-3),
    ("counterdiabatic", "rz"): (1.2, 1e-3),
    ("counterdiabatic", "rzz"): (0.6, 1e-3),
    ("shaped", "rz"): (0.9, 1e-3),
    ("shaped", "rzz"): (0.8, 1e-3),
    ("sta", "rz"): (0.5, 1e-3),
    ("sta", "rzz"): (0.2, 1e-3),
    ("sta", "rx"): (1.0, 3e-4),
    ("assisted", "rz"): (0.2, 2e-5),
    ("assisted", "rzz"): (0.25, 1e-4),
    ("assisted", "rx"): (0.6, 2e-5),
}


@pytest.mark.parametrize(("method", "gate"), PROMISES)
@settings(max_examples=6)
@given(share=st.floats(1e-6, 1))
@example(share=0.996)
def test_every_angle_meets_the_limit_and_reports_its_infidelity(method, gate, share):
    kt, limit = PROMISES[method, gate]
    pulse = PulseLibrary(method).pulse(gate, share * GATES[gate].max_angle)
    measured = score(pulse).infidelity
    assert (pulse.kt, pulse.origin in ("shipped", "scaled")) == (kt, True)
    assert measured < limit
    assert pulse.infidelity == pytest.approx(measured, abs=0.03 * limit)
    assert pulse.peak_amplitude <= 20


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sta", "assisted"])
@pytest.mark.parametrize("gate", ["rz", "rx"])
def test_no_angle_of_a_fine_grid_breaks_the_limits(method, gate):
    library = PulseLibrary(method)
    pulses = [library.pulse(gate, angle) for angle in np.linspace(1e-6, math.pi, 400)]
    assert max(score(pulse).infidelity for pulse in pulses) < PROMISES[method, gate][1]
    assert max(pulse.peak_amplitude for pulse in pulses) <= 20


@pytest.mark.parametrize("method", ["sta", "assisted"])
@pytest.mark.parametrize("gate", [gate.name for gate in native_gates()])
def test_qutip_confirms_the_shipped_pulses_and_an_angle_that_was_never_optimized(method, gate):
    library = PulseLibrary(method)
    exact, other = library.reference(gate), library.pulse(gate, 0.8765)
    assert not exact.interpolated and other.interpolated
    assert exact.infidelity == pytest.approx(reference.infidelity(exact, cutoff=80 // exact.width), rel=1e-3)
    assert reference.infidelity(other) < PROMISES[method, gate][1]


@pytest.mark.parametrize("method", ["sta", "assisted"])
@pytest.mark.parametrize("gate", [gate.name for gate in native_gates()])
@pytest.mark.parametrize("angle", [1e-3, 0.01, 0.024, 0.1, 0.2, 1.5, -1e-3])
def test_the_angle_is_the_one_asked_for_so_that_its_error_does_not_add_up(method, gate, angle):
    angle %= GATES[gate].max_angle
    played = best_angle(score(PulseLibrary(method).pulse(gate, angle)).block, gate, near=angle)
    is_past_the_curve = GATES[gate].scalable and angle > GATES[gate].max_angle - 0.005
    assert played == pytest.approx(angle, abs=3e-3 if is_past_the_curve else 1e-4)


def test_a_duration_that_is_too_short_is_never_played_silently():
    with pytest.raises(KPOError, match="1/K"):
        PulseLibrary(durations={"rx": 16e-9})
    with pytest.warns(UserWarning, match="longer duration"):
        PulseLibrary("adiabatic", durations={"rz": 0.3}).reference("rz")


def test_the_sta_rx_is_smooth_enough_for_long_circuits():
    gate_pulse, counter_term = (track.waveform for track in PulseLibrary().reference("rx").tracks)
    assert (len(gate_pulse.coefficients), len(counter_term.coefficients)) == (6, 3)


def test_rx_is_never_scaled():
    pulse = PulseLibrary().reference("rx")
    assert angle_curve(pulse, [0.5])[1][0] > 0.05
    with pytest.raises(KPOError, match="does not scale rx"):
        scaled_family(pulse)
    with pytest.raises(KPOError, match="only at π/2"):
        PulseLibrary("adiabatic").pulse("rx", 1.0)


@pytest.mark.parametrize(
    ("method", "mean_photons"),
    [
        ("adiabatic", 2.6),
        *(
            pytest.param(*row, marks=pytest.mark.slow)
            for row in [("sta", 1.5), ("sta", 8.0), ("assisted", 6.0)]
        ),
    ],
)
@pytest.mark.parametrize("gate", [gate.name for gate in native_gates()])
def test_another_cat_size_is_calibrated_and_then_cached(method, mean_photons, gate, monkeypatch, tmp_path):
    monkeypatch.setenv("KPO_CACHE_DIR", str(tmp_path))
    system = System((mean_photons,) * GATES[gate].width)
    first, second = (PulseLibrary(method).reference(gate, system) for _ in range(2))
    assert (first.origin, second.origin) == ("optimized", "cached")
    assert first.tracks == second.tracks
    assert reference.infidelity(first, cutoff=80 // first.width) < PROMISES.get((method, gate), (0, 1e-3))[1]


def test_an_added_pulse_comes_first_and_survives_saving(tmp_path):
    library = PulseLibrary()
    own = library.add(calibrate("rz", -math.pi, kt=0.9))
    library.save(tmp_path / "pulses.json")
    loaded = PulseLibrary.load(tmp_path / "pulses.json")
    assert loaded.reference("rz").tracks == own.negated().tracks
    assert loaded.pulse("rz", 1.0) == library.pulse("rz", 1.0)
    assert (loaded.pulse("rz", 1.0).kt, loaded.reference("rx").origin) == (0.9, "shipped")
    with pytest.raises(KPOError, match="made for α² = 4, not for α² = 3"):
        loaded.require_fits(Device.uniform(1, mean_photons=3))


def test_without_a_system_an_added_pulse_is_the_one_looked_up():
    library = PulseLibrary()
    own = library.add(calibrate("rz", 1.0, kt=2, method="adiabatic", mean_photons=3))
    assert library.pulse("rz", 1.0) == own


def test_a_library_of_format_version_1_opens_whole():
    library = PulseLibrary.load(Path(__file__).parents[1] / "samples" / "pulse_library_v1.json")
    assert (library.method, library.durations) == ("adiabatic", {"rzz": 1.5})
    pulses = [library.pulse("rz", 1.0), library.reference("rx"), library.reference("rzz")]
    assert [(pulse.method, pulse.kt) for pulse in pulses] == [
        ("sta", 0.7),
        ("adiabatic", 2.6),
        ("adiabatic", 1.5),
    ]
    for pulse in pulses:
        assert score(pulse).infidelity == pytest.approx(pulse.infidelity, rel=0.02)


@pytest.mark.parametrize("method", ["adiabatic", pytest.param("sta", marks=pytest.mark.slow)])
def test_the_optimizer_makes_a_shipped_set_again(method, tmp_path):
    (path,) = regenerate([method], folder=tmp_path)
    for made, shipped in zip(LibraryFile.read(path).entries, shipped_entries(method), strict=True):
        pulse = reference_of(made)
        assert (type(made), pulse.gate, pulse.kt) == (
            type(shipped),
            reference_of(shipped).gate,
            reference_of(shipped).kt,
        )
        assert (made.worst_infidelity or pulse.infidelity) < PROMISES.get((method, pulse.gate), (0, 1e-3))[1]


@pytest.mark.slow
@pytest.mark.parametrize("size", [2.0, 2.3, 6.9])
def test_a_set_that_starts_from_its_neighbours_meets_its_limits_in_qutip(size):
    library, device = PulseLibrary("sta"), Device.uniform(2, mean_photons=size)
    for gate, angle, qubits, limit in (
        ("rz", 2.9, [0], 1e-3),
        ("rzz", 1.5, [0, 1], 1e-3),
        ("rx", 0.9, [0], 3e-4),
    ):
        pulse = library.pulse(gate, angle, device.system(qubits))
        found = reference.infidelity(pulse, cutoff=64 if pulse.width == 1 else 34)
        assert found < limit and found == pytest.approx(pulse.infidelity, rel=0.05, abs=2e-6)
    assert pulse.kt == 1.0
