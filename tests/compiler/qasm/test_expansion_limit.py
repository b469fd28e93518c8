import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from kpo_backend.compiler.frontend import size
from kpo_backend.compiler.frontend.lowering import Lowering
from kpo_backend.compiler.qasm.builder import Builder
from kpo_backend.compiler.qasm.quantum import QuantumStatements
from kpo_backend.errors import ResourceError
from tests.compiler.ideal import compiled

VERSION_2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2]; creg c[2];\n'
VERSION_3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q; bit[2] c;\n'


def doubling(first, later, count=60):
    return first + "".join(later.format(level + 1, level) for level in range(count))


GATES = ("gate g0 a { x a; }", "gate g{0} a {{ g{1} a; g{1} a; }}")
LOOPS = "for int i in [0:999] for int j in [0:{}] for int k in [0:{}] {};"


def allow_calls(monkeypatch, owner, name, most):
    """Fails the test if the work goes on for long before it is refused."""
    original, calls = getattr(owner, name), iter(range(most))

    def counted(*arguments):
        if next(calls, None) is None:
            pytest.fail("it was expanded before it was counted")
        return original(*arguments)

    monkeypatch.setattr(owner, name, counted)


@pytest.mark.parametrize(
    "text",
    [
        VERSION_2 + doubling(*GATES) + "g60 q[0];",
        VERSION_2 + doubling(*GATES) + "if (c == 1) g60 q[0];",
        VERSION_2 + "qreg r[90000];" + "x r;" * 30,
        VERSION_3 + doubling(*GATES) + "g60 q[0];",
        VERSION_3
        + doubling("def f0(qubit a) { x a; }", "def f{0}(qubit a) {{ f{1}(a); f{1}(a); }}")
        + "f60(q[0]);",
        VERSION_3 + LOOPS.format(999, 999, "x q[0]"),
        VERSION_3 + LOOPS.format(999, 999, "rx(i + j + k) q[0]"),
        VERSION_3 + LOOPS.format(999, 999, "x q[(i + j + k) % 2]"),
        VERSION_3 + LOOPS.format("i", "j", "x q[k % 2]"),
        VERSION_3 + "const int n = 999;" + LOOPS.format("n", "n", "x q[k % 2]"),
        VERSION_3 + LOOPS.format(999, 999, "{ x q[0]; c[k % 2] = measure q[(i + j) % 2]; }")[:-1],
        VERSION_3
        + doubling("gate g0(t) a { rx(t) a; }", "gate g{0}(t) a {{ g{1}(t + 1) a; g{1}(2 * t) a; }}")
        + "g60(1) q[0];",
        VERSION_3 + "for int i in [0:10**30] x q[i];",
        VERSION_3 + "pow(10**9) @ h q[0];",
    ],
    ids=lambda text: f"{text[9]}-{text[-30:]}",
)
def test_a_file_is_counted_before_it_is_expanded(load, monkeypatch, text):
    allow_calls(monkeypatch, QuantumStatements, "on_QuantumGate", 10)
    with pytest.raises(ResourceError, match=r"line 4: .*more than 2,000,000 operations"):
        load(text)


@pytest.mark.parametrize(
    "text",
    [
        "int i = 0; while (i < 3) { x q[0]; i -= 1; }",
        "int i = 0; while (100001 > i) i = i + 1;",
        "int i = 0; while (i != 7) i += 2;",
        "int i = 0; while (i != 1001) i += 2;",
        "uint[32] i = 3; while (i >= 0) i -= 1;",
        "float t = 0; while (t < 1) t -= 0.1;",
        "uint[4] i = 0; while (i < 16) i += 1;",
        "int i = 0; while (i < 8) { if (c[0]) break; i *= 2; }",
    ],
)
def test_a_while_that_will_not_end_in_time_is_refused_early(load, monkeypatch, text):
    allow_calls(monkeypatch, Builder, "spend", 300)
    with pytest.raises(ResourceError, match=r"line 4: .*(never ends|more than 100,000 iterations)"):
        load(VERSION_3 + text)


@pytest.mark.parametrize(
    ("start", "test", "count", "passes"),
    [
        ("int i = 0", "i < 200", "i += 1", 200),
        ("int i = 0", "i <= 199", "i += 1", 200),
        ("int i = 0", "-300 != i", "i = i - 3", 100),
        ("int[8] i = 0", "i >= 0", "i += 1", 128),
        ("int i = 0; int n = 100", "i > -n", "i += 1; n -= 2", 100),
        ("int i = 0; int k = 0", "i >= 0", "i += 40 - k; k += 1", 82),
        ("int i = 0", "i >= 0", "i += 1; if (i == 70) break", 70),
        ("int i = 0", "i >= 0", "i += 1; if (i == 70) i = -1", 70),
        ("int i = 0; int k = -1", "i < 70", "int k = 1; i += k", 70),
        ("float i = 1; angle a = 0.5", "i > a", "i += 0.05", 106),
        ("float i = 0", "i < 25", "i += 0.25", 100),
    ],
)
def test_a_long_while_that_ends_is_written_out(load, start, test, count, passes):
    assert load(VERSION_3 + f"{start}; while ({test}) {{ x q[0]; {count}; }}").count_ops() == {"x": passes}


@pytest.mark.parametrize("header", [VERSION_2, VERSION_3])
def test_a_huge_gate_that_is_never_called_does_no_harm(load, header):
    assert load(header + doubling(*GATES, 25) + "g2 q[0];").count_ops() == {"g2": 1}


def test_a_branch_that_is_never_taken_is_not_counted(load):
    circuit = load(VERSION_3 + "for int i in [0:99] if (i == 0) for int j in [0:29999] x q[0];")
    assert circuit.count_ops() == {"for_loop": 1}


def test_a_loop_that_is_read_late_sees_its_own_place_and_variables(load):
    text = """int n = 1; if (c[0]) h q; { for int i in [1:2] rx(n + i) q[0]; n = 10; rz(n) q[0];
        for int i in [1:2] for int j in [i:2] ry(n * i + j) q[0]; end; } x q;"""
    found = [(item.name, item.params[0]) for item in load(VERSION_3 + text).data[1:]]
    assert found == [("rx", 2), ("rx", 3), ("rz", 10), ("ry", 11), ("ry", 12), ("ry", 22)]


def test_loops_are_counted_once(load, monkeypatch):
    # Three declarations, the outer loop, its 10 passes and 10 inner loops, and their 100 passes and gates.
    text = VERSION_3 + "for int i in [0:9] for int j in [0:9] rx(i + j) q[0];"
    monkeypatch.setattr(size, "MAX_OPERATIONS", 224)
    assert load(text).count_ops() == {"rx": 100}
    monkeypatch.setattr(size, "MAX_OPERATIONS", 223)
    with pytest.raises(ResourceError):
        load(text)


def nested_loops():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(1000)) as i, circuit.for_loop(range(1000)) as j:  # noqa: SIM117
        with circuit.for_loop(range(1000)) as k:
            circuit.rx(i + j + k, 0)
    return circuit


def nested_gates():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    for level in range(60):
        gate = Gate(f"g{level}", 1, [])
        gate.definition, circuit = circuit, QuantumCircuit(1)
        circuit.append(gate, [0])
        circuit.append(gate, [0])
    return circuit


@pytest.mark.parametrize("build", [nested_loops, nested_gates])
def test_so_is_a_circuit_that_was_built_in_python(monkeypatch, build):
    allow_calls(monkeypatch, Lowering, "count", 100)
    with pytest.raises(ResourceError, match="more than 2,000,000 operations"):
        compiled(build())
