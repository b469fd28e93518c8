"""A library of the best durations plays the same schedules after it is saved and loaded."""

import json
import math
import pickle
from dataclasses import replace
from pathlib import Path

import pytest
from qiskit import QuantumCircuit

from kpo_backend import (
    Device,
    Electronics,
    KPOBackend,
    KPOError,
    Oscillator,
    PulseLibrary,
    Tolerances,
    best_library,
    score,
)

SAMPLE = Path(__file__).parents[1] / "samples" / "pulse_library_v3_best.json"
ROBUST_PAIR = Device((Oscillator(t1=5e-6), Oscillator(t1=2e-4)), ((0, 1),), tolerances=Tolerances(gain=0.01))


def forbid_searches(monkeypatch):
    monkeypatch.setattr("kpo_backend.control.library.PulseCache.locate", None)


def played(device, library, gate):
    circuit = QuantumCircuit(device.num_qubits)
    getattr(circuit, gate)(0.7, circuit.qubits)
    return KPOBackend(device, pulses=library).compile(circuit).instructions


def test_a_library_of_format_version_3_opens_whole(monkeypatch, tmp_path):
    forbid_searches(monkeypatch)
    library, device = pickle.loads(pickle.dumps(PulseLibrary.load(SAMPLE))), ROBUST_PAIR
    for gate, qubits in (("rz", [0]), ("rz", [1]), ("rx", [0]), ("rx", [1]), ("rzz", [0, 1])):
        pulse = library.reference(gate, device.system(qubits), device.noise(qubits))
        assert score(pulse, tolerance=1e-6).infidelity == pytest.approx(pulse.infidelity, abs=1e-5)
    library.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text("utf-8")) == json.loads(SAMPLE.read_text("utf-8"))


def test_a_loaded_library_builds_every_rx_from_each_oscillators_robust_one(monkeypatch):
    forbid_searches(monkeypatch)
    plays = [each for each in played(ROBUST_PAIR, PulseLibrary.load(SAMPLE), "rx") if hasattr(each, "pulse")]
    rotations = {(each.oscillators, each.pulse) for each in plays if each.pulse.gate == "rx"}
    assert len(rotations) == len({pulse.tracks for _, pulse in rotations}) == 2
    assert all(pulse.angle == math.pi / 2 and pulse.worst_infidelity for _, pulse in rotations)


@pytest.mark.slow
def test_oscillators_that_differ_only_in_noise_keep_their_pulses(monkeypatch, tmp_path):
    oscillators = Oscillator(t1=5e-6), Oscillator(t1=2e-4), Oscillator()
    device = Device(oscillators, electronics=Electronics(lines=("drive",)))
    library = best_library(device)
    before = played(device, library, "rz")
    library.save(tmp_path / "best.json")
    forbid_searches(monkeypatch)
    assert played(device, PulseLibrary.load(tmp_path / "best.json"), "rz") == before
    assert len({each.pulse.tracks for each in before}) == 3


def test_other_noise_gets_the_stored_pulse_only_where_there_is_one_choice(monkeypatch):
    forbid_searches(monkeypatch)
    library, other = PulseLibrary.load(SAMPLE), Device.uniform(2, t1=1e-5)
    own = library.reference("rzz", ROBUST_PAIR.system((0, 1)), ROBUST_PAIR.noise((0, 1)))
    assert (
        library.reference("rzz", other.system((0, 1)), other.noise((0, 1))) == own == library.reference("rzz")
    )
    with pytest.raises(KPOError, match="different rz pulses"):
        played(other, library, "rz")


def test_noise_in_another_order_than_the_system_is_refused():
    device = replace(ROBUST_PAIR, oscillators=(Oscillator(t1=5e-6), Oscillator(kerr_hz=12e6, t1=5e-6)))
    with pytest.raises(KPOError, match=r"K ratio 0\.83.*ascending for rzz"):
        best_library(device).reference("rzz", device.system((0, 1)), device.noise((1, 0)))


@pytest.mark.parametrize("qubits", [[2], [0, 1], "0", None])
def test_an_entry_on_the_wrong_oscillators_is_damage(qubits, tmp_path):
    content = json.loads(SAMPLE.read_text("utf-8"))
    content["best"]["entries"][0]["qubits"] = qubits
    (tmp_path / "bad.json").write_text(json.dumps(content), "utf-8")
    with pytest.raises(KPOError, match="damaged pulse library"):
        PulseLibrary.load(tmp_path / "bad.json")
