import io
import math

import numpy as np
import openqasm3
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.quantum_info import Operator
from scipy.linalg import expm, sqrtm

from kpo_backend.compiler.qasm.gates import BUILT_IN_GATES, STANDARD_GATES
from kpo_backend.compiler.qasm.syntax import _parsed_quickly
from kpo_backend.errors import KPOError
from kpo_backend.pulses.schedule.instructions import Delay
from tests.compiler.ideal import compiled, ideal_distribution, ideal_unitary, plays

HEADER = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[4] q; bit[4] c;\n'
FLIP = "def flip(qubit a) -> bit { x a; return measure a; } "
READ = "def get(qubit a) -> bit { bit b = 0; b = measure a; return b; } "
ONE = "x q[0]; c = measure q; "


def outcome(circuit):
    ((bits, _),) = ideal_distribution(compiled(circuit)).items()
    return format(bits, f"0{circuit.num_clbits}b")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gate g(theta, phi) a { rx(theta) a; rz(phi) a; } g(pi, 0) q[0];", "0001"),
        ("gate g(z, unused, a) b { rx(z - 2 * a) b; } g(3 * pi, 1, pi) q[1];", "0010"),
        ("x q[-2:-1];", "1100"),
        ("x q[2:-1:0];", "0111"),
        ("x q[:1]; x q[3:];", "1011"),
        ("x q[{3, 0}]; let r = q[3:-1:2] ++ q[1]; cx r[0], r[1:];", "1111"),
        ("let r = q[1:3]; x r[-1]; let s = r[0]; x s;", "1010"),
        ("for int i in [0:1] { x q[i**2]; }", "0011"),
        ("for int i in {1, 0} { for int j in [i:1] { x q[j]; } }", "0001"),
        ("for int i in [1:0] x q;", "0000"),
        ("for int i in [0:2] { let a = q[i]; if (i == 1) continue; x a; }", "0101"),
        ("for uint i in [0:10**4] { if (i == 2) break; x q[i]; }", "0011"),
        ("for float t in {pi / 4, 3 * pi / 4} rx(t) q[2];", "0100"),
        ('const bit[4] s = "0110"; for int i in [0:3] if (s[i]) x q[i];', "0110"),
        ("array[int, 2, 2] a = {{0, 1}, {3, 2}}; x q[a[1, 0]]; for int i in a[0] x q[i];", "1011"),
        ("int n = 0; while (n < 3) { x q[n]; n += 2; }", "0101"),
        ("int n = 1; { int n = 2; x q[n]; } x q[n];", "0110"),
        ("switch (1 + 1) { case 0, 2 { x q[0]; } default { x q[1]; } }", "0001"),
        ("rx(2 * arccos(0)) q[0];", "0001"),
        (ONE + "if (int[4](c) == 1) x q[1];", "0011"),
        ("x q[0:1]; c = measure q; if (c[0] && c[1]) x q[2];", "0111"),
        ("x q; c = measure q; if (int[4](c) == -1) x q[0]; if (int(c) == 15) x q[1];", "1100"),
        (ONE + "switch (int(c)) { case 0, 99 { x q[1]; } case 1 { x q[2]; } default { x q[3]; } }", "0101"),
        (ONE + "switch (c[1]) { case 1 { x q[1]; } default { x q[3]; } }", "1001"),
        (ONE + "bool both = c[0] && !c[1]; if (both) x q[3];", "1001"),
        (ONE + "for bit b in c[0:1] if (b) x q[3];", "1001"),
        (ONE + "if (c[c[0:1]] == 0) x q[3];", "1001"),
        (ONE + "int n = 1; if (c[1]) { n = 2; } else { x q[n]; }", "0011"),
        ("for int i in [0:3] { x q[i]; c[i] = measure q[i]; if (c[1]) break; }", "0011"),
        (ONE + "for int i in [0:3] { if (c[i]) continue; x q[i]; }", "1111"),
        (ONE + "for int i in [1:3] { if (c[1]) continue; rx(i * pi) q[3]; if (c[0]) break; }", "1001"),
        ("while (true) { x q[0]; c[0] = measure q[0]; if (!c[0]) break; x q[1]; }", "0010"),
        ("while (c < 2) { cx q[0], q[1]; x q[0]; c = measure q; }", "0010"),
        (FLIP + "c[1] = flip(q[1]);", "0010"),
        (READ + "x q[2]; c[0] = get(q[2]); if (c[0]) x q[3];", "1100"),
        ("def f(qubit[2] r, int k) { if (k < 0) return; x r[k]; } f(q[2:3], 1); f(q[0:1], -1);", "1000"),
        (
            "def odd(bit[4] b) -> bit { bit p; for int i in [0:3] p ^= b[i]; return p; } "
            "x q[0:2]; c = measure q; if (odd(c)) x q[3];",
            "1111",
        ),
        ("def half(float t) -> float { return t / 2; } rx(half(tau)) q[0];", "0001"),
        (FLIP + "if (flip(q[0])) x q[1];", "1" + "0011"),
        ("x q[0]; bool b; b = measure q[0]; if (b) x q[1];", "1" + "0011"),
        ("x q[0]; measure q[0];", "1" + "0001"),
        ("gate g a { for int i in [1:4] rx(pi / 4) a; } box { g q[1]; }", "0010"),
        ("if (1000ns == 1us) x q[0];", "0001"),
        ("x q[int(ceiling(2000ns / 1us))];", "0100"),
        ("if (0.1us + 0.2us == 300ns && 1us / 3 * 3 == 1us && 0.07 * 100ms == 7ms) x q[0];", "0001"),
        ("duration d = 1s; for int i in [1:400] d *= 0.987654321; if (d < 7ms) x q[0];", "0001"),
        ("\n@note /* a\nx q[0];\n@note b */\nx q[1];", "0011"),
        ('\n@note "a // for i in [3:-1:0]\nx q[0]; /* @note\n x q[1]; */ // @note /*\nx q[2];', "0101"),
        ("for int i in [1:1] pow(i / 2) @ x q[0];", "0000"),
        ("for int i in [1:1] rx(pi * (i / 2)) q[0];", "0000"),
        ("int[8] k = 1; if ((k | 128) > 0) x q[0];", "0001"),
        ("h q[0]; ctrl @ U(2*pi, 0, 0) q[0], q[1]; h q[0];", "0000"),
        (
            "def f(creg b[2], qubit a, creg e) { if (b[1]) x a; } x q[1]; c = measure q; f(c[0:1], q[3], 0);",
            "1010",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*drops its remainder")
def test_a_program_gives_its_outcome(load, text, expected):
    assert outcome(load(HEADER + text + " c = measure q;")) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x q; c[0:-1] = measure q[0:-1];", "1111"),
        ("x q[0]; measure q -> c[3:-1:0];", "1000"),
        (FLIP + "c[3] = flip(q[1]);", "1000"),
        (READ + "x q[0]; c[1] = get(q[0]); c[2] = get(q[0]); c[1] = get(q[1]);", "0100"),
        (FLIP + "def twice(qubit a) -> bit { x a; x a; return flip(a); } bit b = twice(q[0]);", "1" + "0000"),
        ("x q; c[0] = measure q[0]; end; c = measure q;", "0001"),
    ],
)
def test_measurements_reach_their_bits(load, text, expected):
    assert outcome(load(HEADER + text)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("const int v = -7 / 2;", -3),
        ("const int v = -7 % 2;", -1),
        ("const float v = 7 / 2;", 3),
        ("const float v = -2**2 + 2**-1 + 2**3**2;", 508.5),
        ("const int v = int(-2.7);", -2),
        ("const int v = int[4](uint[4](13));", -3),
        ("const uint[4] v = 18;", 2),
        ("const float[32] v = 0.1;", float(np.float32(0.1))),
        ("const angle v = 7.0;", 7 - math.tau),
        ("const angle[2] v = 1.0;", math.pi / 2),
        ("const angle[4] a = 7 * (pi / 8); const angle[4] v = a / 2;", 3 * math.pi / 8),
        ("const angle[4] a = 5 * (pi / 4); const angle[4] v = 2 * a;", math.pi / 2),
        ("const angle[4] a = pi / 4; const angle[4] v = -a;", 7 * math.pi / 4),
        ("const angle[4] a = 9 * (pi / 8); const angle[4] v = a >> 2;", math.pi / 4),
        ("const angle[4] a = 5 * (pi / 4); const uint v = a / angle[4](pi / 8);", 10),
        ("const uint[6] b = 37; const uint v = rotl(b, 3) + popcount(b);", 47),
        ('const uint v = "1000_1111" << 1;', 0b11110),
        ("const uint[8] b = 0xF0; const uint v = ~b | b[3:4];", 15),
        ("const float v = floor(2.5) + ceiling(0.1) + mod(7, 4) + sqrt(4) + log(euler);", 9),
        ("const duration d = 1us + 2 * 250ns; const float v = d / 1ns;", 1500),
        ("const int[8] k = 1; const int v = k << 7;", 128),
        ("const int[8] k = -1; const uint[8] u = 255; const int v = k & u;", 255),
        ("const int[8] k = -2; const uint[8] u = 1; const int v = u | k;", -1),
        ("const uint[8] u = 1; const int v = u | -2;", -1),
        ("const int v = true << 2;", 4),
        ("const angle[64] a = uint[64](2**63 + 1); const int v = popcount(a * 3);", 3),
        ("const angle[8] v = tau * (127. / 512.);", math.pi / 2),
        ("const angle[8] a = uint[8](11 * 8); const angle[4] v = a;", 6 * math.pi / 8),
    ],
)
def test_constants_follow_the_rules_of_their_types(load, text, expected):
    assert load(HEADER + text + "rz(v) q[0];").data[0].params == [pytest.approx(expected, rel=1e-14)]


