"""Reads a circuit, with its delays, control flow and conditions, into a program that can be scheduled."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qiskit.circuit import (
    CASE_DEFAULT,
    BreakLoopOp,
    CircuitInstruction,
    ClassicalRegister,
    Clbit,
    ContinueLoopOp,
    Delay,
    ForLoopOp,
    IfElseOp,
    Store,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr, types

from kpo_backend.compiler.compat import BOX_TYPES
from kpo_backend.compiler.frontend.lowering import Lowering, Site
from kpo_backend.compiler.frontend.size import length, require_few_passes
from kpo_backend.compiler.operations import Flow, Op, Program
from kpo_backend.errors import KPOError, ResourceError, require_number
from kpo_backend.pulses.own_gate import OwnGate
from kpo_backend.pulses.schedule.control_flow import Bits, Condition, Constant, Operation

# A longer switch is halved first, so that the depth of its branches grows slowly.
_LONGEST_CHAIN = 8
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}

Case = tuple[tuple[int, ...], Program]
MAX_EXPRESSION_DEPTH = 100

_OPERATORS = {
    "BIT_AND": "&",
    "BIT_OR": "|",
    "BIT_XOR": "^",
    "LOGIC_AND": "&&",
    "LOGIC_OR": "||",
    "EQUAL": "==",
    "NOT_EQUAL": "!=",
    "LESS": "<",
    "LESS_EQUAL": "<=",
    "GREATER": ">",
    "GREATER_EQUAL": ">=",
    "SHIFT_LEFT": "<<",
    "SHIFT_RIGHT": ">>",
}


class CircuitReader(Lowering):
    """Gives delays in seconds, with `dt` as the sample period, and control flow as `Flow`."""

    def __init__(
        self, dt: float, native_cx: bool, *, keeps_unbound: bool, own: Iterable[OwnGate] = ()
    ) -> None:
        # A native CX is played as written, or else the optimizer finds the Rzz itself.
        super().__init__(
            native_cx, keeps_unbound=keeps_unbound, fuses=keeps_unbound and not native_cx, own=own
        )
        self._seconds = {**SECONDS, "dt": dt}
        self._open_loops = 0

    def unbound_own_gate(self, name: str) -> None:
        # A sweep then compiles each of its points alone.
        raise KPOError(f"{name} has an unbound parameter; bind it with assign_parameters")

    def delay(self, operation: Delay) -> float:
        length, unit = operation.params[0], operation.unit
        if isinstance(length, expr.Value):
            length, unit = length.value.value(), length.value.unit()
        if unit not in self._seconds:
            raise KPOError("a delay by a stretch or an expression is not supported; give it a fixed duration")
        return require_number("a delay", self.angle(length, "a delay"), at_least=0) * self._seconds[unit]

    def conditioned(self, then: Program, condition: Any, site: Site) -> list[Op]:
        return [_branch(condition_from(condition, site.scope), then, Program())]

    def classical(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        operation = instruction.operation
        if isinstance(operation, BOX_TYPES):
            self._add_box(operation, site, program)
        elif isinstance(operation, SwitchCaseOp):
            program.ops += self._switch(operation, site).ops
        else:
            _add_flow(self._flow(operation, site), program)

    def _add_box(self, box: Any, site: Site, program: Program) -> None:
        if box.duration is not None:
            raise KPOError("a box with a duration is not supported; use a delay for the time to fill")
        edge = [Op("barrier", site.qubits)] if site.qubits else []
        program.ops += edge
        self.inline(box.blocks[0], site, program)
        program.ops += edge

    def _flow(self, operation: Any, site: Site) -> Flow:
        if isinstance(operation, IfElseOp):
            bodies = [*(self.body(block, site) for block in operation.blocks), Program()]
            return Flow("if", tuple(bodies[:2]), condition_from(operation.condition, site.scope))
        if isinstance(operation, ForLoopOp | WhileLoopOp):
            self._open_loops += 1
            loop = (self._for if isinstance(operation, ForLoopOp) else self._while)(operation, site)
            self._open_loops -= 1
            return loop
        if isinstance(operation, BreakLoopOp | ContinueLoopOp):
            if not self._open_loops:
                raise KPOError(f"{operation.name} stands outside any loop; remove it")
            return Flow("break" if isinstance(operation, BreakLoopOp) else "continue")
        if isinstance(operation, Store) and getattr(operation.lvalue, "standalone", False):
            raise _variable_error(operation.lvalue.name)
        raise KPOError(
            f"the instruction {operation.name!r} is not supported; only a measurement can write a bit"
        )

    def _while(self, loop: WhileLoopOp, site: Site) -> Flow:
        return Flow("while", (self.body(loop.blocks[0], site),), condition_from(loop.condition, site.scope))

    def _for(self, loop: ForLoopOp, site: Site) -> Flow:
        values, variable, block = loop.params
        if not isinstance(values, range | tuple | list):
            raise KPOError("a for loop over a run-time range is not supported; give it fixed bounds")
        require_few_passes(length(values))
        if isinstance(variable, expr.Var):
            raise _variable_error(variable.name)
        if not values:
            return Flow("for")
        if variable is not None and variable in block.parameters:
            blocks = (block.assign_parameters({variable: value}) for value in values)
            return Flow("for", tuple(self.body(bound, site) for bound in blocks))
        size_before = self._size
        body = self.body(block, site)
        self.count((self._size - size_before + 1) * (len(values) - 1))
        return Flow("for", (body,) * len(values))

    def _switch(self, switch: SwitchCaseOp, site: Site) -> Program:
        cases: list[Case] = []
        default = Program()
        for values, block in switch.cases_specifier():
            if CASE_DEFAULT in values:
                default = self.body(block, site)
            elif values:
                cases.append((values, self.body(block, site)))
        return _decision(condition_from(switch.target, site.scope), cases, default)


def _add_flow(flow: Flow, program: Program) -> None:
    """Append `flow`. A `for` loop with no control flow inside never varies, and is written out."""
    distinct = {id(body): body for body in flow.bodies}
    if flow.kind != "for" or any(op.name == "flow" for body in distinct.values() for op in body.ops):
        program.ops.append(Op("flow", (), flow))
        return
    for body in flow.bodies:
        program.ops += body.ops
    program.phase += sum(body.phase for body in distinct.values()) * (len(flow.bodies) / (len(distinct) or 1))


def _branch(condition: Condition, then: Program, otherwise: Program) -> Op:
    return Op("flow", (), Flow("if", (then, otherwise), condition))


def _decision(subject: Condition, cases: list[Case], default: Program) -> Program:
    """A switch on `subject` as nested branches."""
    if not cases:
        return default
    split = 1 if len(cases) <= _LONGEST_CHAIN else len(cases) // 2
    condition = _equals_any(subject, [value for values, _ in cases[:split] for value in values])
    # Inside the first part, its last case is all that remains once the others have failed.
    then = _decision(subject, cases[: split - 1], cases[split - 1][1])
    return Program([_branch(condition, then, _decision(subject, cases[split:], default))])


def condition_from(source: Any, scope: Mapping[Clbit, int], depth: int = 0) -> Condition:
    """The schedule's condition for a bit, a register, a (bit or register, value) pair or an expression."""
    if depth > MAX_EXPRESSION_DEPTH:
        raise ResourceError(f"a condition is nested more than {MAX_EXPRESSION_DEPTH} deep; simplify it")
    if isinstance(source, tuple):
        value = bool(source[1]) if isinstance(source[0], Clbit) else source[1]
        return Operation("==", condition_from(source[0], scope), Constant(int(value)))
    if isinstance(source, Clbit | ClassicalRegister):
        bits = [source] if isinstance(source, Clbit) else list(source)
        if not all(bit in scope for bit in bits):
            raise KPOError(f"a condition reads {source}, which is not in the circuit; add it")
        return Bits(tuple(scope[bit] for bit in bits))
    if isinstance(source, expr.Var):
        if source.standalone:
            raise _variable_error(source.name)
        return condition_from(source.var, scope)
    if not isinstance(source.type, types.Bool | types.Uint):
        raise KPOError(f"conditions on values of type {source.type} are not supported; use bits and integers")
    return _from_expression(source, scope, depth + 1)


