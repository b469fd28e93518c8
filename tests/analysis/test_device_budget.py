import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from qiskit import QuantumCircuit

from kpo_backend.analysis.device_budget import device_budget
from kpo_backend.control.calibration import calibrate
from kpo_backend.control.library import PulseLibrary, best_library
from kpo_backend.control.noisy_fidelity import noisy_infidelity
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device, Electronics, Oscillator
from kpo_backend.model.system import System
from kpo_backend.plotting.budget import draw_budget
from kpo_backend.provider.backend import KPOBackend
from tests import reference
from tests.analysis import lab_support
from tests.analysis.lab_support import GAMMA, KAPPA, LAB, THERMAL, strict_json

# Equal but for their T1, and with only the line for Rz, which is the quickest gate to calibrate.
UNEVEN = Device(
    (Oscillator(t1=5e-6), Oscillator(t1=2e-4), Oscillator(t1=5e-6, readout_error=0.01)),
    electronics=Electronics(lines=("drive",)),
)


@pytest.fixture(scope="module")
def uneven_budget():
    return device_budget(UNEVEN)


def test_no_other_duration_does_better(uneven_budget):
    short, long = uneven_budget.of("rz", 0), uneven_budget.of("rz", 1)
    assert 1.5 * short.duration < long.duration and uneven_budget.of("rz", 2) is short
    for best in (short, long):
        for factor in (0.7, 1.4):
            rival = calibrate("rz", math.pi, kt=factor * best.pulse.kt, effort=0)
            assert best.total < noisy_infidelity(rival, UNEVEN.noise(best.qubits))


def test_an_analytic_gate_gets_the_least_of_its_oscillating_errors():
    device = Device.uniform(1, t1=3e-5)
    errors = {
        kt / 10: noisy_infidelity(
            calibrate("rz", math.pi, kt=kt / 10, method="adiabatic"), device.noise((0,))
        )
        for kt in range(8, 25)
    }
    assert best_library(device, "adiabatic").reference("rz").kt == pytest.approx(min(errors, key=errors.get))


def test_a_backend_plays_each_oscillators_own_duration(uneven_budget):
    circuit = QuantumCircuit(3)
    circuit.rz(1.0, [0, 1, 2])
    schedule = KPOBackend(UNEVEN, durations="best").compile(circuit)
    plays = {play.oscillators[0]: play for play, _ in schedule.framed_instructions()}
    for qubit in range(3):
        best = uneven_budget.of("rz", qubit)
        assert plays[qubit].duration == pytest.approx(best.duration, abs=1e-12)
    assert (
        reference.infidelity(plays[1].pulse, "rz", 1.0, cutoff=40)
        < uneven_budget.of("rz", 1).pulse.infidelity
    )


def test_a_second_call_calibrates_nothing(uneven_budget, monkeypatch):
    monkeypatch.setattr("kpo_backend.control.library.make_best_entry", None)
    assert device_budget(UNEVEN).to_dict() == uneven_budget.to_dict()


def test_an_executor_finds_the_same_pulses(uneven_budget, monkeypatch, tmp_path):
    monkeypatch.setenv("KPO_CACHE_DIR", str(tmp_path))
    device = Device(UNEVEN.oscillators[:1], electronics=UNEVEN.electronics)
    with ThreadPoolExecutor(2) as pool:
        again = device_budget(device, executor=pool).of("rz", 0)
    assert again.total == pytest.approx(uneven_budget.of("rz", 0).total, rel=1e-6)
    assert len(list(tmp_path.glob("*.json"))) == 1


def test_gates_without_a_line_are_left_out_with_a_warning(uneven_budget):
    assert [each["gate"] for each in strict_json(uneven_budget)["gates"]] == ["rz", "kerr"] * 2
    assert "rx by the 'sta' method needs a detuning line" in str(uneven_budget)
    with pytest.raises(KPOError, match="no 'rx'"):
        uneven_budget.of("rx", 0)


def test_the_bars_are_the_parts(uneven_budget):
    figure = draw_budget(uneven_budget)
    widths = [container[0].get_width() for container in figure.axes[0].containers]
    assert widths == pytest.approx(list(uneven_budget.of("rz", 0).parts.values()), abs=1e-12)
    assert figure._repr_png_() and "<table>" in uneven_budget._repr_html_()


def test_a_noiseless_device_keeps_the_methods_own_pulses():
    budget = device_budget(Device.uniform(4, coupling="line"))
    assert [each.budget.pulse.kt for each in budget.gates] == [0.5, 1.0, math.pi, 0.2]
    assert budget.gates[-1].places == ((0, 1), (1, 2), (2, 3)) and "no duration is best" in budget.warnings[0]
    assert budget.of("kerr", 3).total < 1e-8 and strict_json(budget)["gates"][2]["bias"] is None
    assert best_library(Device.uniform(1)).pulse("rx", 1.0) == PulseLibrary().pulse("rx", 1.0)


