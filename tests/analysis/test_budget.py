import math
from dataclasses import replace

import numpy as np
import pytest
import qutip

from kpo_backend.analysis.budget import error_budget
from kpo_backend.analysis.kerr_gate import kerr_gate, kerr_gate_limits, played_kerr_gate
from kpo_backend.analysis.model_warnings import pulse_warnings
from kpo_backend.control.calibration import calibrate
from kpo_backend.control.library import PulseLibrary
from kpo_backend.control.noisy_fidelity import noisy_infidelity
from kpo_backend.control.scoring import score
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device, Electronics, Oscillator
from kpo_backend.pulses.pulse import Pulse
from tests import reference
from tests.analysis import lab_support
from tests.analysis.lab_support import GAMMA, KAPPA, LAB, THERMAL, strict_json

RATES = {"loss": KAPPA * (1 + THERMAL), "heating": KAPPA * THERMAL, "dephasing": GAMMA}
IDEAL_LAB = replace(LAB, electronics=Electronics())


def assert_total_and_paulis_are_qutips(budget, cutoff):
    outputs = lab_support.evolved_inputs(budget.pulse, cutoff, **RATES)
    assert budget.total == pytest.approx(lab_support.mean_infidelity(budget.pulse, outputs), rel=2e-3)
    expected = lab_support.pauli_errors(budget.pulse, outputs)
    assert dict(zip("XYZ", (budget.px, budget.py, budget.pz), strict=True)) == pytest.approx(
        expected, rel=0.02, abs=0
    )
    assert budget.bias == pytest.approx(expected["Z"] / (expected["X"] + expected["Y"]), rel=0.02)
    assert sum(budget.parts.values()) == pytest.approx(budget.total, rel=0.02)


def test_each_part_is_qutips_with_that_noise_alone():
    pulse = calibrate("rz", math.pi, kt=1.3, method="counterdiabatic", device=LAB)
    budget, cutoff = error_budget(pulse, LAB), 20
    block = reference.qubit_block(pulse, cutoff)
    noiseless = reference.block_infidelity(block, reference.ideal("rz", math.pi))
    assert budget.leakage == pytest.approx(1 - (abs(block) ** 2).sum() / 2, rel=1e-3)
    assert budget.coherent + budget.leakage == pytest.approx(noiseless, rel=1e-3)
    for name, rate in RATES.items():
        alone = lab_support.mean_infidelity(pulse, lab_support.evolved_inputs(pulse, cutoff, **{name: rate}))
        assert budget.parts[name] == pytest.approx(alone - noiseless, rel=5e-3, abs=0)
    assert_total_and_paulis_are_qutips(budget, cutoff)
    assert budget.duration == pytest.approx(37 / 2.4e9, rel=1e-9, abs=0)
    assert strict_json(budget)["peak_drives_hz"] == {"drive[0]": pytest.approx(pulse.peak_amplitude * 13.4e6)}


@pytest.mark.slow
def test_rx_spoils_the_bias_as_qutip_says():
    budget = error_budget(calibrate("rx", math.pi / 2, kt=1.1, device=LAB, harmonics=4, effort=0), LAB)
    assert_total_and_paulis_are_qutips(budget, 36)
    assert budget.bias < 3


def test_an_angle_error_is_coherent():
    pulse = calibrate("rz", 1.0, kt=8, method="counterdiabatic")
    budget = error_budget(pulse, Device.uniform(1), gate="rz", angle=1.1)
    assert budget.coherent == pytest.approx(2 / 3 * math.sin(0.05) ** 2, rel=0.01)
    assert budget.pz == pytest.approx(math.sin(0.05) ** 2, rel=0.01)
    assert budget.leakage < 1e-5 and (budget.loss, budget.heating, budget.dephasing) == (0, 0, 0)
    strict_json(budget)