def _from_expression(node: expr.Expr, scope: Mapping[Clbit, int], depth: int) -> Condition:
    if isinstance(node, expr.Value):
        return Constant(int(node.value))
    if isinstance(node, expr.Index):
        target, index = (condition_from(part, scope, depth) for part in (node.target, node.index))
        return Operation("&", Operation(">>", target, index), Constant(1))
    mask = Constant((1 << getattr(node.type, "width", 1)) - 1)
    if isinstance(node, expr.Cast):
        operand = condition_from(node.operand, scope, depth)
        if isinstance(node.type, types.Bool):
            return Operation("!=", operand, Constant(0))
        return Operation("&", operand, mask)
    name = node.op.name
    if name == "LOGIC_NOT":
        return Operation("==", condition_from(node.operand, scope, depth), Constant(0))
    if name == "BIT_NOT":
        return Operation("^", condition_from(node.operand, scope, depth), mask)
    if name not in _OPERATORS:
        raise KPOError(
            f"the operator {name} is not supported in a condition; use comparisons, logic and bit operations"
        )
    left, right = (condition_from(side, scope, depth) for side in (node.left, node.right))
    result = Operation(_OPERATORS[name], left, right)
    return Operation("&", result, mask) if name == "SHIFT_LEFT" else result


def _equals_any(subject: Condition, values: Sequence[int]) -> Condition:
    """Whether `subject` is one of `values`, as a balanced tree so that it stays shallow."""
    if len(values) == 1:
        return Operation("==", subject, Constant(int(values[0])))
    middle = len(values) // 2
    return Operation("||", _equals_any(subject, values[:middle]), _equals_any(subject, values[middle:]))


def _variable_error(name: str) -> KPOError:
    return KPOError(
        f"the classical variable {name!r} is not supported; write conditions on classical bits and registers"
    )
