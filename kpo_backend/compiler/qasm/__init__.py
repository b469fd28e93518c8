"""Loads OpenQASM files: version 2 with Qiskit's parser, and version 3 with `reader`."""

import math
import os
import re
from pathlib import Path

from qiskit import qasm2
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError

from kpo_backend.compiler.compat import quiet_about_conditions
from kpo_backend.compiler.frontend.size import require_room
from kpo_backend.compiler.qasm.source import as_version_3, line_at, on_line, read_code, require_few_bits
from kpo_backend.errors import KPOError, located

_OLD_FUNCTIONS = {"asin", "acos", "atan"}
# A statement's first word after any `if`, the rest of it, and the body of a gate.
_STATEMENT = re.compile(r"(?:\bif\s*\([^();]*\)\s*)?(\w+)([^;{]*)(?:\{([^}]*))?")
_NAME_AND_SIZE = re.compile(r"\s*(\w+)\s*(?:\[\s*(\d+))?")
_WHOLE_REGISTER = re.compile(r"\b([A-Za-z_]\w*)\s*(?:,|$|->)")
_HUGE_INTEGER = re.compile(r"(?:\[\s*|OPENQASM\s+(?:\d+\.)?)(\d{19,})")
_POSITION = re.compile(r"<input>:(\d+),\d+:\s*(.*)", re.DOTALL)
_DEVICE_KEY = re.compile(r"^[ \t]*(?:kerr_convention\s*=|\[\[oscillator\]\])", re.MULTILINE)


def load_circuit(path: str | os.PathLike[str]) -> QuantumCircuit:
    """Read an OpenQASM 2 or 3 file. docs/openqasm.md lists what is read and what is refused.

    Args:
        path: The file. One without an `OPENQASM` line is taken as version 3 if it includes
            `stdgates.inc` or declares a `qubit` or a `bit` register.

    Returns:
        The circuit, named after the file. Each `input` is a parameter of it, still unbound.

    Raises:
        KPOError: The file cannot be read, is not valid, or uses what is not supported. The message gives
            the line.
        ResourceError: It has more than 50 MB or 100,000 bits, or expands to more than 2,000,000 operations.

    Example:
        >>> from importlib.resources import files
        >>> circuit = load_circuit(files("kpo_backend") / "examples" / "ghz.qasm")
        >>> circuit.name, circuit.num_qubits
        ('ghz', 3)
    """
    file = Path(path).expanduser()
    code = read_code(file)
    if not code.strip():
        raise KPOError(f"{file} is empty; give an OpenQASM 2 or 3 program")
    if _DEVICE_KEY.search(code):
        raise KPOError(f"{file} is a device file, not a circuit; load it with Device.load")
    try:
        circuit = _parse(code, file.parent)
    except KPOError as error:
        cause = " ".join(str(error).split())[:300]
        error.args = (f"{file}{',' if cause.startswith('line ') else ':'} {cause}",)
        raise
    circuit.name = file.stem
    return circuit


def _parse(code: str, folder: Path) -> QuantumCircuit:
    if (newer := as_version_3(code)) is None:
        return _parse_version_2(code, folder)
    # Its parser is slow to import, and most files are of version 2.
    from kpo_backend.compiler.qasm.reader import parse_version_3

    return parse_version_3(newer)


def _parse_version_2(code: str, folder: Path) -> QuantumCircuit:
    """The circuit of a program without comments, whose includes are in `folder`."""
    survey = _Survey(folder)
    survey.add(code)
    # Many files use gates that only Qiskit's old qelib1.inc had. A file's own names go before them.
    taken = survey.gates.keys() | survey.registers.keys()
    try:
        with quiet_about_conditions():
            return qasm2.loads(
                code,
                include_path=(folder,),
                custom_instructions=[
                    each for each in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if each.name not in taken
                ],
                custom_classical=[
                    qasm2.CustomClassical(name, 1, getattr(math, name)) for name in _OLD_FUNCTIONS - taken
                ],
            )
    except (QiskitError, RecursionError) as error:
        message = getattr(error, "message", str(error))
        position = _POSITION.match(message)
        raise on_line(int(position[1]), KPOError(position[2])) if position else KPOError(message) from error


class _Survey:
    """The size of each register and gate of a version 2 program, since Qiskit's parser has no limits.

    What is not valid is passed over, for the parser to report.
    """

    def __init__(self, folder: Path) -> None:
        self.gates: dict[str, int] = {}
        self.registers: dict[str, int] = {}
        self._folder = folder
        self._included = {"qelib1.inc"}
        self._bits = self._operations = 0

    def add(self, code: str) -> None:
        # Qiskit's parser panics on an integer past 64 bits, with a backtrace that cannot be caught.
        if huge := _HUGE_INTEGER.search(code):
            problem = f"the number {huge[1][:30]} is too large; correct it"
            raise on_line(line_at(code, huge.end()), KPOError(problem))
        for statement in _STATEMENT.finditer(code):
            try:
                self._statement(*statement.groups(""))
            except KPOError as error:
                raise on_line(line_at(code, statement.start()), error) from None

    def _statement(self, word: str, rest: str, body: str) -> None:
        if word == "include":
            self._include(rest.strip().strip("\"'"))
        elif word not in ("gate", "qreg", "creg"):
            operands = () if word == "barrier" else _WHOLE_REGISTER.findall(rest)
            repeats = max([self.registers.get(name, 1) for name in operands], default=1)
            self._operations += repeats * self.gates.get(word, 1)
            require_room(self._operations)
        elif declared := _NAME_AND_SIZE.match(rest):
            if word == "gate":
                self.gates[declared[1]] = 1 + sum(
                    self.gates.get(call[1], 1) for call in _STATEMENT.finditer(body)
                )
            else:
                self.registers[declared[1]] = int(declared[2] or 0)
                self._bits += self.registers[declared[1]]
                require_few_bits(self._bits)

    def _include(self, name: str) -> None:
        if name not in self._included and (self._folder / name).is_file():
            self._included.add(name)
            with located(name):
                self.add(read_code(self._folder / name))
