"""The CX keeps its direction through every file."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit

from kpo_backend import (
    Device,
    KPOBackend,
    Oscillator,
    Pulse,
    PulseLibrary,
    Schedule,
    export,
    read_pulse,
    score,
)

DEVICE = Device.uniform(3)
CX = PulseLibrary().reference("cx")


def cx_schedule(*steps):
    circuit = QuantumCircuit(3)
    for name, *qubits in steps:
        getattr(circuit, name)(*qubits)
    return KPOBackend(DEVICE, native_cx=True).compile(circuit)


def assert_is_cx(pulse):
    times = np.linspace(0.01, 0.99, 9)
    found, expected = pulse.sample(times), CX.sample(times)
    assert set(found) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=0.03)


@pytest.mark.parametrize("name", ["cx.csv", "cx.npz"])
@pytest.mark.parametrize("pair", [(0, 2), (2, 0)])
def test_an_exported_cx_reads_back(name, pair, tmp_path):
    written = export(CX, tmp_path / name, device=DEVICE, qubits=pair)
    assert (written.gate, written.angle, written.qubits) == ("cx", None, pair)
    assert {f"conditional_pump[{pair[0]},{pair[1]}]", f"pump[{pair[1]}]"} < set(written.channels)
    for qubits in (None, (1, 0), (1, 2)):
        pulse = read_pulse(tmp_path / name, DEVICE, qubits=qubits)
        assert (pulse.gate, pulse.angle) == ("cx", None)
        assert_is_cx(pulse)


def test_the_control_s_kerr_sets_the_units_of_what_is_read(tmp_path):
    export(CX, tmp_path / "cx.npz", device=DEVICE, qubits=(1, 0))
    unequal = Device((Oscillator(kerr_hz=10e6), Oscillator(kerr_hz=20e6)), ((0, 1),))
    assert read_pulse(tmp_path / "cx.npz", unequal).kt == pytest.approx(2)
    assert read_pulse(tmp_path / "cx.npz", unequal, qubits=(0, 1)).kt == pytest.approx(1)


def test_without_notes_the_channels_give_the_direction(tmp_path):
    export(CX, tmp_path / "cx.csv", device=DEVICE, qubits=(2, 1))
    lines = (tmp_path / "cx.csv").read_text().splitlines()
    (tmp_path / "own.csv").write_text("\n".join(line for line in lines if not line.startswith("#")))
    assert_is_cx(read_pulse(tmp_path / "own.csv", DEVICE))


def test_a_cx_is_picked_out_of_a_wider_file(tmp_path):
    export(cx_schedule(("cx", 2, 1), ("rx", np.pi / 2, 0)), tmp_path / "wide.npz")
    assert_is_cx(read_pulse(tmp_path / "wide.npz", DEVICE, qubits=(1, 2)))


@pytest.mark.slow
def test_samples_under_a_flipped_control_are_not_called_cx(tmp_path):
    for flipped, gate in ((1, "cx"), (2, None)):
        assert export(cx_schedule(("x", flipped), ("cx", 2, 1)), tmp_path / "a.npz").gate == gate
        error = score(read_pulse(tmp_path / "a.npz", DEVICE), "cx").infidelity
        assert error < 1e-4 if gate else error > 0.5


def test_saved_schedules_and_libraries_keep_the_cx(tmp_path):
    schedule = cx_schedule(("cx", 2, 1), ("x", 0), ("cx", 0, 1))
    schedule.save(tmp_path / "schedule.json")
    loaded = Schedule.load(tmp_path / "schedule.json")
    assert [(row["gate"], row["qubits"]) for row in loaded.table() if row["origin"]] == [
        ("cx", (2, 1)),
        ("cx", (0, 1)),
    ]
    assert "checked against no hardware" in str(loaded)
    PulseLibrary().save(tmp_path / "library.json")
    assert PulseLibrary.load(tmp_path / "library.json").reference("cx") == CX
    for name in ("schedule.json", "library.json"):
        assert json.loads((tmp_path / name).read_text())["version"] == 3


@pytest.mark.parametrize("gate", ["cx", "rzz"])
def test_every_export_says_that_conditional_channels_are_only_a_model(gate, tmp_path):
    pulse, caveat = PulseLibrary().reference(gate), "couplings in a model, checked against no hardware"
    for name in ("samples.csv", "samples.npz"):
        export(pulse, tmp_path / name, device=DEVICE)
    export(pulse, tmp_path / "samples.qasm", device=DEVICE, sample_rate_hz=20e9, full_scale_hz=1e9)
    with np.load(tmp_path / "samples.npz") as arrays:
        texts = [str(arrays.get("caveat"))]
    for name, comment in (("samples.csv", "#"), ("samples.qasm", "//")):
        lines = (tmp_path / name).read_text().splitlines()
        texts.append("\n".join(line for line in lines if line.startswith(comment)))
    assert [caveat in text for text in texts] == [gate == "cx"] * 3


@pytest.mark.parametrize("pair", [(0, 2), (2, 0)])
def test_channels_without_a_direction_read_back_beside_one_that_has_it(pair, tmp_path):
    samples = {"conditional_pump[0,1]": [1, 0.5j], "exchange[0,1]": [1 + 2j, 3j], "squeeze[0,1]": [2j, 1]}
    pulse = Pulse.from_samples(samples, 0.2)
    export(pulse, tmp_path / "mixed.npz", device=DEVICE, qubits=pair)
    found = read_pulse(tmp_path / "mixed.npz", DEVICE).sample([0.05, 0.15])
    assert found == {name: pytest.approx(values) for name, values in samples.items()}
