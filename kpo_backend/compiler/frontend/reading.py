"""Reads a bound circuit, with its control flow, into a program that can be scheduled."""

from typing import Any

from qiskit.circuit import (
    CASE_DEFAULT,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    Delay,
    ForLoopOp,
    IfElseOp,
    ParameterExpression,
    Store,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr

from kpo_backend.compiler.compat import BOX_TYPES, legacy_condition, with_legacy_condition
from kpo_backend.compiler.frontend.expressions import condition_from, equals_any, variable_error
from kpo_backend.compiler.frontend.lowering import Lowering, Site
from kpo_backend.compiler.frontend.size import length, require_few_passes
from kpo_backend.compiler.operations import Angle, Flow, Op, Program
from kpo_backend.errors import KPOError, require_number
from kpo_backend.pulses.schedule.conditions import Condition

# A longer switch is halved first, so that the depth of its branches grows slowly.
_LONGEST_CHAIN = 8
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}

Case = tuple[tuple[int, ...], Program]


class CircuitReader(Lowering):
    """Gives delays in seconds, with `dt` as the sample period, and refuses unbound parameters."""

    def __init__(self, dt: float, native_cx: bool = False) -> None:
        super().__init__(native_cx)
        self._seconds = {**SECONDS, "dt": dt}
        self._open_loops = 0

    def unbound(self, value: ParameterExpression, owner: str) -> Angle:
        names = ", ".join(sorted(repr(parameter.name) for parameter in value.parameters))
        raise KPOError(f"{owner} has the unbound parameter {names}; bind it with assign_parameters")

    def delay(self, operation: Delay) -> float:
        length, unit = operation.params[0], operation.unit
        if isinstance(length, expr.Value):
            length, unit = length.value.value(), length.value.unit()
        if unit not in self._seconds:
            raise KPOError("a delay by a stretch or an expression is not supported; give it a fixed duration")
        return require_number("a delay", self.angle(length, "a delay"), at_least=0) * self._seconds[unit]

    def classical(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        operation = instruction.operation
        condition = legacy_condition(instruction)
        if condition is not None:
            then = Program()
            self.add(instruction.replace(operation=with_legacy_condition(operation, None)), site, then)
            program.ops.append(_branch(condition_from(condition, site.scope), then, Program()))
        elif isinstance(operation, BOX_TYPES):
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
            loop = (
                self._for(operation, site)
                if isinstance(operation, ForLoopOp)
                else self._while(operation, site)
            )
            self._open_loops -= 1
            return loop
        if isinstance(operation, BreakLoopOp | ContinueLoopOp):
            if not self._open_loops:
                raise KPOError(f"{operation.name} stands outside any loop; remove it")
            return Flow("break" if isinstance(operation, BreakLoopOp) else "continue")
        if isinstance(operation, Store) and getattr(operation.lvalue, "standalone", False):
            raise variable_error(operation.lvalue.name)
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
            raise variable_error(variable.name)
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
    """A `for` loop in which nothing is decided is the same in every shot, so its passes are written out."""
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
    if not cases:
        return default
    split = 1 if len(cases) <= _LONGEST_CHAIN else len(cases) // 2
    condition = equals_any(subject, [value for values, _ in cases[:split] for value in values])
    # Inside the first part, its last case is all that remains once the others have failed.
    then = _decision(subject, cases[: split - 1], cases[split - 1][1])
    return Program([_branch(condition, then, _decision(subject, cases[split:], default))])
