import json
from importlib.resources import files
from pathlib import Path

import pytest

from kpo_backend.cli import main

EXAMPLES = files("kpo_backend") / "examples"
GHZ, LAB, LINE = (str(EXAMPLES / name) for name in ("ghz.qasm", "lab.toml", "line3.toml"))


def qasm(body, width=2, name="circuit.qasm"):
    Path(name).write_text(
        f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{width}];\ncreg c[{width}];\n{body}\n'
    )
    return name


def bell():
    return qasm("h q[0]; cx q[0], q[1]; measure q -> c;", name="bell.qasm")


def feed_forward():
    return qasm("h q[1]; measure q[1] -> c[1]; if (c == 2) x q[0]; measure q[0] -> c[0];", name="if.qasm")


def ghz_chain(width):
    chain = "".join(f"cx q[{index}], q[{index + 1}];" for index in range(width - 1))
    return qasm(f"h q[0]; {chain} measure q -> c;", width, "wide.qasm")


class Command:
    """Runs `kpo` in this process. `notes` is what the last call wrote to standard error."""

    def __init__(self, capsys):
        self._capsys = capsys

    def status(self, *arguments):
        status = main([str(argument) for argument in arguments])
        self.printed, self.notes = self._capsys.readouterr()
        return status

    def __call__(self, *arguments):
        assert self.status(*arguments) == 0, self.notes
        return self.printed

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json"), parse_constant=pytest.fail)

    def refusal(self, *arguments):
        assert self.status(*arguments) == 2
        assert not self.printed and len(self.notes.splitlines()) == 1
        return self.notes


@pytest.fixture
def kpo(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)
