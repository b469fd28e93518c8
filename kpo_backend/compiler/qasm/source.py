"""The text of an OpenQASM file."""

import re
from pathlib import Path

from kpo_backend.compiler.qasm.limits import MAX_FILE_MEGABYTES
from kpo_backend.support.text_files import read_text

_STRING_OR_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)


def read_code(file: Path) -> str:
    """Without its comments. Every line keeps its number."""
    text = read_text(file, "an OpenQASM file", MAX_FILE_MEGABYTES)
    return _STRING_OR_COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
