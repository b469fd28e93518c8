import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import qutip
from qiskit import QuantumCircuit
from scipy.ndimage import gaussian_filter1d

from kpo_backend import Device, Electronics, KPOBackend, KPOError, Pulse, PulseLibrary, ResourceError, score
from kpo_backend.samples.export import export
from kpo_backend.samples.readback import read_pulse
from kpo_backend.samples.sampled import sample_waveforms
from tests import reference
from tests.pulses.builders import (
    DEVICE,
    LAB,
    RX,
    RZ,
    RZZ,
    dynamic_schedule,
    lab_pulse,
    schedule_of,
    static_schedule,
)

FINE = 65


def filtered(samples, rate, bandwidth):
    """Held samples through a Gaussian whose power halves at `bandwidth`, at the middles of finer bins."""
    sigma = math.sqrt(math.log(2)) / (math.tau * bandwidth) * rate * FINE
    values = gaussian_filter1d(np.repeat(samples, FINE), sigma, mode="constant", truncate=4)
    return (np.arange(len(values)) + 0.5) / (rate * FINE), values


def error_in_qutip(times, played, photons, cutoff, ideal):
    hamiltonian = reference.hamiltonian(times, played, photons, [1] * len(photons), cutoff)
    states = reference.product_states(cutoff, photons)
    options = reference.OPTIONS | {"atol": 1e-10, "rtol": 1e-8}
    finals = [
        qutip.sesolve(hamiltonian, each, times[[0, -1]], options=options).final_state for each in states
    ]
    block = np.array([[row.overlap(final) for final in finals] for row in states])
    return reference.block_infidelity(block, ideal)


def test_an_export_is_before_the_filter_and_sample_is_after_it():
    pulse = lab_pulse()
    schedule = schedule_of((pulse, (1,)), ("x", (1,)), (pulse, (1,)), device=LAB)
    samples = sample_waveforms(schedule).channels["drive[1]"]
    first, second = np.split(samples, 2)
    assert first == pytest.approx(np.pad([5e6, 12e6 + 3e6j, -4e6 - 1e6j, 2e6], 3))
    assert np.array_equal(second, -first)
    times, values = filtered(samples, 2.4e9, 500e6)
    assert np.abs(schedule.sample(times)["drive[1]"] - values).max() < 1e-3 * 12e6


@pytest.mark.parametrize(("method", "gate"), [("sta", "rzz"), ("sta", "rx"), ("assisted", "rz")])
def test_a_rate_that_spoils_a_gate_is_refused_and_the_one_that_is_named_does_not(tmp_path, method, gate):
    path, pulse = tmp_path / "gate.npz", PulseLibrary(method).reference(gate)
    with pytest.raises(KPOError, match="sampling at 1 GS/s spoils the R") as refusal:
        export(pulse, path, device=DEVICE, sample_rate_hz=1e9)
    assert not path.exists()
    rate = 1e9 * float(re.search(r"(\d+) GS/s would do", str(refusal.value))[1])
    export(pulse, path, device=DEVICE, sample_rate_hz=rate)
    assert score(read_pulse(path, DEVICE)).infidelity < 1.1 * pulse.infidelity + 1e-5


def test_a_pulse_is_scored_at_its_own_offset_from_the_clock(tmp_path):
    rz, path = PulseLibrary().reference("rz"), tmp_path / "rz.npz"
    export(schedule_of(("delay", (0,), 0.4e-9), (rz, (0,))), path, sample_rate_hz=1e9)
    assert score(read_pulse(path, DEVICE)).infidelity < 1.1 * rz.infidelity
    late = schedule_of(("delay", (0,), 0.4e-9), (rz, (0,)), ("delay", (1,), 3e-9), (rz, (1,)))
    with pytest.raises(KPOError, match=r"at 3 ns on oscillator\(s\) \[1\].* 9.37e-04 to 1.26e-03"):
        export(late, path, sample_rate_hz=1e9)


@pytest.mark.slow
def test_the_error_that_a_refusal_names_is_qutips(tmp_path):
    rx, rate = PulseLibrary().reference("rx"), 2e9
    schedule = schedule_of(("delay", (0,), 0.2e-9), (rx, (0,)))
    with pytest.raises(KPOError) as refusal:
        export(schedule, tmp_path / "rx.npz", sample_rate_hz=rate)
    count = math.ceil(schedule.duration * rate)
    seconds = (np.arange(count * 200) + 0.5) / (200 * rate)
    played = {
        name: values.reshape(count, -1).mean(axis=1).repeat(200) / 10e6
        for name, values in schedule.sample(seconds).items()
    }
    error = error_in_qutip(math.tau * 10e6 * seconds, played, [4.0], 40, reference.ideal("rx", math.pi / 2))
    assert float(re.search(r"to (\S+);", str(refusal.value))[1]) == pytest.approx(error, rel=0.03)