@pytest.mark.parametrize(
    ("text", "angles"),
    [
        ("rz(1 / 2) q[0];", [0]),
        ("for int i in [1:-1:0] rz(i / 2) q[i / 2];", [0, 0]),
        ("for int i in [1:1] { rz(i / 2 + 1 / 2) q[0]; rz(i / 2.0 + (1 << i)) q[0]; }", [0, 2.5]),
        ("angle[4] a = 3*pi/2; for int i in [2:2] rx(a * i / 2) q[0];", [math.pi / 2]),
        ("for i in [1:1] rz(i/2 + 1/2) q[0];", [1]),
        ("for int _loop_i_0 in [1:1] rz(_loop_i_0/2 + 1/2) q[0];", [1]),
        ("for i in [1:1] rz(i / 2) q[i];", [0]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*drops its remainder")
def test_only_a_loop_that_qiskit_wrote_has_a_real_variable(load, text, angles):
    assert [item.params[0] for item in load(HEADER + text).data] == angles


@pytest.mark.filterwarnings("ignore:.*drops its remainder")
@pytest.mark.parametrize(
    ("old", "new", "angle"),
    [
        ("", "", 0.5),
        ("i/2", "i / 2", 0),
        ("i/2", "pi*(i/2)", 0),
        ("  rz", "    rz", 0),
        ("q;\n", "q;\n\n", 0),
        ("q;\n", "q; // Mine\n", 0),
        ("q[0]", "q[i]", 0),
    ],
)
def test_a_named_variable_is_real_only_in_qiskits_own_layout(load, old, new, angle):
    text = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nfor int i in [1:1] {\n  rz(i/2) q[0];\n}\n'
    assert load(text.replace(old, new)).data[0].params == [angle]


def test_a_duration_may_depend_on_an_input(load):
    circuit = load(HEADER + "input float t; delay[100ns + t * 0.5us] q[0];").assign_parameters([3])
    assert (float(circuit.data[0].params[0]), circuit.data[0].operation.unit) == (1600, "ns")


def test_durations_cancel_exactly(load):
    assert load(HEADER + "delay[1us - 700ns - 300ns] q[0];").data[0].params == [0]


@pytest.mark.parametrize("width", ["", "[4]", "[32]"])
@pytest.mark.parametrize("expression", ["a", "-a", "a * 2 / 3", "(a + a) / 2", "angle[3](a)"])
def test_an_input_that_is_an_angle_wraps_like_a_constant(load, width, expression):
    circuit = load(HEADER + f"input angle{width} a; rz({expression}) q[0];")
    for value in (0, -0.9, math.pi, 3 * math.pi / 2, math.tau, 7.1):
        expected = load(HEADER + f"angle{width} a = {value}; rz({expression}) q[0];").data[0].params[0]
        assert float(circuit.assign_parameters([value]).data[0].params[0]) == pytest.approx(
            expected, abs=1e-12
        )


def test_the_phase_of_u_keeps_inputs_out_of_the_circuits_own(load):
    circuit = load("OPENQASM 3; input float a; qubit q; U(a, 2, 3) q;")
    assert circuit.global_phase == 0
    np.testing.assert_allclose(Operator(circuit.assign_parameters([1])).data, STANDARD_U, atol=1e-12)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 9999), st.sampled_from([0, 3, 6, 9])), min_size=1, max_size=4))