@pytest.mark.parametrize("average", ["haar", "cardinal"])
def test_an_unequal_waiting_pair_has_the_closed_form(average):
    device = Device((Oscillator(t1=1e-5), Oscillator(kerr_hz=12e6, mean_photons=3, t1=4e-5)), ((0, 1),))
    wait = Pulse.from_samples({"squeeze[0,1]": [0.0]}, 0.3, device=device)
    budget = error_budget(wait, device, gate="rzz", angle=0.0, average=average)
    first, second = ((1 - math.exp(-2 * n * budget.duration / t1)) / 2 for n, t1 in ((4, 1e-5), (3, 4e-5)))
    flip = 1 - (1 - first) * (1 - second)
    expected = {"haar": 0.8 * flip, "cardinal": 1 - (1 - 2 * first / 3) * (1 - 2 * second / 3)}[average]
    assert (budget.loss, budget.total) == pytest.approx((expected, expected), rel=1e-3)
    assert (budget.paulis["ZI"], budget.paulis["IZ"], budget.pz) == pytest.approx(
        (first, second, flip), rel=3e-3
    )
    assert budget.bias is None and float(budget.cells()["bias"].removeprefix(">")) > 1e4
    assert budget.average == average
    options = {"gate": "rzz", "angle": 0.0} | ({} if average == "haar" else {"average": average})
    assert noisy_infidelity(wait, device.noise((0, 1)), **options) == pytest.approx(expected, rel=1e-3)
    with pytest.raises(KPOError, match="noise is that of oscillators with α² = 3 and 4"):
        noisy_infidelity(wait, device.noise((1, 0)), **options)
    assert ("Haar" in str(budget)) == (average == "haar")


def test_the_parts_of_rzz_add_up_and_its_pauli_errors_are_counted_once():
    pulse = calibrate("rzz", math.pi / 2, kt=1.2, method="counterdiabatic", device=LAB)
    budget = error_budget(pulse, LAB, qubits=(1, 0))
    assert sum(budget.parts.values()) == pytest.approx(budget.total, rel=0.02)
    assert budget.loss == pytest.approx(0.8 * 2.6 * budget.duration * (1.08 / 15.5e-6 + 1 / 20e-6), rel=0.03)
    assert len(budget.paulis) == 15 and budget.px + budget.py + budget.pz == pytest.approx(
        sum(budget.paulis.values())
    )
    assert budget.qubits == (0, 1)


def test_the_pauli_errors_of_rzz_are_qutips():
    device, cutoff = Device((Oscillator(mean_photons=2), Oscillator(mean_photons=2.4)), ((0, 1),)), 18
    pulse = calibrate("rzz", math.pi / 2, kt=1.2, method="counterdiabatic", device=device)
    hamiltonian = reference.pulse_hamiltonian(pulse, cutoff)
    finals = [
        qutip.sesolve(hamiltonian, state, [0, pulse.kt], options=reference.OPTIONS).final_state.full()
        for state in reference.product_states(cutoff, (2, 2.4))
    ]
    first, second = (np.array(reference.well_states(cutoff, n)) for n in (2, 2.4))
    grids = np.reshape(finals, (4, cutoff, cutoff))
    kraus = np.einsum("amk,bnl,imn->klabi", first, second, grids, optimize=True).reshape(-1, 4, 4)
    errors, paulis = kraus @ reference.ideal("rzz", -math.pi / 2), lab_support.PAULIS | {"I": np.eye(2)}

    def chance(labels):
        matrices = [np.kron(paulis[label[0]], paulis[label[1]]) for label in labels.split()]
        return (abs(np.einsum("pij,kji->pk", matrices, errors) / 4) ** 2).sum()

    budget = error_budget(pulse, device)
    expected = map(chance, ("IX XI XX XZ ZX", "IY YI YY XY YX YZ ZY", "IZ ZI ZZ", "ZY", "YZ"))
    found = (budget.px, budget.py, budget.pz, budget.paulis["ZY"], budget.paulis["YZ"])
    assert found == pytest.approx(tuple(expected), rel=0.02, abs=0)