@pytest.mark.parametrize("rate", [2.4, 1e8, 1e9])
def test_a_pulse_that_names_no_gate_is_held_to_what_it_does(tmp_path, rate):
    nameless = PulseLibrary().reference("rx").scaled(1.0)
    with pytest.raises(KPOError, match=r"spoils the pulse at 0 ns.* GS/s would do"):
        export(nameless, tmp_path / "own.npz", device=DEVICE, sample_rate_hz=rate)


def test_a_filtered_pulse_is_scored_through_its_filter(tmp_path):
    device, path = Device.uniform(1, electronics=Electronics(bandwidth_hz=500e6)), tmp_path / "rz.npz"
    bump = {"drive[0]": lambda t: math.pi / 8 * math.sin(math.pi * t / 2) ** 2}
    pulse = Pulse.from_functions(bump, 2.0, gate="rz", angle=math.pi, device=device)
    export(pulse, path, device=device, sample_rate_hz=1e9)
    assert score(read_pulse(path, device)).infidelity == pytest.approx(score(pulse).infidelity, rel=0.1)
    with pytest.raises(KPOError, match="spoils"):
        export(pulse, path, device=device, sample_rate_hz=8e7)


def listed(path, key):
    if path.suffix == ".npz":
        return np.load(path)[key].tolist()
    return [float(each) for each in re.search(rf"^# {key}:(.*)", path.read_text(), re.MULTILINE)[1].split()]


@pytest.mark.parametrize("name", ["waves.npz", "waves.csv"])
@pytest.mark.parametrize("flips", [0, 1])
def test_a_file_has_each_readings_time_bit_and_inversion(tmp_path, name, flips):
    circuit, path = QuantumCircuit(1, 2), tmp_path / name
    circuit.rx(1, 0)
    for _ in range(flips):
        circuit.x(0)
    circuit.measure(0, 1)
    export(KPOBackend(num_qubits=1).compile(circuit), path)
    assert listed(path, "measurement_time_s") == pytest.approx([1 / (math.tau * 10e6)], rel=1e-9, abs=0)
    found = [listed(path, f"measurement_{key}") for key in ("oscillator", "clbit", "inverted")]
    assert found == [[0], [1], [flips]]
    assert listed(path, "final_flips") == [0] * flips
    assert read_pulse(path, DEVICE).gate == "rx"


@pytest.mark.parametrize("name", ["waves.npz", "waves.csv"])
def test_a_file_has_the_resets_and_where_the_qubits_end(tmp_path, name):
    path = tmp_path / name
    export(static_schedule(), path)
    assert listed(path, "reset_time_s") == pytest.approx([1.7 / (math.tau * 10e6)], rel=1e-9, abs=0)
    assert (listed(path, "reset_oscillator"), listed(path, "final_layout")) == ([2], [1, 0, 2])
    assert listed(path, "measurement_inverted") == [1, 0]


def test_both_formats_hold_the_same_samples_for_other_tools(tmp_path):
    written = export(static_schedule(), tmp_path / "waves.npz", sample_rate_hz=5e9)
    export(static_schedule(), tmp_path / "waves.csv", sample_rate_hz=5e9)
    arrays = np.load(tmp_path / "waves.npz")
    frame = pd.read_csv(tmp_path / "waves.csv", comment="#")
    assert (arrays["sample_rate_hz"], arrays["units"], arrays["version"]) == (5e9, "Hz", 3)
    assert list(frame["time (s)"] * 5e9) == pytest.approx(range(215))
    assert set(arrays["channels"]) == set(static_schedule().sample([0]))
    for name in arrays["channels"]:
        assert list(frame[f"{name} I (Hz)"] + 1j * frame[f"{name} Q (Hz)"]) == pytest.approx(arrays[name])
        assert np.array_equal(arrays[name], written.channels[name])


def test_coarse_samples_keep_the_area_that_sets_the_angle():
    schedule = schedule_of(("delay", (0,), 0.3e-9), (RZ, (0,)))
    samples = sample_waveforms(schedule, sample_rate_hz=1e9).channels["drive[0]"]
    assert math.tau * samples.sum() / 1e9 == pytest.approx(math.pi / 8)