def test_a_sum_of_durations_is_exact_in_any_units(load, terms):
    units = {0: "ns", 3: "us", 6: "ms", 9: "s"}
    total = " + ".join(f"{count}e-{power}{units[power]}" for count, power in terms)
    assert load(HEADER + f"if ({total} == {sum(count for count, _ in terms)}ns) x q[0];").data


@settings(max_examples=30)
@given(st.integers(-128, 127), st.integers(0, 255), st.integers(-300, 300), st.sampled_from("&|^"))
def test_bit_operations_act_on_the_promoted_values(load, signed, unsigned, plain, symbol):
    text = f"int[8] a = {signed}; uint[8] b = {unsigned}; int n = {plain};"
    pairs = [f"{left} {symbol} {right}" for left, right in ("ab", "ba", "an", "nb")]
    circuit = load(HEADER + text + "".join(f"rz(int({pair})) q[0];" for pair in pairs))
    values = {"a": signed, "b": unsigned, "n": plain}
    assert [item.params[0] for item in circuit.data] == [eval(pair, values) for pair in pairs]


def test_u_has_the_phase_of_the_language(load):
    circuit = load('OPENQASM 3; include "stdgates.inc"; qubit[2] q; U(1, 2, 3) q; u2(2, 3) q[0];')
    half = (
        library.RZGate(2).to_matrix()
        @ library.RYGate(math.pi / 2).to_matrix()
        @ library.RZGate(3).to_matrix()
    )
    np.testing.assert_allclose(Operator(circuit).data, np.kron(STANDARD_U, half @ STANDARD_U), atol=1e-12)


