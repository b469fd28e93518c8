import math

import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.quantum_info import Operator

from kpo_backend.compiler.qasm import load_circuit
from kpo_backend.errors import KPOError
from tests.compiler.ideal import compiled, ideal_distribution

VERSION_2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'
VERSION_3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nbit[2] c;\n'


@pytest.fixture
def load(tmp_path):
    def loaded(content):
        path = tmp_path / "program.qasm"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_circuit(path)

    return loaded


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
def test_a_files_own_definition_wins(load, tmp_path, name, included):
    definition = f"gate {name} a, b {{ cx a, b; }}\n"
    (tmp_path / "own.inc").write_text(definition)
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
        ("OPENQASM 3; qubit q; h q;", "line 1: .*stdgates.inc"),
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


@pytest.mark.parametrize(
    ("short", "plain"),
    [
        ("for int i in [0:0] { cx q[i], q[i+1]; }", "cx q[0], q[1];"),
        ("for int i in [1:-1:0] { rx(i / 2) q[i]; }", "rx(0.5) q[1]; rx(0) q[0];"),
        ("for int i in {1, 0} { for int j in [i:1] { h q[j]; } }", "h q[1]; h q[0]; h q[1];"),
        ("for int i in [1:2] { rz(pi / 2**i) q[0]; }", "rz(pi / 2) q[0]; rz(pi / 4) q[0];"),
        ("const int n = 5 / 2; qubit[n] r; x r[(n + 1) % n];", "qubit[2] r; x r[1];"),
        ("const float a = 1; const duration d = 5ns; rx(a / 2) q; delay[d] q;", "rx(0.5) q; delay[5ns] q;"),
        ("const float a = 1; gate g(a) b { rx(a) b; } g(2 * a) q;", "gate g(a) b { rx(a) b; } g(2) q;"),
        ("if (c[0] == 1) x q; if (0 != c[1]) h q;", "if (c[0]) x q; if (c[1]) h q;"),
        ("bit b; while (b == 0) b = measure q[0];", "bit b; while (!b) b = measure q[0];"),
        ("const int n = 1; if (c == n) x q;", "if (c == 1) x q;"),
    ],
)
def test_constants_indexing_loops_and_bit_comparisons_mean_what_they_say(load, short, plain):
    assert qasm3.dumps(load(VERSION_3 + short)) == qasm3.dumps(qasm3.loads(VERSION_3 + plain))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("switch (c) { case 0 { x q; } }", "line 5: .*else if"),
        ("int n = 2;", "line 5: .*declare it const"),
        ("if (c[0] && c[1]) x q;", "line 5: .*nest if"),
        ("if (c[0] == 2) x q;", "line 5: .*one bit"),
        ("rx(sin(1)) q;", "line 5: .*as a number"),
        ("for int i in [0:2] { x q[i]; }", "line 5: .*includes b"),
        ("for int i in [0:1] { x q[i]; if (c[0]) break; }", "line 5: .*cannot hold break"),
        ("for int i in [0:0:1] { x q[i]; }", "line 5: .*constant integers"),
        ("for int i in [0:10**15] { x q[i]; }", "line 5: .*more than 100 statements"),
        ("const int n = 1.5;", "line 5: .*'n'"),
        ("const int n = 1; const int n = 2;", "line 5: .*already defined"),
        ("const int n = 9**9**9;", "line 5: .*no finite"),
        ("const int n = 10**10; qubit[n] r;", "more than 100,000 bits"),
    ],
)
def test_what_version_3_cannot_load_gets_a_line_and_a_remedy(load, monkeypatch, text, message):
    monkeypatch.setattr("kpo_backend.compiler.qasm.constants.MAX_WRITTEN_OUT", 100)
    with pytest.raises(KPOError, match=message):
        load(VERSION_3 + text)


def test_physical_qubits_are_the_oscillators(load):
    schedule = compiled(
        load(VERSION_3.replace("qubit[2] q;", "") + "x $2; c[0] = measure $0; c[1] = measure $2;")
    )
    assert ideal_distribution(schedule) == {0b10: pytest.approx(1)}
    assert schedule.initial_layout == schedule.final_layout == (0, 1, 2)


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
