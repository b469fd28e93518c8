"""The text of an OpenQASM file."""

import re
from pathlib import Path

from kpo_backend.compiler.qasm.limits import MAX_FILE_MEGABYTES
from kpo_backend.support.text_files import read_text

# The groups are what is kept: a string; a comment that never ends, which the parser then reports; and the
# keyword of an annotation or a pragma, which takes the rest of its line, whatever that holds.
_COMMENT_OR_KEPT = re.compile(
    r'//[^\n]*|/\*.*?\*/|("[^"\n]*"|/\*.*)|(@[^\W\d]\w*|pragma(?<!\wpragma)\s\w*)[^\n]*', re.DOTALL
)


def read_code(file: Path) -> str:
    """Without its comments. Every line keeps its number."""
    text = read_text(file, "an OpenQASM file", MAX_FILE_MEGABYTES)
    return _COMMENT_OR_KEPT.sub(lambda match: match[1] or match[2] or " " + "\n" * match[0].count("\n"), text)
