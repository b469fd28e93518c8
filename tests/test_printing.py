import ast
import io
import math
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from qiskit import QuantumCircuit

import kpo_backend
from kpo_backend import Device, KPOBackend, KPOError
from kpo_backend.analysis.device_summary import summarize_device
from kpo_backend.support.tables import Table


def printed(value, encoding):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding, newline="\n")) as stream:
        print(value, flush=True)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_our_objects_print_in_a_legacy_encoding(encoding):
    circuit = QuantumCircuit(1, name="量子")
    circuit.rz(math.pi, 0)
    backend = KPOBackend(Device.uniform(1, t1=50e-6))
    schedule, pulse = backend.compile(circuit), backend.library.reference("rz")
    for value in (schedule, backend, backend.device, pulse, pulse.system, summarize_device(backend.device)):
        # A list shows the repr.
        for shown in (value, [value]):
            assert printed(shown, encoding).count("\n") == printed(shown, "utf-8").count("\n")


def test_signs_are_spelled_only_where_they_must_be():
    error = KPOError("α² = 4, λ ≤ 1, Δ = 5 µs, T₁, 量")
    assert printed(error, "utf-8") == "α² = 4, λ ≤ 1, Δ = 5 µs, T₁, 量\n"
    assert printed(error, "cp1252") == "alpha² = 4, lambda <= 1, Delta = 5 µs, T1, \\u91cf\n"
    assert printed(error, "ascii") == "alpha^2 = 4, lambda <= 1, Delta = 5 us, T1, \\u91cf\n"


def test_columns_stay_aligned():
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        text = Table("T", ["α", "n"], [["π", "1"]], numeric=["α"]).text()
    assert text.splitlines() == ["T", "alpha  n", "-----  -", "   pi  1", "-----  -"]


def test_every_str_and_repr_with_a_sign_in_it_is_guarded():
    unguarded = [
        f"{path.name}:{node.lineno}"
        for path in Path(kpo_backend.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef) and node.name in ("__str__", "__repr__")
        if not (source := ast.unparse(node)).isascii() and "@prints_anywhere" not in source
    ]
    assert unguarded == []
