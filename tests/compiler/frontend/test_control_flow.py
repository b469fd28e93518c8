import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import BreakLoopOp
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import CCXGate, CRXGate, CRYGate, CSwapGate
from qiskit.quantum_info import Statevector

from kpo_backend.compiler.compat import BOX_TYPES, IS_QISKIT_1
from kpo_backend.compiler.frontend.reading import condition_from
from kpo_backend.errors import KPOError, ResourceError
from tests.compiler.ideal import assert_plays, compiled, ideal_distribution, plays


def outcomes(circuit, coupling="full", **options):
    schedule = compiled(circuit, coupling, **options)
    schedule.validate()
    return pytest.approx(ideal_distribution(schedule))


def test_if_and_else():
    circuit = QuantumCircuit(3, 3)
    circuit.h(1)
    circuit.measure(1, 1)
    with circuit.if_test((circuit.clbits[1], 1)) as otherwise:
        circuit.x(0)
    with otherwise:
        circuit.y(2)
    circuit.measure([0, 2], [0, 2])
    assert outcomes(circuit) == {0b011: 0.5, 0b100: 0.5}


def test_a_body_with_bits_of_its_own_is_wired_by_position():
    inner = QuantumCircuit(2, 2)
    with inner.if_test((inner.clbits[0], 1)):
        inner.x(0)
    inner.measure(0, 1)
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure(0, 1)
    circuit.if_test((circuit.clbits[0], 0), inner, [1, 0], [1, 0])
    assert outcomes(circuit) == {0b11: 1}


@pytest.mark.parametrize("count", [2, 13])
def test_a_switch_takes_exactly_one_case(count):
    subject, flag = ClassicalRegister(4), ClassicalRegister(1)
    circuit = QuantumCircuit(QuantumRegister(5), subject, flag)
    circuit.h(range(4))
    circuit.measure(range(4), subject)
    with circuit.switch(subject) as case:
        for value in range(count):
            with case(*([0, 15] if value == 0 else [value])):
                circuit.rx(0.2 * value, 4)
        with case(case.DEFAULT):
            circuit.x(4)
    circuit.measure(4, flag)
    found = ideal_distribution(compiled(circuit))
    angles = [0.2 * value if value < count else math.pi for value in range(15)] + [0]
    expected = [math.sin(angle / 2) ** 2 / 16 for angle in angles]
    assert [found.get(16 + value, 0) for value in range(16)] == pytest.approx(expected)


def test_a_native_for_loop_binds_its_variable_and_is_played_as_written():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(1, 4)) as index:
        circuit.rz(0.25 * index, 0)
        circuit.rx(-math.pi, 0)
    schedule = compiled(circuit, transpile=False)
    assert [play.angle for play in plays(schedule)] == [0.25, 0.5, 0.75]
    unrolled = QuantumCircuit(1)
    for value in (0.25, 0.5, 0.75):
        unrolled.rz(value, 0)
        unrolled.rx(-math.pi, 0)
    assert_plays(schedule.resolve([]), unrolled)


def test_loops_that_decide_nothing_give_a_static_schedule():
    body, unrolled = QuantumCircuit(2, global_phase=0.3), QuantumCircuit(2)
    body.h(0)
    body.cx(0, 1)
    inner, looped = QuantumCircuit(2), QuantumCircuit(2)
    inner.for_loop(range(3), None, body, [0, 1], [])
    looped.for_loop(range(2), None, inner, [0, 1], [])
    for _ in range(6):
        unrolled.compose(body, inplace=True)
    assert compiled(looped).duration == compiled(unrolled).duration
    assert_plays(compiled(looped), unrolled)


