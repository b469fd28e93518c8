"""The text of an OpenQASM file."""

import re
from pathlib import Path

from kpo_backend.compiler.qasm.limits import MAX_FILE_MEGABYTES
from kpo_backend.support.text_files import read_text

# The group is what is kept: a string, or a comment that never ends, which the parser then reports.
_COMMENT_OR_KEPT = re.compile(r'//[^\n]*|/\*.*?\*/|("[^"\n]*"|/\*.*)', re.DOTALL)


def read_code(file: Path) -> str:
    """Without its comments. Every line keeps its number."""
    text = read_text(file, "an OpenQASM file", MAX_FILE_MEGABYTES)
    return _COMMENT_OR_KEPT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