def test_inputs_stay_parameters(load):
    text = "input float b; input angle a; input float idle; gate g(y, x) r { rx(y) r; rz(sin(x)) r; }"
    circuit = load(HEADER + text + "g(a / 2 + 0.5, b) q[0:1]; for int i in [0:1] inv @ g(i, b) q[2];")
    expected = QuantumCircuit(4)
    expected.rx(2, [0, 1])
    expected.rz(math.sin(0.3), [0, 1])
    for angle in (0, 1):
        expected.rz(-math.sin(0.3), 2)
        expected.rx(-angle, 2)
    assert Operator(circuit.assign_parameters({"a": 3, "b": 0.3, "idle": 9})) == Operator(expected)


@pytest.mark.parametrize("inplace", [False, True])
def test_an_input_reaches_a_gate_that_recurs_under_modifiers(load, inplace):
    text = "gate f(t) a { U(t, 1, t / 2) a; } gate g(t) a { f(t) a; h a; f(t) a; }"
    text += "ctrl @ pow(-2) @ g(b) q[0], q[1:2];"
    circuit = load(HEADER + "input float b;" + text)
    circuit = circuit.assign_parameters([0.7], inplace=inplace) or circuit
    assert Operator(circuit) == Operator(load(HEADER + "const float b = 0.7;" + text))


def test_a_delay_on_several_qubits_starts_on_all_together(load):
    for scheduling in ("alap", "asap"):
        circuit = load(HEADER + "rx(1) q[0]; delay[10ns] q[0], q[1]; rx(1) q[1];")
        schedule = compiled(circuit, scheduling=scheduling)
        first, second = plays(schedule)
        starts = [item.start for item in schedule.instructions if isinstance(item, Delay)]
        assert [*starts, second.start - 10e-9] == pytest.approx([first.end] * 3, abs=1e-15)