def test_a_while_loop_has_its_cap():
    circuit = QuantumCircuit(2, 2)
    with circuit.while_loop((circuit.clbits[1], 0)):
        circuit.cx(0, 1)
        circuit.x(0)
        circuit.measure([0, 1], [0, 1])
    assert outcomes(circuit, max_iterations=2) == {0b10: 1}
    with pytest.raises(ResourceError, match="after 1 iterations"):
        outcomes(circuit, max_iterations=1)


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.lists(st.permutations(range(4)), min_size=5, max_size=5),
    st.sampled_from(["break_loop", "continue_loop"]),
)
def test_routing_inside_bodies_agrees_on_every_path(orders, leave):
    circuit = QuantumCircuit(4, 4)
    circuit.ry(1.0, range(4))
    circuit.swap(*orders[0][:2])
    with circuit.for_loop(range(2)):
        circuit.ccx(*orders[1][:3])
        circuit.measure(orders[1][3], 0)
        with circuit.if_test((circuit.clbits[0], 1)):
            circuit.cswap(*orders[2][:3])
            getattr(circuit, leave)()
        circuit.cry(0.7, *orders[3][:2])
    circuit.crx(0.9, *orders[4][:2])
    circuit.measure(range(1, 4), range(1, 4))

    def reference(state, bit, rounds_left):
        """The same program on Qiskit's unnormalised state vectors."""
        if not rounds_left:
            final = state.evolve(CRXGate(0.9), orders[4][:2]).probabilities([1, 2, 3])
            return np.kron(final, np.eye(2)[bit])
        state = state.evolve(CCXGate(), orders[1][:3])
        zero, one = (state.evolve(np.diag(row), [orders[1][3]]) for row in np.eye(2))
        after_leaving = 0 if leave == "break_loop" else rounds_left - 1
        stayed = reference(zero.evolve(CRYGate(0.7), orders[3][:2]), 0, rounds_left - 1)
        return stayed + reference(one.evolve(CSwapGate(), orders[2][:3]), 1, after_leaving)

    start = Statevector(functools.reduce(np.kron, [[math.cos(0.5), math.sin(0.5)]] * 4))
    found = ideal_distribution(compiled(circuit, "line"))
    assert [found.get(bits, 0) for bits in range(16)] == pytest.approx(reference(start, 0, 2), abs=1e-8)


REGISTER = ClassicalRegister(3, "r")


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ((REGISTER, 5), lambda r: r == 5),
        ((REGISTER[1], False), lambda r: not r & 2),
        (expr.logic_not(REGISTER), lambda r: r == 0),
        (expr.bit_not(REGISTER), lambda r: 7 - r),
        (expr.bit_not(REGISTER[0]), lambda r: 1 - r % 2),
        (expr.logic_and(REGISTER, expr.less(REGISTER, 4)), lambda r: 0 < r < 4),
        (expr.logic_or(REGISTER[0], expr.greater_equal(REGISTER, 6)), lambda r: r % 2 == 1 or r >= 6),
        (expr.bit_xor(expr.bit_and(REGISTER, 6), expr.bit_or(REGISTER, 1)), lambda r: (r & 6) ^ (r | 1)),
        (expr.shift_left(REGISTER, 2), lambda r: 4 * r % 8),
        (expr.not_equal(expr.shift_right(REGISTER, 1), 2), lambda r: r // 2 != 2),
        (expr.index(REGISTER, 2), lambda r: r // 4),
        (expr.cast(REGISTER, types.Uint(2)), lambda r: r % 4),
    ],
)
def test_expressions(condition, expected):
    converted = condition_from(condition, {bit: index + 1 for index, bit in enumerate(REGISTER)})
    assert [converted.evaluate(value << 1) for value in range(8)] == [
        int(expected(value)) for value in range(8)
    ]


@pytest.mark.skipif(not IS_QISKIT_1, reason="Qiskit 2 has no c_if")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_c_if_is_a_branch():
    circuit = QuantumCircuit(2, 2)
    circuit.h(1)
    circuit.measure(1, 1)
    circuit.y(0).c_if(circuit.cregs[0], 2)
    circuit.measure(0, 0)
    circuit.measure(1, 0).c_if(1, 0)
    assert outcomes(circuit) == {0b00: 0.5, 0b11: 0.5}


@pytest.mark.skipif(not BOX_TYPES, reason="Qiskit 1 has no box")
def test_a_box_is_inlined_between_barriers():
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    with circuit.box():
        circuit.sx(0)
    assert len(plays(compiled(circuit))) == 2
    assert not compiled(circuit).has_control_flow


def loop_of(circuit, *counts):
    if not counts:
        circuit.x(0)
        return
    with circuit.for_loop(range(counts[0])):
        loop_of(circuit, *counts[1:])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda c: c.add_var("flag", True), "classical variable 'flag'"),
        (lambda c: c.if_test(c.add_input("go", types.Bool()), QuantumCircuit(1), [0], []), "variable 'go'"),
        (lambda c: c.store(c.clbits[0], True), "'store' is not supported"),
        (lambda c: c.append(BreakLoopOp(1, 1), [0], [0]), "outside any loop"),
        (lambda c: loop_of(c, 10**12), "more than 100,000 iterations"),
        (lambda c: loop_of(c, 1000, 1000, 1000), "loops unrolled"),
    ],
)
def test_what_cannot_be_played_is_refused_by_name(build, message):
    circuit = QuantumCircuit(1, 1)
    build(circuit)
    with pytest.raises(KPOError, match=message):
        compiled(circuit)
