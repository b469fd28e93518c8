import math
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import qutip
from scipy.ndimage import gaussian_filter1d

from kpo_backend import Device, KPOError, Pulse, PulseLibrary, ResourceError, score
from kpo_backend.pulses.export import export
from kpo_backend.pulses.export.channel_samples import sample_waveforms
from kpo_backend.pulses.readback import read_pulse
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


def test_an_export_is_before_the_filter_and_sample_is_after_it():
    pulse = lab_pulse()
    schedule = schedule_of((pulse, (1,)), ("x", (1,)), (pulse, (1,)), device=LAB)
    samples = sample_waveforms(schedule).channels["drive[1]"]
    first, second = np.split(samples, 2)
    assert first == pytest.approx(np.pad([5e6, 12e6 + 3e6j, -4e6 - 1e6j, 2e6], 3))
    assert np.array_equal(second, -first)
    times, values = filtered(samples, 2.4e9, 500e6)
    assert np.abs(schedule.sample(times)["drive[1]"] - values).max() < 1e-3 * 12e6


@pytest.mark.parametrize("name", ["rzz.npz", "rzz.csv"])
def test_a_rate_that_spoils_a_gate_is_warned_of(tmp_path, name):
    path, rzz = tmp_path / name, PulseLibrary().reference("rzz")
    with pytest.warns(UserWarning, match="not calibrated for 1 GS/s"):
        export(rzz, path, device=DEVICE, sample_rate_hz=1e9)
    assert score(read_pulse(path, DEVICE)).infidelity > 10 * rzz.infidelity
    with warnings.catch_warnings(action="error"):
        export(rzz, path, device=DEVICE)
        export(lab_pulse(), path, device=LAB)
        export(rzz, path, device=DEVICE, sample_rate_hz=20e9)
    assert score(read_pulse(path, DEVICE)).infidelity < 1.1 * rzz.infidelity


def test_both_formats_hold_the_same_samples_for_other_tools(tmp_path):
    with pytest.warns(UserWarning, match="not calibrated"):
        written = export(static_schedule(), tmp_path / "waves.npz", sample_rate_hz=5e9)
        export(static_schedule(), tmp_path / "waves.csv", sample_rate_hz=5e9)
    arrays = np.load(tmp_path / "waves.npz")
    frame = pd.read_csv(tmp_path / "waves.csv", comment="#")
    assert (arrays["sample_rate_hz"], arrays["units"], arrays["version"]) == (5e9, "Hz", 2)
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
    hamiltonian = reference.hamiltonian(times, played, photons, [1] * len(qubits), cutoff)
    states, options = (
        reference.product_states(cutoff, photons),
        reference.OPTIONS | {"atol": 1e-10, "rtol": 1e-8},
    )
    finals = [
        qutip.sesolve(hamiltonian, each, times[[0, -1]], options=options).final_state for each in states
    ]
    block = np.array([[row.overlap(final) for final in finals] for row in states])
    error = reference.block_infidelity(block, reference.ideal(gate, math.pi if gate == "rz" else math.pi / 2))
    assert error == pytest.approx(pulse.infidelity, rel=0.05)
    assert error < 1e-3
    assert score(read_pulse(tmp_path / "gate.npz", LAB)).infidelity == pytest.approx(error, rel=0.05)
