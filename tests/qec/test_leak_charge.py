"""Leakage and heating are charged the bit flip that they will cause."""

import math

import numpy as np
import pytest
import qutip
import stim
from qiskit import QuantumCircuit
from scipy.linalg import expm

from kpo_backend import ApproximationWarning, Device, KPOBackend, NoiseRates, PulseLibrary
from kpo_backend.model.mode import Mode
from kpo_backend.qec.pauli_channels import error_chances, eventual_well, pulse_channel, wait_channel
from tests import reference
from tests.qec.support import KERR_HZ, bit_flips, channels, lossy, oscillator, t1_of


def chance_to_flip(mode, noise, pair=1):
    return (1 - eventual_well(mode, noise).operator[2 * pair, 2 * pair + 1].real) / 2


@pytest.mark.parametrize(
    ("mean_photons", "chance", "digits"),
    [
        (4, 0.500, 3),
        (6, 0.498, 3),
        pytest.param(8, 0.179, 3, marks=pytest.mark.slow),
        pytest.param(10, 0.0014, 4, marks=pytest.mark.slow),
    ],
)
def test_the_chance_that_the_first_excited_pair_changes_wells(mean_photons, chance, digits):
    assert round(chance_to_flip(Mode(mean_photons), NoiseRates(1e-3)), digits) == chance


def test_without_noise_only_a_degenerate_pair_keeps_its_well():
    quiet = NoiseRates()
    assert [chance_to_flip(Mode(4), quiet, pair) for pair in range(3)] == pytest.approx([0, 0.5, 0.5])
    assert [chance_to_flip(Mode(4, 1), quiet, pair) for pair in range(3)] == pytest.approx([0, 0, 0.5])


@pytest.mark.parametrize(
    ("fields", "time_in_t1"),
    [
        ({}, 20.0),
        pytest.param({"detuning_hz": 0.5 * KERR_HZ}, 14.66, marks=pytest.mark.slow),
        ({"cooling_hz": 0.05 * KERR_HZ}, 30.88),
        ({"bit_flip_time": 5 * t1_of(1e-3)}, 5.0),
        pytest.param({"detuning_hz": 2 * KERR_HZ}, 332.4, marks=pytest.mark.slow),
        pytest.param({"mean_photons": 8}, 48.99, marks=pytest.mark.slow),
        pytest.param({"mean_photons": 8, "cooling_hz": 0.05 * KERR_HZ}, 1250, marks=pytest.mark.slow),
    ],
)
def test_a_wait_much_shorter_than_t1_flips_bits_at_the_long_time_rate(fields, time_in_t1):
    x, y, _ = error_chances(wait_channel(oscillator(thermal_population=0.05, **fields), 2.0).error)
    assert x + y == pytest.approx(2.0 * 1e-3 / time_in_t1 / 2, rel=3e-3, abs=0)


def test_loss_alone_flips_the_phase_and_hardly_the_bit():
    x, y, z = error_chances(wait_channel(oscillator(), 10.0).error)
    assert z == pytest.approx((1 - math.exp(-2 * 4 * 1e-2 / math.tanh(8))) / 2, rel=1e-4)
    assert x + y == pytest.approx(1e-2 / 1.11e6 / 2, rel=1e-2, abs=0)


@pytest.mark.slow
def test_a_measured_bit_flip_time_holds_during_a_pulse_too():
    measured = oscillator(bit_flip_time=t1_of(1e-2))
    # A weak pulse leaves the wells in place, so that a jump by the parity swaps them exactly.
    pulse = PulseLibrary().pulse("rz", 0.1)
    plain, faster = (
        sum(error_chances(pulse_channel(pulse, (each.noise(),), (each,)).error)[:2])
        for each in (oscillator(), measured)
    )
    assert faster - plain == pytest.approx(pulse.kt * 1e-2 / 2, rel=1e-2)