def test_an_empty_register_is_not_every_qubit(load):
    assert not load(HEADER + "qubit[0] none; barrier none; delay[1ns] none; x none;").data


def test_id_is_native(load):
    assert len(plays(compiled(load(HEADER + "rx(0.3) q[0]; id q[0]; rx(-0.3) q[0];")))) == 2


def under_control(matrix, value=1):
    active = np.diag([1 - value, value])
    return np.kron(matrix, active) + np.kron(np.eye(len(matrix)), np.eye(2) - active)


U = library.UGate(1, 2, 3).to_matrix()
# As the specification writes it.
STANDARD_U = 0.5 * np.array(
    [
        [1 + np.exp(1j), -1j * np.exp(3j) * (1 - np.exp(1j))],
        [1j * np.exp(2j) * (1 - np.exp(1j)), np.exp(5j) * (1 + np.exp(1j))],
    ]
)
OWN = np.exp(0.4j) * library.HGate().to_matrix() @ library.RXGate(0.7).to_matrix()


@pytest.mark.parametrize(
    ("call", "matrix"),
    [
        ("ctrl @ U(1, 2, 3)", under_control(STANDARD_U)),
        ("ctrl @ u3(1, 2, 3)", under_control(np.exp(-3j) * STANDARD_U)),
        ("inv @ negctrl @ U(1, 2, 3)", under_control(STANDARD_U.conj().T, 0)),
        ("pow(0.5) @ U(1, 2, 3)", sqrtm(STANDARD_U)),
        ("pow(0.5) @ p(4)", sqrtm(library.PhaseGate(4).to_matrix())),
        ("pow(0.5) @ p(-pi)", np.diag([1, 1j])),
        ("pow(0.5) @ rx(4)", sqrtm(library.RXGate(4).to_matrix())),
        ("pow(0.5) @ crx(7)", sqrtm(library.CRXGate(7).to_matrix())),
        ("ctrl @ pow(0.5) @ rx(2 * pi)", under_control(1j * np.eye(2))),
        ("ctrl @ pow(0.5) @ gphase(4)", np.diag([1, np.sqrt(np.exp(4j))])),
        ("negctrl @ ctrl @ ryy(0.7)", under_control(under_control(OWN), 0)),
        ("inv @ negctrl(2) @ ryy(0.7)", under_control(under_control(OWN.conj().T, 0), 0)),
        ("pow(-3) @ ryy(0.7)", np.linalg.matrix_power(OWN, -3)),
        ("pow(2) @ ctrl @ pow(0.5) @ ryy(0.7)", under_control(OWN)),
        ("pow(0.5) @ inv @ z", np.diag([1, 1j])),
        ("pow(0.5) @ x", library.SXGate().to_matrix()),
        ("pow(0) @ h", np.eye(2)),
        ("pow(0.3) @ negctrl @ rx(2)", under_control(expm(-0.3j * np.array([[0, 1], [1, 0]])), 0)),
        ("ctrl @ cu(1, 2, 3, 0.5)", under_control(under_control(np.exp(0.5j) * U))),
        ("inv @ ctrl @ cu(1, 2, 3, 0.5)", under_control(under_control(np.exp(-0.5j) * U.conj().T))),
        ("negctrl @ gphase(0.3)", np.diag([np.exp(0.3j), 1])),
        ("ctrl(2) @ inv @ gphase(0.3)", np.diag([1, 1, 1, np.exp(-0.3j)])),
    ],
)
def test_modifiers_give_their_matrices(load, call, matrix):
    width = len(matrix).bit_length() - 1
    # Qiskit has another gate of this name.
    own = "gate ryy(t) a { rx(t) a; gphase(0.4); h a; }"
    qubits = ", ".join(f"q[{index}]" for index in range(width))
    circuit = load(f'OPENQASM 3; include "stdgates.inc"; qubit[{width}] q; {own} {call} {qubits};')
    np.testing.assert_allclose(ideal_unitary(compiled(circuit)), matrix, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["U", "rzz", *STANDARD_GATES])