def test_carriers_are_formulas_and_numbers_where_the_device_has_frequencies(tmp_path):
    steps = ((RZ, (0,)), (RX, (1,)), (RZZ, (0, 1)), (Pulse.from_samples({"exchange[0,1]": [1]}, 0.1), (0, 1)))
    unknown = sample_waveforms(schedule_of(*steps))
    assert unknown.carriers == {
        "detuning[1]": "0",
        "drive[0]": "f[0]",
        "exchange[0,1]": "f[0] - f[1]",
        "pump[1]": "2 f[1]",
        "squeeze[0,1]": "f[0] + f[1]",
    }
    assert list(unknown.carriers_hz.values()) == [0, None, None, None, None]
    members = [replace(DEVICE.oscillators[0], frequency_hz=hertz) for hertz in (6e9, 6.4e9)]
    known = export(schedule_of(*steps, device=Device(members, "line")), tmp_path / "waves.csv")
    assert list(known.carriers_hz.values()) == [0, 6e9, -0.4e9, 12.8e9, 12.4e9]
    assert "# carrier squeeze[0,1]: f[0] + f[1] = 12.4 GHz\n" in (tmp_path / "waves.csv").read_text()


@pytest.mark.parametrize("gate", ["rz", "rx"])
def test_without_a_clock_the_default_rate_keeps_a_gate_as_good(tmp_path, gate):
    pulse = PulseLibrary().reference(gate)
    export(pulse, tmp_path / "gate.npz", device=DEVICE, qubits=[2])
    assert score(read_pulse(tmp_path / "gate.npz", DEVICE)).infidelity == pytest.approx(
        pulse.infidelity, rel=0.02
    )


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (RZ, {}, "give the device"),
        (RZ, {"device": LAB}, "was made for"),
        (lab_pulse(), {"device": LAB, "sample_rate_hz": 1e9}, "device's 2.4 GS/s"),
        (static_schedule(), {"qubits": [0]}, "its own device"),
        (dynamic_schedule(), {}, "resolve"),
        (schedule_of(("x", (0,))), {}, "nothing to export"),
        ("circuit.qasm", {}, "only a Schedule or a Pulse"),
    ],
)
def test_what_cannot_be_exported_is_refused(tmp_path, source, options, message):
    with pytest.raises(KPOError, match=message):
        export(source, tmp_path / "waves.npz", **options)
    assert not list(tmp_path.iterdir())


def test_an_unknown_format_and_too_many_samples_are_refused(tmp_path):
    with pytest.raises(KPOError, match=r"\.npz or \.csv"):
        export(static_schedule(), tmp_path / "waves.mat")
    with pytest.raises(ResourceError, match="lower sample rate"):
        export(schedule_of((RZ, (0,)), ("delay", (0,), 1.0)), tmp_path / "waves.npz")


@pytest.mark.slow
@pytest.mark.parametrize(("gate", "qubits"), [("rz", (0,)), ("rx", (0,)), ("rzz", (0, 1))])
def test_the_lab_devices_exported_gates_are_as_good_in_qutip_as_reported(tmp_path, gate, qubits):
    pulse = PulseLibrary().reference(gate, LAB.system(qubits))
    export(pulse, tmp_path / "gate.npz", device=LAB, qubits=qubits)
    arrays, kerr_hz = np.load(tmp_path / "gate.npz"), 13.4e6
    assert arrays["sample_rate_hz"] == 2.4e9
    assert len(arrays["time_s"]) / 2.4e9 <= 20e-9
    played = {}
    for name in arrays["channels"]:
        assert np.abs([arrays[name].real, arrays[name].imag]).max() <= 150e6
        seconds, played[name] = filtered(arrays[name] / kerr_hz, 2.4e9, 500e6)
    times, photons, cutoff = math.tau * kerr_hz * seconds, [2.6] * len(qubits), 50 // len(qubits)
    ideal = reference.ideal(gate, math.pi if gate == "rz" else math.pi / 2)
    error = error_in_qutip(times, played, photons, cutoff, ideal)
    assert error == pytest.approx(pulse.infidelity, rel=0.05)
    assert error < 1e-3
    assert score(read_pulse(tmp_path / "gate.npz", LAB)).infidelity == pytest.approx(error, rel=0.05)