def test_split_cats_that_turn_while_they_wait_are_warned_of():
    device = Device.uniform(1, detuning_hz=0.5 * KERR_HZ, readout_duration=1e-7)
    with pytest.warns(ApproximationWarning, match="turns about X at 0.00041 K"):
        ((_, chances),) = channels(KPOBackend(device).noisy_stim(stim.Circuit("M 0")))
    assert chances["X"] == pytest.approx(math.sin(4.09e-4 * math.tau / 2) ** 2, rel=1e-2)


@pytest.mark.slow
def test_a_pulses_bit_flips_are_those_that_qutip_finds_after_the_leak_has_relaxed():
    kappa, thermal, cutoff = 1e-3, 0.02, 30
    pulse, a = PulseLibrary().pulse("rz", math.pi / 2), qutip.destroy(cutoff)
    jumps = reference.collapse_operators(a, kappa, thermal)
    zero, one = (each.proj() for each in reference.qubit_states(cutoff, 4.0))
    system, start = reference.pulse_hamiltonian(pulse, cutoff), (zero - one) / 2
    played = qutip.mesolve(system, start, [0, pulse.kt], jumps, options=reference.OPTIONS).final_state
    relax = expm(qutip.liouvillian(reference.kpo(a, 4.0), jumps).full() * 20 / kappa)
    left, right = reference.well_states(cutoff, 4.0)
    well = (left @ left.T - right @ right.T).ravel()
    at_once, later, unplayed = (
        (well @ channel @ state.full().ravel("F")).real
        for channel, state in ((np.eye(cutoff**2), played), (relax, played), (relax, start))
    )
    ((_, chances),) = channels(lossy(thermal_population=thermal).noisy_stim(stim.Circuit("S 0")))
    assert bit_flips(chances) == pytest.approx((1 - later / unplayed) / 2, rel=2e-3, abs=0)
    assert bit_flips(chances) > 1.5 * (1 - at_once) / 2


def spread_by_a_cx(preparation, **fields):
    """The chance that the logical bit of two data qubits flips, when one check has met both."""
    text = f"{preparation}\nTICK\nCX 1 0\nTICK\nCX 1 2\nM 0 2\nOBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"
    noisy = lossy(3, native_cx=True, **fields).noisy_stim(stim.Circuit(text))
    return noisy.detector_error_model(approximate_disjoint_errors=True)[0].args_copy()[0]


@pytest.mark.slow
def test_a_check_that_its_rx_has_leaked_flips_the_data_as_it_does_in_fock():
    circuit = QuantumCircuit(3, 2)
    circuit.rx(math.pi / 2, 1)
    circuit.cx(1, 0)
    circuit.cx(1, 2)
    circuit.delay(20 * t1_of(1e-3), unit="s")
    circuit.measure([0, 2], [0, 1])
    result = lossy(3, native_cx=True).run(circuit, representation="density_matrix", levels=8).result()
    exact = sum(result.data(0)["probabilities"][key] for key in ("01", "10"))
    assert spread_by_a_cx("SQRT_X 1") == pytest.approx(exact, rel=0.3)
    assert spread_by_a_cx("SQRT_X 1\nR 1") < exact / 3


@pytest.mark.slow
def test_a_leak_spoils_only_the_next_pulse_on_a_pair_and_relaxes_in_a_wait():
    def partners_phase_flips(text, **fields):
        found = channels(lossy(3, **fields).noisy_stim(stim.Circuit(text)))
        chances = [each for qubits, each in found if len(qubits) == 2][-1]
        return sum(chance for label, chance in chances.items() if label[1] in "YZ")

    clean, leaked = (partners_phase_flips(f"{start} 0\nSQRT_ZZ 0 1") for start in ("R", "SQRT_X"))
    once_more = partners_phase_flips("SQRT_X 0\nSQRT_ZZ 0 1 0 1")
    twice_clean = partners_phase_flips("SQRT_ZZ 0 1 0 1")
    rested = partners_phase_flips("SQRT_X 0\nM 0\nSQRT_ZZ 0 1", readout_duration=20 * t1_of(1e-3))
    assert leaked - clean > 2e-5 and once_more == pytest.approx(twice_clean, abs=1e-6)
    assert rested == pytest.approx(clean, abs=1e-7)
