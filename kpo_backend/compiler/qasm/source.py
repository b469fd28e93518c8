"""The text of an OpenQASM file: its code, its version, its limits, and the line in a refusal."""

import re
from pathlib import Path

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.support.files import read_text

MAX_FILE_MEGABYTES = 50
MAX_DECLARED_BITS = 100_000

# The groups are what is kept: a string; a comment that never ends, which the parser then reports; and the
# keyword of an annotation or a pragma, which takes the rest of its line, whatever that holds.
_COMMENT_OR_KEPT = re.compile(
    r'//[^\n]*|/\*.*?\*/|("[^"\n]*"|/\*.*)|(@[^\W\d]\w*|pragma(?<!\wpragma)\s\w*)[^\n]*', re.DOTALL
)
_VERSION = re.compile(r"\s*OPENQASM\s+(\d+)")
_ONLY_IN_VERSION_3 = re.compile(r"stdgates\.inc|\b(?:qubit|bit)\s*\[\s*\w+\s*\]\s*\w|\bqubit\s+\w+\s*;")
_PENNYLANE_ADDITION = re.compile(r"gphase\s*\(|if\s*\(\s*\w+\s*\[")
_DIFFERS_IN_VERSION_3 = re.compile(r'\^|(?<!pi)/|\b(?:gate|opaque)\b|include\s*"(?!qelib1)')


def read_code(file: Path) -> str:
    """The text of the file without its comments. Every line keeps its number."""
    text = read_text(file, "an OpenQASM file", MAX_FILE_MEGABYTES)
    return _COMMENT_OR_KEPT.sub(lambda match: match[1] or match[2] or " " + "\n" * match[0].count("\n"), text)


def as_version_3(code: str) -> str | None:
    """The code for the reader of version 3, or None if it is for that of version 2."""
    version = _VERSION.match(code)
    if version[1] == "3" if version else _ONLY_IN_VERSION_3.search(code):
        return code
    if not _PENNYLANE_ADDITION.search(code) or _DIFFERS_IN_VERSION_3.search(code):
        return None
    # PennyLane writes two things of version 3 into version 2, and its gphase has the opposite sign.
    code = re.sub(r"\bgphase(\s*\([^;]*\))", r"gphase(-\1)", code).replace("qelib1.inc", "stdgates.inc")
    return re.sub(r"OPENQASM[ \t]+2(\.0)?", "OPENQASM 3.0", code)


def require_few_bits(count: int) -> None:
    if count > MAX_DECLARED_BITS:
        raise ResourceError(
            f"the program declares more than {MAX_DECLARED_BITS:,} bits; use smaller registers"
        )


def line_at(code: str, position: int) -> int:
    return code.count("\n", 0, position) + 1


def on_line(line: int, error: KPOError) -> KPOError:
    return type(error)(f"line {line}: {error}")