def test_faint_noise_is_still_resolved():
    pulse = PulseLibrary("adiabatic").reference("rz")
    faint, usual = (error_budget(pulse, Device.uniform(1, t1=t1)).loss for t1 in (100.0, 1e-4))
    assert faint == pytest.approx(1e-6 * usual, rel=0.01, abs=0)


@pytest.mark.parametrize("mean_photons", [1.0, 2.6, 6.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_kerr_gate_is_exact_without_noise(mean_photons, sign):
    pulse = kerr_gate(mean_photons, sign=sign)
    assert (pulse.kt, pulse.angle) == (math.pi, sign * math.pi / 2)
    assert score(pulse).infidelity < 1e-7


def test_the_kerr_gate_under_noise_is_qutips():
    assert reference.infidelity(kerr_gate(2.6), cutoff=24) < 1e-8
    assert_total_and_paulis_are_qutips(error_budget(kerr_gate(2.6), IDEAL_LAB), 20)


def test_the_kerr_gate_is_set_against_the_electronics():
    text, total = kerr_gate_limits(LAB, 0)
    assert "17.4 MHz, within the limit of 150 MHz" in text
    outputs = lab_support.evolved_inputs(played_kerr_gate(LAB), 20, **RATES)
    assert total == pytest.approx(lab_support.mean_infidelity(kerr_gate(2.6), outputs), rel=2e-3)
    weak = replace(LAB, electronics=Electronics(max_amplitude_hz=1e7, lines=("drive", "detuning")))
    text, total = kerr_gate_limits(weak, 0)
    assert "beyond the limit" in text and "lacks" in text and total is None


def test_strong_and_fast_pulses_are_warned_of():
    pulse = PulseLibrary("assisted").reference("rz")
    strong, fast = error_budget(pulse, Device.uniform(1)).warnings[:2]
    assert "edge of the rotating-wave" in strong and "3.18 ns" in fast
    assert not error_budget(PulseLibrary().reference("rz"), Device.uniform(1)).warnings


@pytest.mark.parametrize(("second", "count"), [(1.0, 0), (-1.0, 1)])
def test_a_pulse_that_the_filter_mostly_removes_is_warned_of(second, count):
    pulse = Pulse.from_samples(
        {"drive[0]": [1.0, second] * 5}, LAB.oscillators[0].kt(10 * LAB.dt), device=LAB
    )
    assert ["passes the filter" in each for each in pulse_warnings(pulse, LAB, (0,))] == [True] * count


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        (LAB, {}, "was made for α² = 4"),
        ("lab.toml", {}, r"Device\.load"),
        (Device.uniform(2), {"qubits": (0, 1)}, "a tuple of 1"),
        (Device.uniform(2), {"qubits": (2,)}, "at most 1"),
        (Device.uniform(1), {"average": "mean"}, "'cardinal', 'haar'"),
        (Device.uniform(2), {"gate": "rzz", "angle": 1}, "acts on 2"),
    ],
)
def test_bad_requests_are_refused(device, options, message):
    with pytest.raises(KPOError, match=message):
        error_budget(PulseLibrary().reference("rz"), device, **options)


def test_a_pulse_finds_the_oscillator_that_it_was_made_for():
    device = Device((Oscillator(mean_photons=3.0), Oscillator(t1=20e-6)))
    assert error_budget(PulseLibrary().reference("rz"), device).qubits == (1,)


def test_an_rzz_for_the_descending_pair_is_right_for_it_and_no_device_plays_it():
    device = Device((Oscillator(mean_photons=2), Oscillator(mean_photons=2.4, kerr_hz=12e6)), ((0, 1),))
    pulse = calibrate("rzz", 1.0, kt=1.2, method="adiabatic", device=device, qubits=(1, 0))
    assert pulse.system == device.system((0, 1))
    descending = PulseLibrary("adiabatic", durations={"rzz": 3}).reference("rzz", device.system((1, 0)))
    assert descending.system == device.system((1, 0))
    with pytest.raises(KPOError, match=r"made for α² = 2\.4 and 2"):
        error_budget(descending, device, qubits=(1, 0))
