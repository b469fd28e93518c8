"""Random circuits survive `qiskit.qasm3.dumps` and a load, and random conditions mean what Python says."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Gate, Parameter, library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator

from tests.compiler.ideal import compiled, ideal_distribution, plays

ANGLES = st.integers(-30, 30).map(lambda tenths: tenths / 10 + 0.013)
STANDARD = ["h", "sx", "sxdg", "t", "rx", "ry", "rz", "p", "r", "u", "id", "cx", "crz", "rzz", "ryy", "iswap"]
INPUTS = {Parameter(name): 0.4 + place for place, name in enumerate(["theta", "phi", "a", "lam"])}
SPECIMENS = library.get_standard_gate_name_mapping()


def standard_gate(draw, angles):
    specimen = SPECIMENS[draw(st.sampled_from(STANDARD))]
    return specimen.base_class(*(draw(angles) for _ in specimen.params))


def place(draw, circuit, gate):
    circuit.append(gate, draw(st.permutations(range(circuit.num_qubits)))[: gate.num_qubits])


def some_gate(draw, angles):
    if draw(st.booleans()):
        gate = standard_gate(draw, angles)
        return gate.inverse() if draw(st.booleans()) else gate
    names = draw(st.permutations(list(INPUTS)))[:2]
    body = QuantumCircuit(2, name=draw(st.sampled_from(["mine", "yours"])))
    body.rx(names[0], 0)
    body.ry(names[1] / 2 - names[0], 1)
    place(draw, body, standard_gate(draw, st.sampled_from(names)))
    if draw(st.booleans()):
        return body.to_gate()
    gate = body.assign_parameters([draw(ANGLES), draw(ANGLES)]).to_gate()
    modifier = draw(st.sampled_from(["none", "inverse", "control", "repeat"]))
    if modifier == "control":
        return gate.control(1, ctrl_state=draw(st.integers(0, 1)), annotated=False)
    return {"none": gate, "inverse": gate.inverse(), "repeat": gate.repeat(2)}[modifier]


def some_condition(draw, circuit):
    bits, value = circuit.cregs[0], draw(st.integers(0, 7))
    return draw(
        st.sampled_from(
            [
                (bits, value),
                (bits[value % 3], value > 3),
                expr.less(bits, value),
                expr.logic_or(expr.logic_not(bits[0]), bits[2]),
                expr.not_equal(expr.bit_and(expr.bit_not(bits), value), 2),
                expr.greater(expr.shift_left(bits, 1), value),
            ]
        )
    )


def add_steps(draw, circuit, depth, angles=ANGLES):
    for _ in range(draw(st.integers(1, 3))):
        kind = draw(st.sampled_from(["gate", "measure", "if", "switch", "for"][: 5 if depth else 2]))
        place(draw, circuit, some_gate(draw, angles))
        if kind == "measure":
            circuit.measure(draw(st.integers(0, 2)), draw(st.integers(0, 2)))
        elif kind == "if":
            with circuit.if_test(some_condition(draw, circuit)) as otherwise:
                add_steps(draw, circuit, depth - 1)
            with otherwise:
                circuit.x(draw(st.integers(0, 2)))
        elif kind == "switch":
            with circuit.switch(circuit.cregs[0]) as case:
                with case(*draw(st.sets(st.integers(0, 7), min_size=1, max_size=3))):
                    add_steps(draw, circuit, depth - 1)
                with case(case.DEFAULT):
                    circuit.h(1)
        elif kind == "for":
            named = Parameter(f"k{depth}_{len(circuit.data)}") if draw(st.booleans()) else None
            with circuit.for_loop(range(1, 4, 2), named) as index:
                circuit.rx((index + 1) / 3, 0)
                with circuit.if_test(some_condition(draw, circuit)):
                    (circuit.break_loop if draw(st.booleans()) else circuit.continue_loop)()
                circuit.ry(index / 2, 1)


@st.composite
def circuits(draw):
    circuit = QuantumCircuit(3, 3)
    circuit.ry(1.0, range(3))
    circuit.measure([0, 1], [0, 1])
    add_steps(draw, circuit, 2)
    circuit.measure(range(3), range(3))
    return circuit


def bound(circuit):
    values = {parameter.name: value for parameter, value in INPUTS.items()}
    return circuit.assign_parameters(
        {each: values[each.name] for each in circuit.parameters if each.name in values}
    )


@pytest.mark.parametrize("examples", [5, pytest.param(60, marks=pytest.mark.slow)])
def test_a_circuit_survives_a_dump_and_a_load(load, examples):
    @settings(max_examples=examples)
    @given(circuits())
    def check(circuit):
        expected, found = (
            ideal_distribution(compiled(bound(each))) for each in (circuit, load(qasm3.dumps(circuit)))
        )
        assert [found.get(bits, 0) for bits in range(8)] == pytest.approx(
            [expected.get(bits, 0) for bits in range(8)], abs=1e-7
        )

    check()


@settings(max_examples=15)
@given(st.permutations(["theta", "phi", "a", "lam"]), st.lists(ANGLES, min_size=3, max_size=3))
def test_arguments_bind_in_the_order_in_which_they_are_written(load, names, angles):
    first, second, third, _ = names
    definition = f"gate g({first}, {second}, {third}) r {{ U({first}, {second}, {third}) r; }}"
    circuit = load(f"OPENQASM 3; qubit q; {definition} g({', '.join(map(str, angles))}) q;")
    assert circuit.data[0].operation.definition.data[0].params == angles


@pytest.mark.slow
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps], ids=["2", "3"])
@pytest.mark.parametrize("controls", [0, 1])
def test_every_standard_gate_survives(load, dumps, controls):
    for name, specimen in SPECIMENS.items():
        # Qiskit 1.3 fails to write some wider gates under a control.
        if isinstance(specimen, Gate) and 0 < specimen.num_qubits <= (1 if controls else 4):
            gate = specimen.base_class(*[0.9, 2, -4, 0.5][: len(specimen.params)])
            circuit = QuantumCircuit(gate.num_qubits + controls)
            circuit.append(gate.control(controls, annotated=False) if controls else gate, circuit.qubits)
            assert Operator(load(dumps(circuit))).equiv(circuit), name


def test_qiskits_files_keep_qiskits_phases(load):
    circuit = QuantumCircuit(1)
    circuit.u(1, 2, 3, 0)
    circuit.append(library.U3Gate(1, 2, 3), [0])
    assert Operator(load(qasm3.dumps(circuit))) == Operator(circuit)


def test_a_loops_variable_stays_real_under_its_own_name(load):
    circuit = QuantumCircuit(1, 1)
    with circuit.for_loop([1, 5], Parameter("k")) as k:
        circuit.rx((k + 1) / 4, 0)
        circuit.append(library.GlobalPhaseGate(k / 2), [])
    loaded = load(qasm3.dumps(circuit))
    assert [*(item.params[0] for item in loaded.data), loaded.global_phase] == [0.5, 1.5, 3]


def test_a_dumped_native_circuit_is_still_native(load):
    circuit = QuantumCircuit(2)
    circuit.rzz(0.3, 0, 1)
    circuit.id(0)
    circuit.rzz(-0.3, 0, 1)
    circuit.delay(16, 1)
    assert load(qasm3.dumps(circuit)).data == circuit.data
    assert len(plays(compiled(load(qasm3.dumps(circuit)), transpile=False))) == 2


def test_qiskits_own_spellings_are_read(load):
    a, circuit = Parameter("a"), QuantumCircuit(1)
    for angle in (a.arcsin(), a.arctan(), a.abs(), a.sign(), a.conjugate(), 2**a, (a + 1) / 2):
        circuit.rx(angle, 0)
    expected = [item.params[0] for item in circuit.assign_parameters([-0.3]).data]
    circuit.append(library.GlobalPhaseGate(0.25), [])
    loaded = load(qasm3.dumps(circuit)).assign_parameters([-0.3])
    assert [float(item.params[0]) for item in loaded.data] == pytest.approx(list(map(float, expected)))
    assert loaded.global_phase == pytest.approx(0.25)


def signed(value, width):
    return value - (value >> (width - 1) << width)


# Each operand in OpenQASM, and its value where the three bits spell `c`.
UNSIGNED = {
    "c": lambda c: c,
    "c[-1]": lambda c: c >> 2,
    "c[1:2]": lambda c: c >> 1,
    "c[{2, 0}]": lambda c: c >> 2 | (c & 1) << 1,
    "~c": lambda c: 7 - c,
    "(c << 1)": lambda c: c * 2 % 8,
    "(c >> c[0])": lambda c: c >> (c & 1),
    "(c ^ 13)": lambda c: c ^ 13,
    '(c & "110")': lambda c: c & 6,
    "rotr(c, 1)": lambda c: c >> 1 | (c & 1) << 2,
    "uint[2](c)": lambda c: c & 3,
    "int(c)": lambda c: c,
    "(c[0] || !c[1])": lambda c: int(c & 3 != 2),
    "bool(c)": lambda c: int(c != 0),
}
SIGNED = {"int[3](c)": lambda c: signed(c, 3), "int[3](~c)": lambda c: signed(7 - c, 3)}


@st.composite
def comparisons(draw):
    operands, numbers = draw(st.sampled_from([(UNSIGNED, range(-1, 10))] * 2 + [(SIGNED, range(-4, 4))]))
    constants = {str(number): lambda _, number=number: number for number in numbers}
    sides = [draw(st.sampled_from(sorted(each.items()))) for each in (operands, operands | constants)]
    (left, first), (right, second) = draw(st.permutations(sides))
    symbol = draw(st.sampled_from(["==", "!=", "<", "<=", ">", ">="]))
    return f"{left} {symbol} {right}", [eval(f"{first(c)} {symbol} {second(c)}") for c in range(8)]


@settings(max_examples=80)
@given(comparisons())
def test_a_condition_holds_for_the_right_bits(load, comparison):
    text, truth = comparison
    schedule = compiled(load(f"OPENQASM 3; qubit q; bit[3] c; if ({text}) reset q;"))
    if schedule.has_control_flow:
        (branch,) = schedule.body
        assert [bool(branch.condition.evaluate(c)) for c in range(8)] == truth
    else:
        assert [bool(schedule.instructions)] * 8 == truth
