import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpo_backend import KPOError
from kpo_backend.support.files import as_text

PIECES = ["t1 = ", "15", " µs", "²", "×", "\xa0", "–", "“", "±", "°", ";", "\n", "Müller", "# coding: cp1252"]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES)), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
def test_short_texts_of_units_and_signs_are_never_misjudged(pieces, encoding):
    text = "".join(pieces)
    assert as_text(text.replace("\n", "\r\n").encode(encoding), "a file") == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_sign_at_the_end_of_a_long_file_decides(encoding):
    text = "0.5,1\n" * 2_000_000 + "µs"
    assert as_text(text.encode(encoding), "a file")[-4:] == "1\nµs"


@pytest.mark.parametrize("raw", [b"\x89PNG\r\n\x1a\n\0\0", b"a\x81", "no mark".encode("utf-16-le")])
def test_other_bytes_are_refused(raw):
    with pytest.raises(KPOError, match="not a text file; give a table, saved as UTF-8"):
        as_text(raw, "a table")
