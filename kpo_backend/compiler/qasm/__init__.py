"""Loads OpenQASM 2 and 3 files."""

import contextlib
import io
import os
import re
from pathlib import Path

from qiskit import qasm2
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError

from kpo_backend.compiler.compat import quiet_about_conditions
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.support.text_files import read_text

MAX_FILE_MEGABYTES = 50
MAX_DECLARED_BITS = 100_000

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_VERSION = re.compile(r"\s*OPENQASM\s+(\d+)")
_ONLY_IN_VERSION_3 = re.compile(r"stdgates\.inc|\b(?:qubit|bit)\s*\[\s*\d+\s*\]\s*\w|\bqubit\s+\w+\s*;")
_DECLARED_SIZE = re.compile(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*(\d+)\s*\]")
_PHYSICAL_QUBIT = re.compile(r"\$(\d+)")
_DEVICE_KEY = re.compile(r"^\s*(?:kerr_convention\s*=|\[\[oscillator\]\])", re.MULTILINE)
_HUGE_INTEGER = re.compile(r"(?:\[\s*|OPENQASM\s+(?:\d+\.)?)(\d{19,})")
_GATE_DEFINITION = re.compile(r"\bgate\s+(\w+)")
_INCLUDE = re.compile(r'\binclude\s+"([^"]+)"')
_POSITION = re.compile(r"(?:<input>:|line |L)?(\d+)(?:,|:C?)\d+:?\s*(.*)", re.DOTALL)


def load_circuit(path: str | os.PathLike[str]) -> QuantumCircuit:
    """The circuit in an OpenQASM 2 or 3 file, named after the file."""
    file = Path(path).expanduser()
    text = _read_text(file)
    code = _without_comments(text)
    if not code.strip():
        raise KPOError(f"{file} is empty; give an OpenQASM 2 or 3 program")
    if _DEVICE_KEY.search(code):
        raise KPOError(f"{file} is a device file, not a circuit; load it with Device.load")
    # A physical qubit brings all those below it.
    physical = max(map(float, _PHYSICAL_QUBIT.findall(code)), default=0)
    if physical + sum(map(float, _DECLARED_SIZE.findall(code))) > MAX_DECLARED_BITS:
        raise ResourceError(f"{file} declares more than {MAX_DECLARED_BITS:,} bits; use smaller registers")
    # Qiskit's parser panics on an integer past 64 bits, with a backtrace that cannot be caught.
    if huge := _HUGE_INTEGER.search(code):
        line = code.count("\n", 0, huge.end()) + 1
        raise KPOError(f"{file}, line {line}: the number {huge[1][:30]} is too large; correct it")
    version = _VERSION.match(code)
    is_version_3 = version[1] == "3" if version else _ONLY_IN_VERSION_3.search(code)
    with quiet_about_conditions():
        circuit = _parse_version_3(text, file) if is_version_3 else _parse_version_2(text, code, file)
    circuit.name = file.stem
    return circuit


def _without_comments(text: str) -> str:
    """Every line keeps its number."""
    return _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)


def _read_text(file: Path) -> str:
    return read_text(file, "an OpenQASM file", MAX_FILE_MEGABYTES)


def _parse_version_2(text: str, code: str, file: Path) -> QuantumCircuit:
    # Many files use gates that only Qiskit's old qelib1.inc had. A file's own definition goes before them.
    own_gates = _defined_gates(code, file.parent, {"qelib1.inc"})
    try:
        return qasm2.loads(
            text,
            include_path=(file.parent,),
            custom_instructions=[
                item for item in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if item.name not in own_gates
            ],
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except (QiskitError, RecursionError) as error:
        raise _located(file, getattr(error, "message", str(error))) from error


def _defined_gates(code: str, folder: Path, seen: set[str]) -> set[str]:
    names = set(_GATE_DEFINITION.findall(code))
    for included in _INCLUDE.findall(code):
        if included not in seen and (folder / included).is_file():
            seen.add(included)
            names |= _defined_gates(_without_comments(_read_text(folder / included)), folder, seen)
    return names


def _parse_version_3(text: str, file: Path) -> QuantumCircuit:
    # Its parser is slow to import, and most files are of version 2.
    from kpo_backend.compiler.qasm.importer import import_version_3

    printed = io.StringIO()
    try:
        # The parser prints some of its complaints instead of raising them.
        with contextlib.redirect_stderr(printed):
            return import_version_3(text, MAX_DECLARED_BITS)
    except ResourceError as error:
        raise ResourceError(f"{file}: {error}") from error
    except Exception as error:
        # The importer lets errors of many types through, from its parser and from Qiskit.
        message = _syntax_complaint(error) or getattr(error, "message", str(error)) or printed.getvalue()
        raise _located(file, message or "it is not valid OpenQASM 3") from error


def _syntax_complaint(error: BaseException) -> str:
    """The parser's own exception names no place, but its cause holds the token where it stopped."""
    reasons = error.__cause__.args if error.__cause__ else ()
    token = getattr(reasons[0], "offendingToken", None) if reasons else None
    if not token:
        return ""
    return (
        f"{token.line},{token.column}: unexpected {token.text!r}; look for a missing ; or bracket before it"
    )


def _located(file: Path, message: str) -> KPOError:
    position = _POSITION.match(message)
    place, cause = (f"{file}, line {position[1]}", position[2]) if position else (file, message)
    return KPOError(f"{place}: {' '.join(cause.split())[:300]}")
