"""Loads OpenQASM 2 and 3 files."""

import os
import re
from pathlib import Path

from qiskit.circuit import QuantumCircuit

from kpo_backend.compiler.qasm.source import read_code
from kpo_backend.compiler.qasm.version2 import parse_version_2
from kpo_backend.errors import KPOError

_VERSION = re.compile(r"\s*OPENQASM\s+(\d+)")
_ONLY_IN_VERSION_3 = re.compile(r"stdgates\.inc|\b(?:qubit|bit)\s*\[\s*\w+\s*\]\s*\w|\bqubit\s+\w+\s*;")
_PENNYLANE_ADDITION = re.compile(r"gphase\s*\(|if\s*\(\s*\w+\s*\[")
_DIFFERS_IN_VERSION_3 = re.compile(r'\^|(?<!pi)/|\b(?:gate|opaque)\b|include\s*"(?!qelib1)')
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
    version = _VERSION.match(code)
    if not (version[1] == "3" if version else _ONLY_IN_VERSION_3.search(code)):
        if not _PENNYLANE_ADDITION.search(code) or _DIFFERS_IN_VERSION_3.search(code):
            return parse_version_2(code, folder)
        # PennyLane writes two things of version 3 into version 2, and its gphase has the opposite sign.
        code = re.sub(r"\bgphase(\s*\([^;]*\))", r"gphase(-\1)", code).replace("qelib1.inc", "stdgates.inc")
        code = re.sub(r"OPENQASM[ \t]+2(\.0)?", "OPENQASM 3.0", code)
    # Its parser is slow to import, and most files are of version 2.
    from kpo_backend.compiler.qasm.version3 import parse_version_3

    return parse_version_3(code)
