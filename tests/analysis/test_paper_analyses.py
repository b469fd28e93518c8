"""The analyses behind the paper's figures: against QuTiP at another α², and its claims at α² = 4."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import qutip

from kpo_backend import KPOError, Pulse, calibrate, score
from kpo_backend.analysis.amplitude_errors import amplitude_error_map
from kpo_backend.analysis.angle_scaling import angle_scaling
from kpo_backend.analysis.couplings import counter_term_scan
from kpo_backend.analysis.paper_data import sampled_controls
from kpo_backend.analysis.photon_loss import loss_curve
from kpo_backend.analysis.pulse_motion import pulse_motion
from kpo_backend.control.library import PulseLibrary
from kpo_backend.pulses.gates import GATES
from tests import reference

CUTOFF = 36


@cache
def optimized(gate, kt, mean_photons=4.0):
    angle, effort = GATES[gate].reference_angle, 1 if gate == "rx" else 0
    return calibrate(gate, angle, kt=kt, mean_photons=mean_photons, warm_start=False, effort=effort)


@pytest.fixture(scope="module")
def small_rz():
    return optimized("rz", 1.4, 2.5)


def with_errors(pulse, gate_error, counter_error):
    gains = {"real": 1 + gate_error, "imag": 1 + counter_error}
    tracks = (replace(t, waveform=t.waveform.scaled(gains[t.control.quadrature])) for t in pulse.tracks)
    return replace(pulse, tracks=tuple(tracks))


def worst_infidelity(pulse, gate_error, counter_error):
    return max(score(with_errors(pulse, s * gate_error, s * counter_error)).infidelity for s in (1, -1))


@pytest.mark.parametrize(("initial", "sign"), [("C+", 1), ("C-", -1)])
def test_qutip_confirms_the_motion(small_rz, initial, sign):
    motion = pulse_motion(small_rz, initial, points=21, snapshots=[0.3])
    zero, one = reference.qubit_states(CUTOFF, 2.5)
    hamiltonian, a = reference.pulse_hamiltonian(small_rz, CUTOFF), qutip.destroy(CUTOFF)
    states = qutip.sesolve(
        hamiltonian, (zero + sign * one).unit(), motion.times, options=reference.OPTIONS
    ).states
    assert motion.photon_number == pytest.approx(qutip.expect(a.dag() * a, states), abs=1e-6)
    assert motion.qubit_population == pytest.approx(qutip.expect(zero.proj() + one.proj(), states), abs=1e-6)
    assert motion.vacuum_population == pytest.approx([abs(each[0, 0]) ** 2 for each in states], abs=1e-6)
    for index in (1, 6, 19):
        gate_pulse = small_rz.sample([motion.times[index]])["drive[0]"][0].real
        vectors = (reference.kpo(a, 2.5) + gate_pulse * (a + a.dag())).eigenstates()[1]
        weights = sorted(abs(vector.overlap(states[index])) ** 2 for vector in vectors)
        assert motion.eigenstate_overlap[index] == pytest.approx(sum(weights[-2:]), abs=1e-5)
    (snapshot,) = motion.snapshots
    grid = np.array(snapshot.grid)
    assert np.array(snapshot.wigner) == pytest.approx(qutip.wigner(states[6], grid, grid, g=2), abs=1e-4)


def test_a_slow_rz_follows_its_eigenstates_and_the_fast_one_does_not():
    slow = calibrate("rz", math.pi, kt=3.0, method="adiabatic")
    assert min(pulse_motion(slow, points=41, snapshots=()).eigenstate_overlap) > 0.999
    fast = pulse_motion(optimized("rz", 0.5), points=41, snapshots=())
    assert min(fast.eigenstate_overlap) < 0.9
    assert fast.photon_number == pytest.approx([4.0] * 41, rel=0.1)


def test_qutip_confirms_the_error_map(small_rz):
    errors = amplitude_error_map(small_rz, spans=(0.02, 0.1), points=3)
    assert (errors.gate_errors, errors.counter_errors) == ((-0.02, 0, 0.02), (-0.1, 0, 0.1))
    for row, column in ((0, 2), (2, 1), (1, 0)):
        played = with_errors(small_rz, errors.gate_errors[column], errors.counter_errors[row])
        expected = reference.infidelity(played, cutoff=CUTOFF)
        assert errors.infidelities[row][column] == pytest.approx(expected, rel=1e-3)
    assert worst_infidelity(small_rz, errors.tolerated[0], 0) == pytest.approx(1e-3, rel=0.01)
    assert worst_infidelity(small_rz, 0, errors.tolerated[1]) == pytest.approx(1e-3, rel=0.01)


def test_a_slow_rz_tolerates_what_its_angle_error_allows():
    """An angle that is off by ε costs ε²/6, and this pulse has no counter term to be wrong."""
    pulse = calibrate("rz", math.pi, kt=10.0, method="adiabatic")
    errors = amplitude_error_map(pulse, points=3)
    assert errors.tolerated == pytest.approx((math.sqrt(6e-3) / math.pi, 0.5), rel=0.02)
    assert errors.correlation == 0
    too_strong = amplitude_error_map(with_errors(pulse, 0.03, 0), points=3)
    assert too_strong.possible_gain == pytest.approx((0.03 * math.pi) ** 2 / 6, rel=0.03)
    assert too_strong.tolerated == (0, 0)


def test_rz_tolerates_one_percent_on_g0_and_five_on_g1():
    pulse = optimized("rz", 0.5)
    assert max(worst_infidelity(pulse, 0.01, 0), worst_infidelity(pulse, 0, 0.05)) < 1e-3


def test_qutip_confirms_a_scaled_pulse(small_rz):
    scaling = angle_scaling(small_rz, points=3)
    assert scaling.angles == pytest.approx([0, math.pi / 2, math.pi], abs=0.02)
    expected = reference.infidelity(small_rz.scaled(0.5), "rz", scaling.angles[1], cutoff=CUTOFF)
    assert scaling.infidelities[1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("gate", "kt", "scales"), [("rz", 0.5, True), ("rzz", 0.2, True), ("rx", 1.0, False)]
)
def test_lambda_scales_rz_and_rzz_but_not_rx(gate, kt, scales):
    error, _ = angle_scaling(optimized(gate, kt), points=6).worst
    assert error < 1e-3 if scales else error > 0.1


def test_a_loss_curve_gives_the_reference_values():
    curve = loss_curve(calibrate("rz", math.pi, kt=1.3, method="adiabatic"), [1e-3, 1e-3 / 1.3])
    assert curve.infidelities[0] == pytest.approx(4.320e-3, rel=1e-3)
    assert curve.idle[1] == pytest.approx(2.656e-3, rel=1e-3)
    assert curve.idle_estimate == pytest.approx(curve.idle, rel=1e-3)
    assert curve.lossless == pytest.approx(8.875e-4, rel=1e-3)


def test_a_pairs_loss_curve_is_over_all_states_unless_the_papers_are_asked_for():
    wait = Pulse.from_samples({"squeeze[0,1]": [0.0]}, 0.2, gate="rzz", angle=0.0)
    flip = (1 - math.exp(-8e-3 * 0.2)) / 2
    for curve, expected in (
        (loss_curve(wait, [1e-3]), 0.8 * (1 - (1 - flip) ** 2)),
        (loss_curve(wait, [1e-3], average="cardinal"), 1 - (1 - 2 * flip / 3) ** 2),
    ):
        assert curve.infidelities + curve.idle + curve.idle_estimate == pytest.approx(
            [expected] * 3, rel=1e-3
        )


@pytest.mark.parametrize(("gate", "kt"), [("rz", 0.6), ("rzz", 0.3), ("rx", 1.0)])
def test_each_gate_has_a_time_below_one_in_a_thousand_at_the_papers_loss(gate, kt):
    curve = loss_curve(optimized(gate, kt), [3e-4, 3e-2])
    assert curve.pulse.infidelity < curve.infidelities[0] < 1e-3
    assert curve.lossless == pytest.approx(curve.pulse.infidelity, rel=0.1, abs=1e-8)
    share = curve.infidelities[1] / curve.idle[1]
    assert share < 0.9 if gate == "rx" else share == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("coupling", "expected"), [("squeeze", 8.388e-4), ("exchange", 1.036e-3)])
def test_only_two_mode_squeezing_is_a_counter_term(coupling, expected):
    squeezing = counter_term_scan(0.6, [0.5, 1, 1.5], coupling=coupling)
    assert squeezing.best == pytest.approx((expected, 1), rel=1e-3)
    antisymmetric = counter_term_scan(0.6, [-1, -0.1, 0.1, 1], coupling=coupling, counter_coupling="exchange")
    assert antisymmetric.best[0] > antisymmetric.uncorrected > 20 * expected
    # Swapping the oscillators negates the term and nothing else.
    assert antisymmetric.infidelities == pytest.approx(antisymmetric.infidelities[::-1], rel=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda pulse: pulse_motion(pulse, "0"), "initial must be"),
        (lambda pulse: pulse_motion(pulse, snapshots=[2]), "at most 1"),
        (lambda pulse: pulse_motion(optimized("rzz", 0.2)), "one oscillator"),
        (lambda pulse: angle_scaling(pulse, points=1), "points"),
        (lambda pulse: angle_scaling("rz"), "must be a Pulse"),
        (lambda pulse: amplitude_error_map(pulse, points=10**6), "points"),
        (lambda pulse: amplitude_error_map(pulse, spans=(0.1, 0)), "span"),
        (lambda pulse: amplitude_error_map(pulse, spans=0.1), "span"),
        (lambda pulse: amplitude_error_map(pulse.scaled(0.5)), "name a gate"),
        (lambda pulse: loss_curve(pulse, 1e-3), "list of numbers"),
        (lambda pulse: counter_term_scan(0.6, [1], counter_coupling="drive"), "counter_coupling"),
    ],
)
def test_bad_input_is_named(small_rz, call, message):
    with pytest.raises(KPOError, match=message):
        call(small_rz)


def test_further_controls_are_never_added_into_g0_and_g1():
    with pytest.raises(KPOError, match="not just the paper's g0 and g1"):
        sampled_controls(PulseLibrary("assisted").reference("rz"))