@pytest.mark.parametrize("first", ["0.9", "free"])
def test_modifiers_reach_every_standard_gate_inside_a_definition(load, name, first):
    provided = (STANDARD_GATES | BUILT_IN_GATES)[name]
    angles = [0.9, 2, -4, 0.5][: provided.angles]
    specimen, phase = provided.build(*angles), {"U": 0.45, "u2": -1.45, "u3": 1}.get(name, 0)
    matrix = under_control(under_control(np.exp(1j * phase) * specimen.to_matrix(), 0).conj().T)
    arguments = ", ".join(["k", "2", "-4", "0.5"][: len(angles)])
    names = ", ".join("abcd"[: specimen.num_qubits + 1])
    qubits = ", ".join(f"q[{index}]" for index in range(specimen.num_qubits + 2))
    circuit = load(
        f'OPENQASM 3; include "stdgates.inc"; input float free; qubit[{specimen.num_qubits + 2}] q;'
        f"gate g(k) {names} {{ negctrl @ {name}({arguments}) {names}; }}"
        f"ctrl @ inv @ g({first}) {qubits};"
    )
    np.testing.assert_allclose(ideal_unitary(compiled(circuit.assign_parameters([0.9]))), matrix, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x q[1:7];", "includes b"),
        ("x q[-5];", "out of range"),
        ("x q[2:1];", "selects nothing"),
        ("x q[0][0];", "no register"),
        ("x q[0, 1];", "only an array"),
        ("x q[0.5];", "integer"),
        ("x q[c[0]];", "measured value"),
        ("x c;", "qubit is needed"),
        ("x $0;", "beside declared"),
        ("cx q[0], q;", "same qubit"),
        ("cx q[0:0], q[1:2];", "different sizes"),
        ("ctrl @ x q[0];", "2 qubit"),
        ("ctrl(0) @ x q[0];", "not positive"),
        ("pow(1/2) @ x q[0];", "such as 0.5"),
        ("rx q[0];", "1 angle"),
        ("rx(1 / 0) q;", "no finite"),
        ("rx(arccos(2)) q;", "no finite"),
        ("rx(1e999) q;", "no finite"),
        ("rx(2im) q;", "complex"),
        ("rx(c[0]) q;", "measured value"),
        ("x[10ns] q;", "duration"),
        ("let r = q ++ q[0];", "part of itself"),
        ("c = measure q[0];", "1 qubit.*4 bit"),
        ('c = "0101";', "only a measurement"),
        ("bit b = 1; b = measure q[0];", "start at 0"),
        ("bit[4] d = c; measure q -> d;", "start at 0"),
        ("bit[4] d; d = c;", r"as in bit\[2\] d = c"),
        ("bit[2] d = c;", "4 measured bits do not convert"),
        ("rx(pow(2, 3)) q;", r"like 2 \*\* 3"),
        ("pow(2 * (1 + 1), 3);", r"like 2 \*\* 3"),
        ("float angle = 1;", "reserved word"),
        ("const int n = 1.5;", "float does not convert"),
        ("const int n = 1; const int n = 2;", "already defined"),
        ("const int n = 1; n = 2;", "cannot be changed"),
        ("const int n = 9**9**9;", "no finite"),
        ("const int n = int(c);", "not known"),
        ("const int n = 10**10; qubit[n] r;", "more than 100,000 bits"),
        ("int n; x q[n];", "no value yet"),
        ("{ int n = 0; } x q[n];", "not defined"),
        ("for int i in [0:0:1] { x q[i]; }", "step of 0"),
        ("for i in [3:-1:-1] { x q; }", "wrong end"),
        ("if (int[2](c[0:1]) == 3) x q;", "cast to uint"),
        ("if (c[0] + c[1] == 2) x q;", "comparisons, logic"),
        ("if (popcount(c) > 1) x q;", "popcount"),
        ("switch (c) { case 1 { } case 1 { } }", "twice"),
        ("int n = 0; if (c[0]) n = 1; x q[n];", "measurement decides"),
        ("int n = 0; while (c[0]) { x q[n]; n = 1; }", "measurement decides"),
        ("int n = 0; for int i in [0:3] { if (c[i]) break; n += 1; } x q[n];", "measurement decides"),
        ("int n = 0; for int i in [0:3] { if (c[i]) continue; n += 1; }", "measurement decides"),
        ("int n = 0; while (n < 3 && !c[0]) n += 1;", "for loop with a break"),
        ("bool b = c[0]; c = measure q; if (b) x q;", "measured again"),
        ("bool b = c[0]; while (c[1]) { if (b) x q; c = measure q; }", "measured again"),
        ("bool b = c[0]; while (b) c = measure q;", "measured again"),
        ("while (c[0]) { bit b; if (b) x q; b = measure q[0]; }", "local bit"),
        ("for int i in [0:1] { if (c[i]) continue; break; }", "both a break and a continue"),
        ("if (c[0]) end;", "under else"),
        ("def f(bit b) { if (b) return; } f(c[0]);", "under else"),
        ("def f(bit b) { for int i in [0:1] { if (b) break; return; } } f(c[0]);", "under else"),
        ("def f() { x q; } f();", "not defined here"),
        ("def f() { f(); }", "calls itself"),
        ("def f() -> int { } f();", "without a result"),
        (FLIP + "if (c[0] && flip(q[0])) x q;", "call it before"),
        (FLIP + "while (flip(q[0])) { }", "call it before"),
        (FLIP + "gate g a { flip(a); } g q;", "not unitary"),
        ("gate g a { g a; }", "'g' is not defined"),
        ("{ gate g a { } }", "outside every block"),
        ("/* x q;", "unexpected"),
        ("gate h a { }", "already defined"),
        ("delay[10] q;", "unit"),
        ("delay[-1ns] q;", "0 or more"),
        ("delay[1dt + 1ns] q;", "dt cannot"),
        ("stretch s;", "stretch"),
        ("box[1ns] { x q; }", "box with a duration"),
        ("input int n;", "float or an angle"),
        ("extern f(int) -> int;", "extern"),
        ("defcal x $0 { }", "calibrations"),
        ("pragma noise 0.1", "pragma"),
        ('include "other.inc";', "copy that file"),
        ("break;", "outside loop"),
        ("pragma note /* a", "pragma"),
        ("for int i in [0:1] late q[i]; gate late a { }", "'late' is not defined"),
        ("rx(log(0)) q;", "no finite"),
        ("inv @x q;", "space after the @"),
        ("input float a; rx(a + 1/2) q;", "write 1.0/2"),
        ("input float a; pow(0.5) @ rx(a) q;", "multiply the gate's angle"),
        ("input angle a; if (a < 1) x q;", "depends on an input"),
        ("input angle a; const angle b = a;", "not known"),
        ("angle a = 2; angle b = 1; int n = a / b;", "give both a width"),
        ("angle[4] a = 2; angle[8] b = 1; rx(a | b) q;", "same width"),
        ("if (~int[8](c) < 0) x q;", r"as in uint\[8\]"),
        ("if ((c[1] << 1 | c[0]) == 2) x q;", "widen it"),
        ("for int i in [0:1] { if (c[0]) continue; rx(i / 2) q; if (c[1]) break; }", "both a break"),
    ],
)
def test_what_is_not_read_is_refused_with_its_line(load, text, message):
    with pytest.raises(KPOError, match=f"program.qasm, line 4: .*{message}"):
        load(HEADER + text + "\nx q;")


