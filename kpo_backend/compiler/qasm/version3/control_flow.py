"""The branches and loops of OpenQASM 3. Those that no measurement decides are resolved as they are read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from openqasm3 import ast
from qiskit.circuit import CASE_DEFAULT, Parameter
from qiskit.circuit.classical import expr

from kpo_backend.compiler.frontend.size import length, require_few_passes, require_room
from kpo_backend.compiler.qasm.version3.classical import ClassicalStatements, Leaving, undecided_ending
from kpo_backend.compiler.qasm.version3.counted_while import counted_passes
from kpo_backend.compiler.qasm.version3.evaluation import measured
from kpo_backend.compiler.qasm.version3.evaluation.scope import Unknown, Variable
from kpo_backend.compiler.qasm.version3.evaluation.syntax import (
    contents,
    is_only_an_angle,
    not_read,
    own_exits,
)
from kpo_backend.compiler.qasm.version3.evaluation.values import LoopIndex, Measured, integer, number
from kpo_backend.compiler.qasm.version3.parsing import Dialect
from kpo_backend.compiler.qasm.version3.steps import Block, once
from kpo_backend.errors import KPOError

Exit = Literal["break", "continue"]

_ONLY_GLOBAL = (
    ast.Include,
    ast.QubitDeclaration,
    ast.IODeclaration,
    ast.QuantumGateDefinition,
    ast.SubroutineDefinition,
)
_UNDECIDED = Unknown(
    "is assigned where a measurement decides, so its value is not known here; test the measured bits"
)


class _LoopExit(Exception):
    """A break or a continue that every shot takes."""


@dataclass
class _Loop:
    """One that is being written out. `exits` are those in it that only some shots take."""

    undecided: int
    exits: set[Exit] = field(default_factory=set)
    may_have_continued: bool = False


class Reader(ClassicalStatements):
    """Reads statements into `steps`. After an error, `line` is that of the statement at fault."""

    def __init__(self, dialect: Dialect) -> None:
        super().__init__(dialect)
        self._loop: _Loop | None = None

    def run(self, statements: Sequence[Any]) -> None:
        line = self.line
        with self.changed(block=statements):
            for statement in statements:
                self.line = statement.span.start_line
                self.spend(1)
                handler = getattr(self, f"on_{type(statement).__name__}", None)
                if handler is None:
                    raise not_read(statement)
                if isinstance(statement, _ONLY_GLOBAL) and self.scope is not self.globals:
                    raise KPOError("this can stand only outside every block; move it")
                handler(statement)
        self.line = line

    def _run_block(self, statements: Sequence[Any], names: dict[str, Variable] | None = None) -> None:
        with self.changed(scope=self.scope.new_child(names)):
            self.run(statements)

    def on_CompoundStatement(self, node: ast.CompoundStatement) -> None:
        self._run_block(node.statements)

    def on_Box(self, node: ast.Box) -> None:
        if node.duration is not None:
            raise KPOError("a box with a duration is not supported; use a delay for the time to fill")
        body: list[Any] = []
        self.steps.append(Block("box", None, [body]))
        with self.changed(steps=body):
            self._run_block(node.body)

    def _assigned_in(self, node: Any) -> list[Variable]:
        written = contents(node).assigned | contents(node).measured_into
        outer = (self.scope[name] for name in written if name in self.scope)
        return [variable for variable in outer if variable.kind is not None]

    def _forget(self, node: Any) -> None:
        for variable in self._assigned_in(node):
            variable.value = _UNDECIDED

    def _alternatives(
        self, node: Any, blocks: Iterable[Sequence[Any]], names: dict[str, Variable] | None = None
    ) -> list[list[Any]]:
        """The steps of blocks of which a shot takes one. Each starts from the same variables."""
        before = [(variable, variable.value, variable.since) for variable in self._assigned_in(node)]
        bodies: list[list[Any]] = []
        unset: set[Any] = set()
        for block in blocks:
            for variable, value, since in before:
                variable.value, variable.since = value, since
            bodies.append([])
            with self.changed(steps=bodies[-1], undecided=self.undecided + 1, unset=set(self.unset)):
                self._run_block(block, dict(names or {}))
                unset |= self.unset
        self.unset.clear()
        self.unset.update(unset)
        self._forget(node)
        return bodies

    def on_BranchingStatement(self, node: ast.BranchingStatement) -> None:
        test = self.test(node.condition)
        if isinstance(test, bool):
            self._run_block(node.if_block if test else node.else_block)
        else:
            bodies = self._alternatives(node, [node.if_block, node.else_block])
            self.steps.append(Block("if", measured.condition(test), bodies))

    def on_SwitchStatement(self, node: ast.SwitchStatement) -> None:
        target = self.value(node.target)
        cases = [
            ([integer(self.value(each)) for each in labels], body.statements) for labels, body in node.cases
        ]
        listed = [label for labels, _ in cases for label in labels]
        if len(set(listed)) < len(listed):
            raise KPOError("this switch lists a value twice; remove one")
        default = node.default.statements if node.default else []
        if not isinstance(target, Measured):
            chosen = integer(target)
            self._run_block(next((body for labels, body in cases if chosen in labels), default))
            return
        patterns = [[measured.pattern(target, label) for label in labels] for labels, _ in cases]
        possible = [[bits for bits in each if bits is not None] for each in patterns]
        *bodies, otherwise = self._alternatives(node, [*(body for _, body in cases), default])
        kept = [(labels, body) for labels, body in zip(possible, bodies, strict=True) if labels]
        kept += [([CASE_DEFAULT], otherwise)] if otherwise else []
        if kept:
            subject = getattr(target.expression, "var", target.expression), [labels for labels, _ in kept]
            self.steps.append(Block("switch", subject, [body for _, body in kept]))

    def on_ForInLoop(self, node: ast.ForInLoop) -> None:
        name, kind, inside = node.identifier.name, self.kind(node.type), contents(node)
        require_room(self.spent + self.counter.loop(node, self.scope))
        passes = self.loop_values(node.set_declaration)
        require_few_passes(length(passes))
        is_used = any(name in contents(each).names for each in node.block)
        is_real = is_used and self.dialect.is_qiskit_loop(node)
        if is_used:
            # Written out, a loop can have only one kind of exit that a measurement decides.
            is_kept = len(own_exits(node.block)) == 2 and is_only_an_angle(name, node.block)
        else:
            assigns = inside.assigned or self._assigned_in(node)
            is_kept = not assigns and inside.types.isdisjoint({ast.ReturnStatement, ast.EndStatement})
        if not is_kept or self.in_gate or not passes or kind.name not in ("int", "uint"):
            # The values are those from before the loop, though its body may measure the bits again.
            since = self.measurements
            values = [self.converted(self.as_value(value), kind) for value in passes]
            variables = (
                Variable(float(number(value)), "qiskit loop")
                if is_real
                else Variable(value, "loop", kind, since)
                for value in values
            )
            self._write_out(node, ({name: each} for each in variables))
            return
        numbers = [number(self.converted(self.as_value(value), kind)) for value in passes]
        parameter = Parameter(f"{name}@{node.span.start_line}:{node.span.start_column}") if is_used else None
        before = self.spent
        variable = Variable(parameter, "qiskit loop") if is_real else Variable(LoopIndex(parameter), "loop")
        body = self._repeated(node, {name: variable})
        self.spend((self.spent - before + 1) * (len(numbers) - 1) + 1)
        self.steps.append(Block("for", (passes if numbers == list(passes) else numbers, parameter), [body]))

    def on_WhileLoop(self, node: ast.WhileLoop) -> None:
        def test() -> bool | Measured:
            self.line = node.span.start_line
            return self.truth(self.without_effect(node.while_condition))

        changing = self._assigned_in(node)
        if any(self.scope.get(name) in changing for name in contents(node.while_condition).names):
            self._write_out(node, ({} for _ in counted_passes(node, test, self.scope, changing)))
            return
        first_read, condition = len(self.copies_read), test()
        if condition is not False:
            subject = measured.condition(condition) if isinstance(condition, Measured) else expr.lift(True)
            self.steps.append(Block("while", subject, [self._repeated(node, {}, first_read)]))

    def _repeated(self, node: Any, names: dict[str, Variable], first_read: int | None = None) -> list[Any]:
        """The one body that serves every pass of a loop."""
        first_read = len(self.copies_read) if first_read is None else first_read
        self._forget(node)
        # It tells the values from before the loop from those that each pass takes anew.
        self.measurements += 1
        start = self.measurements
        with self.changed(_loop=None, is_repeated=True):
            body, _ = self._alternatives(node, [node.block, []], names)
        for name, value, since in self.copies_read[first_read:]:
            if since < start:
                self.require_fresh(name, value, since)
        return body

    def _write_out(self, node: Any, passes: Iterable[dict[str, Variable]]) -> None:
        loop, start, unset = _Loop(self.undecided), len(self.steps), set(self.unset)
        for names in passes:
            self.spend(1)
            loop.may_have_continued, first = False, len(self.steps)
            taken = self._pass(node, loop, names)
            if loop.may_have_continued:
                self.steps[first:] = [once(self.steps[first:])]
                self._forget(node)
            if loop.exits:
                self.unset.update(unset)
            if taken == "break":
                break
        if "break" in loop.exits:
            self.steps[start:] = [once(self.steps[start:])]
            self._forget(node)

    def _pass(self, node: Any, loop: _Loop, names: dict[str, Variable]) -> Exit | None:
        try:
            with self.changed(_loop=loop):
                self._run_block(node.block, names)
        except _LoopExit as leaving:
            return leaving.args[0]
        except Leaving:
            if loop.exits:
                raise undecided_ending() from None
            raise
        return None

    def on_BreakStatement(self, node: ast.BreakStatement) -> None:
        self._exit("break")

    def on_ContinueStatement(self, node: ast.ContinueStatement) -> None:
        self._exit("continue")

    def _exit(self, kind: Exit) -> None:
        loop = self._loop
        if loop is not None:
            if loop.undecided == self.undecided and not (kind == "break" and loop.may_have_continued):
                raise _LoopExit(kind)
            loop.exits.add(kind)
            loop.may_have_continued |= kind == "continue"
            if len(loop.exits) > 1:
                raise KPOError(
                    "measurements decide both a break and a continue in a loop that must be written out; "
                    "in place of the continue, put the rest of the body under an if"
                )
        self.steps.append(Block(kind))
