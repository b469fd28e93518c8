"""The tables of leaks and Pauli errors, against closed forms and QuTiP."""

import math

import numpy as np
import pytest
import qutip
import stim

from kpo_backend import Device, KPOBackend, PulseLibrary
from kpo_backend.qec.tables import GatePlayer, wait_table
from kpo_backend.simulation.waits import Idling
from tests import reference
from tests.qec.support import KERR_HZ, bit_flips, channels, lossy, oscillator, t1_of


def flips_of(table, label=0):
    return table.chances[label, :, 1:3].sum()


@pytest.mark.parametrize(
    ("fields", "time_in_t1"),
    [
        ({}, 20.0),
        ({"cooling_hz": 0.05 * KERR_HZ}, 30.88),
        ({"bit_flip_time": 5 * t1_of(1e-3)}, 5.0),
        pytest.param({"detuning_hz": 2 * KERR_HZ}, 332.4, marks=pytest.mark.slow),
        pytest.param({"mean_photons": 8}, 48.99, marks=pytest.mark.slow),
        pytest.param({"mean_photons": 8, "cooling_hz": 0.05 * KERR_HZ}, 1250, marks=pytest.mark.slow),
    ],
)
def test_long_waits_flip_bits_at_the_long_time_rate(fields, time_in_t1):
    warm = oscillator(thermal_population=0.05, **fields)
    first, second = (1 - 2 * flips_of(wait_table(Idling(warm, kt))) for kt in (8e3, 9e3))
    assert math.log(first / second) == pytest.approx(1 / time_in_t1, rel=0.01)


def test_loss_alone_flips_the_phase_and_hardly_the_bit():
    _, x, y, z = wait_table(Idling(oscillator(), 10.0)).chances[0, 0]
    assert z == pytest.approx((1 - math.exp(-2 * 4 * 1e-2 / math.tanh(8))) / 2, rel=1e-4)
    assert x + y == pytest.approx(1e-2 / 1.11e6 / 2, rel=0.1, abs=0)


def test_a_leaked_cat_tunnels_at_its_splitting_and_relaxes():
    quiet = Device.uniform(1).oscillators[0]
    energies = np.sort(np.linalg.eigvalsh(reference.kpo(qutip.destroy(40), 4.0).full()))[::-1]
    assert flips_of(wait_table(Idling(quiet, 2.0)), 1) == pytest.approx(
        math.sin(energies[2] - energies[3]) ** 2
    )
    assert wait_table(Idling(oscillator(), 2e4)).chances[1, 0].sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_a_pulses_leaks_and_flips_are_those_that_qutip_finds():
    kappa, thermal, cutoff = 1e-3, 0.02, 30
    pulse, a = PulseLibrary().pulse("rz", math.pi / 2), qutip.destroy(cutoff)
    jumps, wells = reference.collapse_operators(a, kappa, thermal), reference.well_states(cutoff, 4.0)
    states = [each.proj() for each in reference.qubit_states(cutoff, 4.0)]
    system = reference.pulse_hamiltonian(pulse, cutoff)
    ends = [
        qutip.mesolve(system, each, [0, pulse.kt], jumps, options=reference.OPTIONS).final_state
        for each in states
    ]
    leaked = np.mean([1 - qutip.expect(sum(states), end) for end in ends])
    flipped = np.mean(
        [np.trace(other.T @ end.full() @ other).real for other, end in zip(wells[::-1], ends, strict=True)]
    )
    backend = lossy(thermal_population=thermal)
    table = GatePlayer(backend.device, backend.library, False).gate("S", (0,)).table
    assert (table.chances[0, 1:].sum(), flips_of(table)) == pytest.approx((leaked, flipped), rel=0.01)


@pytest.mark.slow
def test_a_measured_bit_flip_time_holds_during_a_pulse_too():
    plain, faster = (
        bit_flips(channels(lossy(**fields).noisy_stim(stim.Circuit("S 0")))[0][1])
        for fields in ({}, {"bit_flip_time": t1_of(1e-2)})
    )
    assert faster - plain == pytest.approx(0.5 * 1e-2 / 2, rel=0.05)


@pytest.mark.slow
def test_the_cx_passes_a_leak_on():
    backend = KPOBackend(Device.uniform(2), native_cx=True)
    moves = GatePlayer(backend.device, backend.library, True).gate("CX", (1, 0)).table.chances.sum(axis=2)
    after_a_leaked_target = moves[1].reshape(5, 5)
    assert after_a_leaked_target[:, 1:].sum() > 0.6
    assert after_a_leaked_target[1:].sum() > 0.3
