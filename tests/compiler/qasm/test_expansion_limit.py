import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from kpo_backend.compiler.frontend.lowering import Lowering
from kpo_backend.compiler.qasm.version3.state import State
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
        VERSION_3 + "for int i in [0:10**30] x q[i];",
        VERSION_3 + "pow(10**9) @ h q[0];",
    ],
    ids=lambda text: f"{text[9]}-{text[-30:]}",
)
def test_a_file_is_counted_before_it_is_expanded(load, monkeypatch, text):
    allow_calls(monkeypatch, State, "spend", 100)
    with pytest.raises(ResourceError, match=r"line 4: .*more than 2,000,000 operations"):
        load(text)


@pytest.mark.parametrize("header", [VERSION_2, VERSION_3])
def test_a_huge_gate_that_is_never_called_does_no_harm(load, header):
    assert load(header + doubling(*GATES, 25) + "g2 q[0];").count_ops() == {"g2": 1}


def test_a_branch_that_is_never_taken_is_not_counted(load):
    circuit = load(VERSION_3 + "for int i in [0:99] if (i == 0) for int j in [0:29999] x q[0];")
    assert circuit.count_ops() == {"for_loop": 1}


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