def test_of_two_pairs_that_share_a_pulse_only_the_close_one_is_warned_of():
    oscillators = tuple(Oscillator(frequency_hz=each) for each in (7e9, 8e9, 8.1e9))
    warnings = device_budget(Device(oscillators, ((0, 1), (1, 2)))).warnings
    assert [each.split(":")[0] for each in warnings if "100 MHz apart" in each] == ["Rzz(π/2) on 1–2"]


def test_a_library_keeps_to_the_devices_limit_when_no_system_is_named():
    device = Device.uniform(1, t1=1e-5, electronics=Electronics(max_amplitude_hz=2e6))
    assert best_library(device, "adiabatic").reference("rz").peak_amplitude <= 0.2


def test_added_pulses_come_first_and_oscillators_are_never_mixed_up(uneven_budget):
    library = best_library(UNEVEN)
    assert library.reference("rz", noise=tuple(UNEVEN.noise((1,)))).kt == uneven_budget.of("rz", 1).pulse.kt
    with pytest.raises(KPOError, match="different rz pulses"):
        library.reference("rz", UNEVEN.system((1,)))
    with pytest.raises(KPOError, match="no rz pulses for α² = 3"):
        library.reference("rz", System((3.0,)))
    own = library.add(PulseLibrary("adiabatic").reference("rz"))
    assert library.reference("rz", UNEVEN.system((1,)), UNEVEN.noise((1,))).kt == own.kt


@pytest.mark.slow
def test_the_example_devices_budget():
    budget = device_budget(LAB)
    assert [each.name for each in budget.gates] == ["rz", "rx", "kerr"] * 2 + ["rzz"]
    for each in strict_json(budget)["gates"]:
        parts = sum(each[name] for name in ("coherent", "leakage", "loss", "heating", "dephasing"))
        assert parts == pytest.approx(each["total"], rel=0.02)
        assert max(each["peak_drives_hz"].values()) <= 150e6
        if each["gate"] != "kerr":
            assert each["duration"] * 2.4e9 == pytest.approx(round(each["duration"] * 2.4e9))
            assert each["coherent"] + each["leakage"] < 1e-3
    rx = budget.of("rx", 0)
    outputs = lab_support.evolved_inputs(rx.pulse, 40, KAPPA * (1 + THERMAL), KAPPA * THERMAL, GAMMA)
    assert rx.total == pytest.approx(lab_support.mean_infidelity(rx.pulse, outputs), rel=5e-3)
    assert 3 * rx.total < budget.of("kerr", 0).total


@pytest.mark.slow
def test_every_angle_of_rx_beats_the_shipped_pulse_and_is_saved(tmp_path):
    device = Device.uniform(1, t1=16e-6)
    library, noise = best_library(device), device.noise((0,))
    library.save(tmp_path / "best.json")
    for angle in (0.2, 1.0, math.pi / 2, 3.0):
        pulse = library.pulse("rx", angle)
        assert PulseLibrary.load(tmp_path / "best.json").pulse("rx", angle) == pulse
        assert reference.infidelity(pulse, "rx", angle) < 1e-3
        # At π/2 the shipped pulse is as smooth as the best one, and its duration happens to suit this noise.
        share = 1.0 if angle == math.pi / 2 else 0.9
        assert noisy_infidelity(pulse, noise) < share * noisy_infidelity(
            PulseLibrary().pulse("rx", angle), noise
        )


def test_oscillators_that_differ_only_in_frequency_share_the_warnings_of_their_budget():
    device = Device(
        (Oscillator(frequency_hz=5e9), Oscillator(frequency_hz=6e9)),
        electronics=Electronics(lines=("drive",)),
    )
    doubling = [each for each in device_budget(device).warnings if "would double its error" in each]
    assert doubling and all(" on 0, 1: " in each for each in doubling)


@pytest.mark.slow
def test_best_durations_count_the_qubits_that_wait_and_so_help_a_qaoa_circuit():
    circuit = QuantumCircuit(6)
    circuit.rx(math.pi / 2, range(6))
    for gamma in (0.49, 0.9):
        circuit.rzz(gamma, [0, 1, 2, 3, 4, 5, 0, 1, 2], [1, 2, 0, 4, 5, 3, 3, 4, 5])
        circuit.rx(math.pi / 2, range(6))
    circuit.measure_all()
    device = Device.uniform(6, t1=20e-6, coupling="line")
    usual, best = (KPOBackend(device, durations=each).compile(circuit) for each in (None, "best"))
    assert best.duration < 0.97 * usual.duration
    assert best.summary().estimated_error < 0.98 * usual.summary().estimated_error
