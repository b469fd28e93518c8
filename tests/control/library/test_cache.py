import errno
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from kpo_backend import PulseLibrary
from kpo_backend.control.entries import decode_entry
from kpo_backend.control.library import recipes
from kpo_backend.control.library.recipes import PulseCache, Recipe
from kpo_backend.control.store import FORMAT_VERSION
from kpo_backend.model.system import System
from kpo_backend.pulses.documents import open_document
from tests import reference

SYSTEM = System((3.0,))
RECIPE = Recipe("adiabatic", "rz", SYSTEM)
LOOK_UP = """
from kpo_backend import PulseLibrary
from kpo_backend.model.system import System
print(PulseLibrary("adiabatic").reference("rz", System((3.0,))).origin)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("KPO_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def origin():
    return PulseLibrary("adiabatic").reference("rz", SYSTEM).origin


def test_the_shipped_pulses_need_no_cache(folder):
    library = PulseLibrary()
    assert {library.pulse(gate, 1.0).origin for gate in ("rz", "rx", "rzz")} == {"shipped", "scaled"}
    assert not folder.exists()


@pytest.mark.parametrize(
    "other",
    [
        *(replace(RECIPE, **change) for change in [{"method": "sta"}, {"gate": "rx"}, {"kt": 2.0}]),
        *(replace(RECIPE, **change) for change in [{"any_angle": True}, {"warm_start": False}]),
        *(
            replace(RECIPE, system=replace(SYSTEM, **change))
            for change in [
                {"mean_photons": (3.000001,)},
                {"kerr_ratio": 1.1},
                {"sample_period": 0.01},
                {"filter_sigma": 0.01},
                {"max_amplitude": 10.0},
                {"lines": ("drive",)},
            ]
        ),
    ],
)
def test_whatever_changes_a_pulse_changes_its_key(other):
    origin()
    assert list(PulseCache().load([(RECIPE, None), (other, None)])) == [0]


def test_a_new_optimizer_does_not_use_old_entries(monkeypatch):
    origin()
    monkeypatch.setattr(recipes, "OPTIMIZER_VERSION", recipes.OPTIMIZER_VERSION + 1)
    assert origin() == "optimized"


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: b"\xff\x00" + data,
        lambda data: b"[]",
        lambda data: data.replace(b"0.", b"1.", 1),
    ],
)
def test_a_damaged_entry_is_made_again(folder, damage):
    origin()
    (path,) = folder.glob("*.json")
    path.write_bytes(damage(path.read_bytes()))
    assert [origin(), origin()] == ["optimized", "cached"]


def test_a_folder_that_cannot_be_written_only_warns(folder):
    folder.write_text("a file is in the way, which stops even root")
    with pytest.warns(UserWarning, match="KPO_CACHE_DIR"):
        assert origin() == "optimized"


def test_a_read_only_folder_still_serves_its_entries(folder, monkeypatch):
    origin()

    def refuse(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "open", refuse)
    assert origin() == "cached"
    with pytest.warns(UserWarning, match="cannot be written"):
        assert PulseLibrary("adiabatic").reference("rz", System((5.0,))).origin == "optimized"


def test_two_processes_calibrate_an_entry_once():
    runs = [
        subprocess.Popen([sys.executable, "-c", LOOK_UP], stdout=subprocess.PIPE, text=True) for _ in "ab"
    ]
    assert sorted(run.communicate()[0].strip() for run in runs) == ["cached", "optimized"]


def test_a_kill_in_mid_write_leaves_no_entry_and_no_lock():
    killed = "import os\nos.fsync = lambda descriptor: (os.ftruncate(descriptor, 99), os._exit(9))" + LOOK_UP
    assert subprocess.run([sys.executable, "-c", killed], check=False).returncode == 9
    assert [origin(), origin()] == ["optimized", "cached"]


def test_an_entry_of_format_version_1_opens(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "samples" / "cache_entry_v1.json", tmp_path)
    with open_document(path, "cache_entry", FORMAT_VERSION) as content:
        entry = decode_entry(content["entry"])
    assert (entry.reference.system, entry.reference.gate) == (SYSTEM, "rz")
    assert reference.infidelity(entry.reference) == pytest.approx(entry.reference.infidelity, rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_soft_lock_that_a_dead_process_left_is_not_waited_for(folder, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "this file system has no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    folder.mkdir()
    PulseCache().locate((RECIPE, None))[0].with_suffix(".lock").write_text("4242\nanother-machine\n")
    assert [origin(), origin()] == ["optimized", "cached"]
