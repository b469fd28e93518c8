import os
import subprocess
import sys

import pytest

from kpo_backend.support.files import atomic_path, write_text

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and signals")

KILLED = """
import os, sys
from kpo_backend.support.files import atomic_path
with atomic_path(sys.argv[1]) as temporary:
    temporary.write_text("half")
    os._exit(9)
"""


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_a_replaced_file_keeps_its_mode_and_is_never_more_open(tmp_path, mode):
    path = tmp_path / "lab.toml"
    path.touch()
    path.chmod(mode)
    with atomic_path(path) as temporary:
        assert temporary.stat().st_mode & 0o077 == 0
        temporary.write_text("new")
    assert (path.stat().st_mode & 0o777, path.read_text()) == (mode, "new")


def test_a_new_file_gets_the_usual_mode(tmp_path):
    (tmp_path / "plain").touch()
    write_text(tmp_path / "ours", "")
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_killed_write_leaves_the_old_file_and_its_remains_go_after_a_day(tmp_path):
    write_text(tmp_path / "a.json", "old")
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / "a.json"], check=False)
    assert sorted(file.read_text() for file in tmp_path.iterdir()) == ["half", "old"]
    for file in tmp_path.iterdir():
        os.utime(file, (0, 0))
    write_text(tmp_path / "b.json", "whole")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {
        "a.json": "old",
        "b.json": "whole",
    }


def test_a_write_in_progress_and_a_users_file_are_left_alone(tmp_path):
    users = tmp_path / ".notes.partial.json"
    users.touch()
    os.utime(users, (0, 0))
    with atomic_path(tmp_path / "a.json") as temporary:
        temporary.write_text("first")
        write_text(tmp_path / "b.json", "")
    assert {file.name for file in tmp_path.iterdir()} == {users.name, "a.json", "b.json"}
    assert (tmp_path / "a.json").read_text() == "first"