@pytest.mark.parametrize(
    "text", ["def f(qubit[2] r) {\nx r[2];\n}\nf(q[0:1]);", "for int i in [0:1] {\nx q[4 * i];\nx q;\n}"]
)
def test_the_line_is_that_of_the_innermost_statement(load, text):
    with pytest.raises(KPOError, match="line 5: the index"):
        load(HEADER + text)


def test_the_quick_parse_gives_the_tree_of_the_full_one():
    text = (
        HEADER
        + FLIP
        + READ
        + ONE
        + """
        if (c[0]) if (c[1]) x q; else h q;
        rx(-2**-1**2 * pi / 3 - 1) q[0]; U(1, 2, 3) q[1:2]; flip(q[0]); c[0] = flip(q[1]); gphase(1);
        ctrl @ inv @ pow(2) @ rz(1) q[0], q[1]; delay[1ns] q; measure q -> c;
        bool b = c[0] || !c[1] && c >> 1 < 2 == true; for int i in [0:1] x q[i];"""
    )
    assert _parsed_quickly(text, io.StringIO()) == openqasm3.parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "bool b = c[0]; while (b) { reset q[0]; b = measure q[0]; }",
        "bool b = false; if (c[0]) { b = measure q[1]; } if (b) x q[2];",
    ],
)
def test_a_measurement_into_a_variable_is_an_assignment(load, text):
    with pytest.raises(KPOError, match=r"line 4.*measurement"):
        load(HEADER + ONE + text)


