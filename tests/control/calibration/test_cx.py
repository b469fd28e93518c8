"""The bias-preserving CX, against QuTiP in plain Fock space."""

import numpy as np
import pytest

from kpo_backend import Device, KPOError, NoiseRates, Oscillator, PulseLibrary, calibrate, error_budget, score
from kpo_backend.control.noisy_fidelity import qubit_superoperator
from kpo_backend.model.device import Electronics
from tests import plain_frame, reference
from tests.pulses.builders import schedule_of
from tests.simulation.support import K, lossy, run, worst_difference

UNEQUAL = Device((Oscillator(mean_photons=2.0), Oscillator(kerr_hz=12e6, mean_photons=2.5)), ((0, 1),))


@pytest.mark.parametrize(
    ("photons", "kt", "expected"), [(4, 1, 2.747e-2), (4, 5, 5.094e-5), (8, 1, 2.281e-3)]
)
def test_the_analytic_pulse(photons, kt, expected):
    pulse = calibrate("cx", kt=kt, method="adiabatic", mean_photons=photons)
    assert (pulse.gate, pulse.angle) == ("cx", None)
    assert pulse.infidelity == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("qubits", [(0, 1), (1, 0)])
def test_the_analytic_pulse_undoes_the_geometric_phase_of_any_pair(qubits):
    pair = Oscillator(mean_photons=4.6), Oscillator(kerr_hz=13e6, mean_photons=5.3)
    pulse = calibrate("cx", kt=5, method="adiabatic", device=Device(pair, ((0, 1),)), qubits=qubits)
    assert pulse.infidelity < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("method", "kt"), [("sta", 1.0), ("assisted", 0.5)])
def test_qutip_confirms_the_shipped_pulse(method, kt):
    pulse = PulseLibrary(method).reference("cx")
    assert (pulse.kt, pulse.origin) == (kt, "shipped")
    assert pulse.infidelity < 1e-4
    assert reference.infidelity(pulse, cutoff=32) == pytest.approx(pulse.infidelity, rel=2e-3)
    assert max(each.waveform.peak for each in pulse.tracks if each.control.channel.is_directed) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("flipped", [(), (0,), (1,), (0, 1)])
@pytest.mark.filterwarnings("ignore::kpo_backend.ApproximationWarning")
def test_it_is_qutips_in_both_directions_and_under_every_frame_flip(order, flipped):
    pulse = calibrate("cx", kt=2, method="adiabatic", device=UNEQUAL, qubits=order)
    steps = [*(("x", (index,)) for index in flipped), (pulse, order)]
    schedule = schedule_of(*steps, ("measure", (0,), 0), ("measure", (1,), 1), device=UNEQUAL)
    state = plain_frame.final_state(steps, UNEQUAL, 22, reference.product_states(22, (2.0, 2.5))[0])
    expected = plain_frame.well_probabilities(state, UNEQUAL, 22)
    bits = [int(index in flipped) for index in (0, 1)]
    bits[order[1]] ^= bits[order[0]]
    assert expected[bits[0] + 2 * bits[1]] > 0.9
    for method in ("fock", "channel"):
        assert worst_difference(run(schedule, method=method, levels=12).probabilities, expected) < 1e-5


@pytest.mark.slow
def test_its_noisy_channel_is_qutips():
    device = lossy(2, 1e-2, mean_photons=1.5, thermal_population=0.1)
    pulse = calibrate("cx", kt=1.5, method="adiabatic", device=device)
    kets = reference.product_states(14, (1.5, 1.5))
    amplitudes = np.array([1, 0.5j, -1, 0.5]) / np.sqrt(2.5)
    start = sum(each * ket for each, ket in zip(amplitudes, kets, strict=True))
    expected = plain_frame.qubit_density(
        plain_frame.final_state([(pulse, (0, 1))], device, 14, start), device, 14
    )
    found = qubit_superoperator(pulse, NoiseRates(1e-2, 0.1)) @ np.kron(amplitudes, amplitudes.conj())
    np.testing.assert_allclose(found.reshape(4, 4), expected, atol=1e-4, rtol=0)


@pytest.mark.slow
def test_loss_gives_phase_flips_at_the_first_order_rates_and_hardly_a_bit_flip():
    budget = error_budget(PulseLibrary().reference("cx"), Device.uniform(2, t1=1e3 / K))
    flips = sorted(chance for label, chance in budget.paulis.items() if set(label) <= set("IZ"))
    assert flips == pytest.approx([2e-3, 2e-3, 4e-3], rel=0.1)
    assert budget.bias > 100


@pytest.mark.slow
def test_it_is_optimized_through_electronics_for_an_unequal_pair():
    electronics = Electronics(sample_rate_hz=2e9, bandwidth_hz=500e6)
    device = Device(UNEQUAL.oscillators, ((0, 1),), electronics=electronics)
    pulse = calibrate("cx", kt=2, device=device, qubits=(1, 0), harmonics=3, effort=0)
    assert pulse.infidelity < 1e-3
    assert reference.infidelity(pulse, cutoff=24) == pytest.approx(pulse.infidelity, rel=1e-2)


def test_an_angle_or_a_missing_line_is_refused_by_name():
    with pytest.raises(KPOError, match="cx has no angle"):
        calibrate("cx", 1.0)
    with pytest.raises(KPOError, match="cx has no angle"):
        score(PulseLibrary().reference("cx"), "cx", 1.0)
    device = Device.uniform(2, electronics=Electronics(lines=("drive", "detuning", "pump", "squeeze")))
    with pytest.raises(KPOError, match="needs a conditional_detuning line"):
        calibrate("cx", device=device)


@pytest.mark.slow
def test_the_shortest_pulse_is_about_half_as_long_as_the_shipped_one():
    pulse = calibrate("cx")
    assert pulse.kt < 0.6
    assert score(pulse, fock_cutoff=48).infidelity < 1e-3
