"""Text that prints in any encoding: a sign that the stream lacks, such as α in Windows-1252, is spelled."""

import codecs
import sys
import unicodedata
from collections.abc import Callable
from functools import wraps
from typing import Any

# The name of the error handler, for `str.encode` and for a stream.
SPELL_OUT = "kpo_backend.spell_out"

_SPELLINGS = dict(zip("−–─█░·×†⟨⟩µμ’▸", "---#.*x+<>uu'>", strict=True))
_SPELLINGS |= {"²": "^2", "±": "+-", "≈": "~", "≤": "<=", "≥": ">=", "→": "->", "∞": "inf", "√": "sqrt"}
_SPELLINGS |= {"λ": "lambda", "⋯": "...", "°": "deg"}


def _spelled(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if sign not in _SPELLINGS and name.startswith("GREEK"):
        letter = name.partition(" WITH ")[0].split()[-1]
        return letter.title() if sign.isupper() else letter.lower()
    return _SPELLINGS.get(sign) or unicodedata.normalize("NFKC", sign)


def _spell_out(error: Any) -> tuple[str, int]:
    spelled = "".join(map(_spelled, error.object[error.start : error.end]))
    return spelled.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def for_stdout(text: str) -> str:
    """`text` as standard output can show it, which in UTF-8 is unchanged."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def prints_anywhere(method: Callable[[Any], str]) -> Callable[[Any], str]:
    """For a `__str__` or `__repr__` whose text may be more than ASCII."""
    return wraps(method)(lambda self: for_stdout(method(self)))
