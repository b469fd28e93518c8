import io
import os
import subprocess
import sys
from contextlib import redirect_stdout

import pytest

from kpo_backend.support.tables import Table

PROGRAM = """
from kpo_backend import Device
print(Device.uniform(1, t1=50e-6), [Device.uniform(1)])
print("α² = 4, λ ≤ 1, Δ = 5 µs, T₁, 量")
"""


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "α² = 4, λ ≤ 1, Δ = 5 µs, T₁, 量"),
        ("cp1252", "alpha² = 4, lambda <= 1, Delta = 5 µs, T1, \\u91cf"),
        ("ascii", "alpha^2 = 4, lambda <= 1, Delta = 5 us, T1, \\u91cf"),
    ],
)
def test_signs_are_spelled_only_where_the_encoding_lacks_them(encoding, expected):
    variables = {**os.environ, "PYTHONIOENCODING": encoding}
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], env=variables, encoding=encoding)
    assert printed.splitlines()[-1] == expected


def test_columns_stay_aligned():
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        text = Table("T", ["α", "n"], [["π", "1"]], numeric=["α"]).text()
    assert text.splitlines()[1::2] == ["alpha  n", "   pi  1"]
