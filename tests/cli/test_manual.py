"""The examples of docs/command.md run as written."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.cli.conftest import GHZ, LAB, LINE

MANUAL = Path(__file__).parents[2] / "docs" / "command.md"


@pytest.mark.slow
def test_every_example_runs(kpo):
    for example in (GHZ, LAB, LINE):
        shutil.copy(example, ".")
    blocks = re.findall(r"```sh\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    lines = [shlex.split(line) for block in blocks for line in block.splitlines()]
    assert len(lines) > 10
    for program, *arguments in lines:
        assert program == "kpo"
        kpo(*arguments)