def test_a_loop_that_measures_into_a_variable_leaves_its_last_result(load):
    text = "bool b = false; for int i in [0:2] { x q[0]; b = measure q[0]; } if (b) x q[1]; c = measure q;"
    assert outcome(load(HEADER + text)).endswith("0011")


def test_a_remainder_keeps_a_loops_variable_whole(load):
    circuit = load(HEADER + "for int i in [0:3] rx(0.5 + (i / 2) % 2) q[0];")
    assert [each.operation.params[0] for each in circuit.data] == [0.5, 0.5, 1.5, 1.5]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("rx(3 / 4 * pi) q[0];", "3 / 4 drops"),
        ("const float t = 1 / 3;", "1 / 3 drops"),
        ("const int[8] n = 3; angle t = -(1 + 1 / n);", "1 / 3 drops"),
        ("float t = 0; t += 1 / 3;", "1 / 3 drops"),
        ("if (sqrt(1 / 2) > 0.5) x q;", "1 / 2 drops"),
        ("def f(float t) { } f(1 / 3);", "1 / 3 drops"),
        ("def f() -> float { return 2 ** (1 / 2); } f();", "1 / 2 drops"),
        ("array[float, 2] a = {1, 1 / 3};", "1 / 3 drops"),
        ("for float t in {1 / 3} x q;", "1 / 3 drops"),
        ("delay[1 / 2 * 10ns] q;", "1 / 2 drops"),
        ("const int n = 2; pow(1 / n) @ x q;", "1 / 2 drops"),
        ("bit b = 1;", "'b', so it is a variable and is not in the result"),
        ("rx(pi / (2 ^ 3)) q[0];", "exclusive or"),
        ("for int i in [3:0] x q[i];", r"write \[3:-1:0\]"),
    ],
)
def test_what_is_legal_but_seldom_meant_gets_a_warning(load, text, doubt):
    with pytest.warns(UserWarning, match=f"line 4: .*{doubt}"):
        load(HEADER + text)


@pytest.mark.filterwarnings("error")
def test_a_quotient_that_stays_an_integer_gets_no_warning(load):
    text = """const int half = 3 / 2; qubit[5 / 2] r; array[float, 2] a = {0.5, 1.5};
        rx(half * 0.5) q[7 / 2]; rx(a[3 / 2]) q[0]; rx(int(3 / 2) + 4 / 2) q[0]; rx(7 / 2 & 1) q[0];"""
    assert [each.operation.params[0] for each in load(HEADER + text).data] == [0.5, 1.5, 3, 1]


@pytest.mark.filterwarnings("ignore:.*not in the result")
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("bit[4] d = c; if (d == 1) x q[2];", "0101"),
        ("bit[2] d = ~c[0:1]; if (d[1]) x q[1]; d = c[2:3]; if (d[1]) x q[3];", "0011"),
        ('bit[2] d = "10"; if (d[1]) x q[3];', "1001"),
        ('bit[2] d = "00"; bit e = 1 - 1;', "000" + "0001"),
    ],
)
def test_global_bits_that_start_with_a_value_are_a_variable(load, text, expected):
    assert outcome(load(HEADER + ONE + text + "c = measure q;")) == expected


def test_rotating_the_bits_of_an_angle_gives_an_angle(load):
    circuit = load(HEADER + "angle[4] a = 9 * pi / 8; rx(rotl(a, 1)) q[0]; rx(rotr(a, 1)) q[0];")
    angles = [each.operation.params[0] for each in circuit.data]
    assert angles == pytest.approx([3 * math.pi / 8, 12 * math.pi / 8])
