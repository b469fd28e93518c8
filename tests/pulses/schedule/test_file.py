import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, KPOError, PulseLibrary, Schedule
from tests.pulses.builders import HOSTILE_NAME, dynamic_schedule, static_schedule

SAMPLES = Path(__file__).parents[1] / "samples"
STORED = (SAMPLES / "dynamic_schedule_v1.json").read_bytes()


def compiled():
    circuit = QuantumCircuit(3, 2, name=HOSTILE_NAME, global_phase=0.3)
    circuit.ry(0.4, 0)
    circuit.crz(-2.1, 0, 2)
    circuit.measure(0, 1)
    with circuit.if_test((1, 1)):
        circuit.h(1)
    return KPOBackend(Device.uniform(3, coupling="line", t1=2e-5), pulses="assisted").compile(circuit)


@pytest.mark.parametrize("build", [static_schedule, dynamic_schedule, compiled])
def test_saving_and_loading_gives_an_equal_schedule(tmp_path, build):
    schedule = build()
    schedule.save(tmp_path / "schedule.json")
    loaded = Schedule.load(tmp_path / "schedule.json")
    assert loaded == schedule
    assert str(loaded) == str(schedule)


def test_what_is_written_is_still_version_3(tmp_path):
    """A new field of an instruction or a node would be written too, and so needs a new version."""
    for name in ("measured_schedule_v3.json", "dynamic_schedule_v1.json"):
        Schedule.load(SAMPLES / name).save(tmp_path / name)
        written, stored = (json.loads((folder / name).read_text("utf-8")) for folder in (tmp_path, SAMPLES))
        extra = set(places(written["body"])) ^ set(places(stored["body"]))
        assert written["version"] == 3
        assert {place[-1] for place in extra} == (
            set() if stored["version"] == 3 else {"unplayed_rz", "number"}
        )


def test_stored_files_keep_opening():
    static, dynamic = (Schedule.load(SAMPLES / f"{name}_schedule_v1.json") for name in ("static", "dynamic"))
    assert dynamic == dynamic_schedule()
    assert static == static_schedule(static.device)
    assert [each.t1 for each in static.device.oscillators] == [40e-6, 30e-6, 50e-6]


@pytest.mark.parametrize("length", [0, 1, 15, 200, len(STORED) - 3])
def test_a_truncated_file_is_called_truncated(tmp_path, length):
    (tmp_path / "cut.json").write_bytes(STORED[:length])
    with pytest.raises(KPOError, match=r"cut\.json is .*truncated"):
        Schedule.load(tmp_path / "cut.json")


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        (lambda path: PulseLibrary("adiabatic").save(path), "a pulse library file"),
        (lambda path: Device.uniform(1).save(path), "another kind of JSON"),
        (lambda path: path.write_text("[1, 2]"), "another kind of JSON"),
        (lambda path: path.write_text("OPENQASM 2.0;"), "another kind of file"),
        (lambda path: path.write_bytes(b"\x89PNG\r\n\x1a\n\xff"), "another kind of file"),
    ],
)
def test_another_kind_of_file_is_called_that(tmp_path, write, kind):
    write(tmp_path / "other.json")
    with pytest.raises(KPOError, match=f"not a saved schedule: it is {kind}"):
        Schedule.load(tmp_path / "other.json")


def test_a_newer_version_is_called_newer(tmp_path):
    (tmp_path / "new.json").write_text(json.dumps({"format": "kpo_backend.schedule", "version": 4}))
    with pytest.raises(KPOError, match=r"newer format version 4.*upgrade"):
        Schedule.load(tmp_path / "new.json")


def test_an_editor_may_reformat_it(tmp_path):
    text = json.dumps(json.loads(STORED), indent=2, sort_keys=True).replace("\n", "\r\n")
    (tmp_path / "edited.json").write_bytes(text.encode("utf-8-sig"))
    assert Schedule.load(tmp_path / "edited.json") == Schedule.load(SAMPLES / "dynamic_schedule_v1.json")


def places(data, path=()):
    for key in data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ():
        yield (*path, key)
        yield from places(data[key], (*path, key))


@settings(max_examples=150)
@given(
    st.sampled_from(list(places(json.loads(STORED)))),
    st.sampled_from([None, -1, 10**400, float("nan"), 1.5, "x", True, [], [[]], {}]),
)
def test_a_damaged_value_is_refused_or_harmless(tmp_path_factory, place, value):
    document = parent = json.loads(STORED)
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(document))
    try:
        schedule = Schedule.load(path)
    except KPOError as error:
        assert "damaged.json" in str(error)
    else:
        assert str(schedule).startswith("Schedule")


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "schedule.json"
    static_schedule().save(path)
    with pytest.raises(KPOError, match="classical bit"):
        replace(static_schedule(), num_clbits=1, registers=()).save(path)
    assert Schedule.load(path) == static_schedule()
    assert list(tmp_path.iterdir()) == [path]


def test_dropped_phases_are_stored_from_version_3_and_never_guessed_before(tmp_path):
    backend = KPOBackend(num_qubits=1, levels=6)
    new, old = (backend.simulate(Schedule.load(SAMPLES / f"measured_schedule_v{n}.json")) for n in (3, 2))
    assert new.logical_bloch_vector[0][-1] == pytest.approx([1, 0, 0], abs=0.01)
    assert old.logical_bloch_vector[0][-1] == pytest.approx([math.nan, math.nan, 0], abs=0.01, nan_ok=True)
    with pytest.raises(KPOError, match="compile the circuit again"):
        _ = old.final_state
    old.save_page(tmp_path / "old.html")
    old.schedule.save(tmp_path / "again.json")
    assert Schedule.load(tmp_path / "again.json") == old.schedule
