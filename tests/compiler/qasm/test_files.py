import math

import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.quantum_info import Operator

from kpo_backend import KPOBackend
from kpo_backend.compiler.qasm import load_circuit
from kpo_backend.errors import KPOError
from tests.compiler.ideal import compiled, ideal_distribution

VERSION_2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'
VERSION_3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nbit[2] c;\n'


@pytest.mark.parametrize("header", [VERSION_2, VERSION_3, VERSION_2[14:], VERSION_3[14:]])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_versions_encodings_and_line_ends(load, header, encoding):
    text = f"// OPENQASM 9, é\n{header}h q[0];\ncx q[0], q[1];\n".replace("\n", "\r\n")
    circuit = load(text.encode(encoding))
    assert (circuit.name, circuit.count_ops()) == ("program", {"h": 1, "cx": 1})


def test_gates_of_the_old_qelib1_load(load):
    circuit = load(VERSION_2 + "sx q[0]; rzz(0.3) q[0], q[1]; cu(1, 2, 3, 4) q[0], q[1];")
    assert set(circuit.count_ops()) == {"sx", "rzz", "cu"}


@pytest.mark.parametrize("name", ["cu", "swap"])
@pytest.mark.parametrize("included", [False, True])
def test_a_files_own_definition_wins(load, name, included):
    definition = f"gate {name} a, b {{ cx a, b; }}\n"
    (load.folder / "own.inc").write_text(definition)
    circuit = load(
        VERSION_2 + ('include "own.inc";' if included else definition) + f"{name} q[0], q[1]; sx q[0];"
    )
    expected = QuantumCircuit(2)
    expected.cx(0, 1)
    expected.sx(0)
    assert Operator(circuit) == Operator(expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        VERSION_2 + "h q[0]; measure q[0] -> c[0]; if (c == 1) x q[1]; measure q[1] -> c[1];",
        VERSION_3 + "h q[0]; c[0] = measure q[0]; if (c[0]) { x q[1]; } c[1] = measure q[1];",
    ],
)
def test_conditions_load_and_compile(load, text):
    assert ideal_distribution(compiled(load(text))) == pytest.approx({0: 0.5, 3: 0.5})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (VERSION_2 + "h r[0];", "line 5: 'r' is not defined"),
        (VERSION_2 + "\nh q[0]\nx q[1];", "line 7"),
        (VERSION_2 + "h q[99999999999999999999999];", "line 5: .* too large"),
        ("OPENQASM 2.99999999999999999999999;", "line 1: .* too large"),
        (VERSION_3 + "\nmystery q[0];", "line 6: .*mystery"),
        (VERSION_3 + "h q[0]\nx q[1];", "line 6: .*missing ;"),
        ("OPENQASM 3; qubit q; sdg q;", "line 1: .*stdgates.inc"),
        ("OPENQASM 3; U(0, 0, 0) $4000000000;", "more than 100,000 bits"),
        ('# A lab\nkerr_convention = "K"\n', "a device file, not a circuit"),
        (VERSION_3 + "h q[0]; `", "line 5"),
        (VERSION_3 + "h q[7];", "program.qasm"),
        (VERSION_2 + "qreg big[4000000000];", "more than 100,000 bits"),
        ("// nothing\n", "is empty"),
        ("Dear reader", "line 1"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not a text file"),
    ],
)
def test_a_bad_file_gets_one_line(load, capfd, content, message):
    with pytest.raises(KPOError, match=message) as caught:
        load(content)
    assert "\n" not in str(caught.value)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["missing.qasm", "."])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(KPOError, match="cannot read"):
        load_circuit(tmp_path / name)


@pytest.mark.parametrize("names", [("p", "u"), ("swap", "sx"), ("asin", "rzz")])
def test_version_2_registers_may_have_the_names_of_old_gates(load, names):
    text = 'OPENQASM 2.0; include "qelib1.inc"; qreg {0}[1]; creg {1}[1]; x {0}; measure {0} -> {1};'
    circuit = load(text.format(*names))
    assert (circuit.qregs[0].name, circuit.cregs[0].name) == names
    assert ideal_distribution(compiled(circuit)) == {1: pytest.approx(1)}


def test_physical_qubits_are_the_oscillators(load):
    schedule = compiled(
        load(VERSION_3.replace("qubit[2] q;", "") + "x $2; c[0] = measure $0; c[1] = measure $2;")
    )
    assert ideal_distribution(schedule) == {0b10: pytest.approx(1)}
    assert schedule.initial_layout == schedule.final_layout == (0, 1, 2)


def test_only_physical_qubits_give_a_layout(load):
    circuit = load('OPENQASM 3; include "stdgates.inc"; x $3; swap $0, $3;')
    assert circuit.layout.initial_index_layout(True) == circuit.layout.final_index_layout() == [0, 1, 2, 3]
    assert "swap $0, $3;" in qasm3.dumps(circuit)
    assert "X" in str(circuit.draw("text"))
    assert load(VERSION_3 + "x q;").layout is None


def test_a_lone_bit_reaches_the_samplers_result(load):
    circuit = load(VERSION_3 + "bit b; output bit d; qubit r; x r; b = measure r; c = measure q;")
    data = KPOBackend(num_qubits=3).sampler(seed=1).run([circuit], shots=5).result()[0].data
    counts = {name: bits.get_counts() for name, bits in data.items()}
    assert counts == {"c": {"00": 5}, "b": {"1": 5}, "d": {"0": 5}}


def test_a_transpiled_circuit_survives_export_to_version_3(load):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.ry(1.0, 1)
    circuit.cx(1, 0)
    circuit.measure_all()
    routed = transpile(
        circuit, basis_gates=["rz", "rx", "rzz"], coupling_map=[[0, 1], [1, 2]], initial_layout=[2, 0]
    )
    expected = {0b01: math.cos(0.5) ** 2, 0b10: math.sin(0.5) ** 2}
    assert ideal_distribution(compiled(load(qasm3.dumps(routed)))) == pytest.approx(expected)


@pytest.mark.parametrize(
    "use", ["{0} {0}", "if (c[0]) {{ {0} }} {0}", "gate g a, b {{ rzz(1) a, b; }} {0} {0}"]
)
def test_version_3_has_the_native_rzz(load, use):
    schedule = compiled(load(VERSION_3 + use.format("rzz(0.3) q[0], q[1];")), transpile=False)
    assert [row["angle"] for row in schedule.table()] == [0.3, 0.3]


def test_a_version_3_file_may_have_an_rzz_of_its_own(load):
    circuit = load(VERSION_3 + "gate rzz(t) a, b { rx(t) a; } rzz(0.3) q[0], q[1];")
    assert [row["gate"] for row in compiled(circuit).table()] == ["rx"]
