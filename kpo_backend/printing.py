"""Text that prints in any encoding: a sign that the stream lacks, such as α in Windows-1252, is spelled."""

import codecs
import io
import sys
import unicodedata
from typing import Any

_SPELL_OUT = "kpo_backend.spell_out"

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


codecs.register_error(_SPELL_OUT, _spell_out)


def spell_out_missing_signs() -> None:
    """Have the standard streams spell what their encoding lacks, where `print` would otherwise fail."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors=_SPELL_OUT)


def for_stdout(text: str) -> str:
    """`text` as standard output shows it, for measuring its width."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELL_OUT).decode(encoding)
