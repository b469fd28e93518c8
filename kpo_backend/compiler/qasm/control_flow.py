"""The branches and loops of OpenQASM 3. Those that no measurement decides are resolved as they are read."""

import math
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, pairwise
from typing import Any, Literal

from openqasm3 import ast
from qiskit.circuit import CASE_DEFAULT, Parameter
from qiskit.circuit.classical import expr

from kpo_backend.compiler.frontend.size import MAX_FOR_ITERATIONS, length, require_few_passes, require_room
from kpo_backend.compiler.qasm import measured
from kpo_backend.compiler.qasm.builder import Block, changed
from kpo_backend.compiler.qasm.expressions import Evaluator, Unknown, Variable
from kpo_backend.compiler.qasm.syntax import ENDINGS, contents, least_size, own_exits, walk
from kpo_backend.compiler.qasm.values import Angle, Kind, Measured, Wires, Word, integer, number
from kpo_backend.errors import KPOError, ResourceError

Exit = Literal["break", "continue"]

_UNDECIDED = Unknown(
    "is assigned where a measurement decides, so its value is not known here; test the measured bits"
)
UNDECIDED_ENDING = "a return or end that depends on a measurement is not supported; put the rest under else"
# The passes in which a while is watched for a steady count. Shorter loops are not worth it.
_WATCHED = range(30, 50)
_WRITES = (ast.ClassicalAssignment, ast.ClassicalDeclaration, ast.ConstantDeclaration)


class Leaving(Exception):
    """A return, or the end of the program, that every shot reaches."""


class _LoopExit(Exception):
    """A break or a continue that every shot takes."""


@dataclass
class _Loop:
    """One that is being written out. `exits` are those in it that only some shots take."""

    undecided: int
    exits: set[Exit] = field(default_factory=set)
    may_have_continued: bool = False


class ControlFlow:
    """Reads each kind of block, branch and loop in its `on_` method. `run` reads the statements inside."""

    def __init__(self, evaluator: Evaluator, run: Callable[[Sequence[Any]], None]) -> None:
        self.evaluator, self.builder, self.run = evaluator, evaluator.builder, run
        self._loop: _Loop | None = None

    def _run_block(self, statements: Sequence[Any], names: dict[str, Variable] | None = None) -> None:
        with changed(self.evaluator, scope=self.evaluator.scope.new_child(names)):
            self.run(statements)

    def on_CompoundStatement(self, node: ast.CompoundStatement) -> None:
        self._run_block(node.statements)

    def on_Box(self, node: ast.Box) -> None:
        if node.duration is not None:
            raise KPOError("a box with a duration is not supported; use a delay for the time to fill")
        body: list[Any] = []
        self.builder.steps.append(Block("box", None, [body]))
        with changed(self.builder, steps=body):
            self._run_block(node.body)

    def _assigned_in(self, node: Any) -> list[Variable]:
        written = {name for name, _ in contents(node).sources}
        outer = (self.evaluator.scope[name] for name in written if name in self.evaluator.scope)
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
            undecided, own = self.builder.undecided + 1, set(self.builder.unset)
            with changed(self.builder, steps=bodies[-1], undecided=undecided, unset=own):
                self._run_block(block, dict(names or {}))
            unset |= own
        self.builder.unset.clear()
        self.builder.unset.update(unset)
        self._forget(node)
        return bodies

    def on_BranchingStatement(self, node: ast.BranchingStatement) -> None:
        test = self.evaluator.test(node.condition)
        if isinstance(test, bool):
            self._run_block(node.if_block if test else node.else_block)
        else:
            bodies = self._alternatives(node, [node.if_block, node.else_block])
            self.builder.steps.append(Block("if", measured.condition(test), bodies))

    def on_SwitchStatement(self, node: ast.SwitchStatement) -> None:
        target = self.evaluator.value(node.target)
        cases = [([*map(self.evaluator.integer, labels)], body.statements) for labels, body in node.cases]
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
            self.builder.steps.append(Block("switch", subject, [body for _, body in kept]))

    def on_ForInLoop(self, node: ast.ForInLoop) -> None:
        builder, evaluator = self.builder, self.evaluator
        name, kind, inside = node.identifier.name, evaluator.kind(node.type), contents(node)
        values = evaluator.loop_values(node.set_declaration)
        certain_passes = 0 if inside.types & ENDINGS else length(values)
        size = certain_passes * (1 + least_size(node.block, builder.least_sizes))
        require_room(builder.spent + size)
        require_few_passes(length(values))
        if not (isinstance(values, range) and kind == Kind("int")):
            values = [evaluator.converted(value, kind) for value in values]
        is_used = any(name in contents(each).names for each in node.block)
        is_real = is_used and evaluator.dialect.is_qiskit_loop(node)
        if values and kind.name in ("int", "uint") and self._stays_a_loop(node, is_used, is_real):
            symbol = Parameter(f"{name}@{node.span.start_line}:{node.span.start_column}") if is_used else None
            before = builder.spent
            body = self._repeated(node, {name: Variable(symbol, "qiskit loop" if is_real else "loop")})
            builder.spend((builder.spent - before + 1) * (len(values) - 1) + 1)
            numbers = values if isinstance(values, range) else list(map(number, values))
            builder.steps.append(Block("for", (numbers, symbol), [body]))
            return
        # The values are those from before the loop, though its body may measure the bits again.
        since = builder.measurements
        passes = ({name: Variable(each, "loop", kind, since)} for each in values)
        if is_real:
            passes = ({name: Variable(float(number(each)), "qiskit loop")} for each in values)
        if size and self._can_wait(node):
            self._postpone(node, passes, size)
        else:
            self._write_out(node, passes)

    def _used_in(self, node: Any) -> dict[str, Variable]:
        scope = self.evaluator.scope
        return {name: scope[name] for name in contents(node).names if name in scope}

    def _stays_a_loop(self, node: ast.ForInLoop, is_used: bool, is_real: bool) -> bool:
        """Whether one body serves all passes, with a parameter in place of the variable if that is used."""
        inside = contents(node)
        if self.builder.in_gate:
            return False
        if not is_used:
            leaves = inside.types & {ast.ReturnStatement, ast.EndStatement}
            return not (leaves or inside.assigned or self._assigned_in(node))
        # Written out, a loop can have only one kind of exit that a measurement decides.
        if not (inside.is_only_an_angle and inside.types & ENDINGS and len(own_exits(node.block)) == 2):
            return False
        # A parameter is real, so it would neither divide nor wrap an angle as an integer does.
        quotients = (each for each in walk(node) if getattr(each, "op", None) is ast.BinaryOperator["/"])
        divides = any(node.identifier.name in contents(each).names for each in quotients)
        has_angles = any(isinstance(each.value, Angle) for each in self._used_in(node).values())
        return is_real or not (divides or has_angles or ast.AngleType in inside.types)

    def _can_wait(self, node: ast.ForInLoop) -> bool:
        """Whether reading it later gives the same: it changes no variable, and writes and reads no bit."""
        used, inside = [each.value for each in self._used_in(node).values()], contents(node)
        if any(isinstance(each, Measured) or (type(each) is Wires and not each.is_quantum) for each in used):
            return False
        return not (inside.sources or any(map(self.evaluator.measures, inside.calls)) or self.builder.in_gate)

    def _postpone(self, node: ast.ForInLoop, passes: Iterable[dict[str, Variable]], size: int) -> None:
        """Count its passes now, and read them once the outermost statement around it is counted too.

        So nested loops that come to too much are refused before any of their gates is made.
        """
        steps: list[Any] = []
        scope = ChainMap({name: replace(variable) for name, variable in self._used_in(node).items()})

        def read() -> None:
            self.builder.spent -= size
            with changed(self.evaluator, scope=scope), changed(self.builder, steps=steps):
                self._write_out(node, passes)

        self.builder.spend(size)
        self.builder.steps.append(Block("group", None, [steps]))
        self.builder.postponed.append(read)

    def on_WhileLoop(self, node: ast.WhileLoop) -> None:
        changing = self._assigned_in(node)
        if any(self.evaluator.scope.get(name) in changing for name in contents(node.while_condition).names):
            self._write_out(node, self._counted_passes(node, changing))
            return
        first_read, condition = len(self.evaluator.copies_read), self._goes_on(node)
        if condition is not False:
            subject = measured.condition(condition) if isinstance(condition, Measured) else expr.lift(True)
            self.builder.steps.append(Block("while", subject, [self._repeated(node, {}, first_read)]))

    def _goes_on(self, node: ast.WhileLoop) -> bool | Measured:
        self.builder.line = node.span.start_line
        return self.evaluator.truth(self.evaluator.without_effect(node.while_condition))

    def _counted_passes(self, node: ast.WhileLoop, changing: list[Variable]) -> Iterator[dict[str, Variable]]:
        """Yields before each pass of a while that the variables in `changing` decide."""
        test, remembered = node.while_condition, None
        history: list[list[Any]] = []
        for done in count():
            if (condition := self._goes_on(node)) is False:
                return
            if condition is not True:
                raise KPOError(
                    "this while depends on both a variable and a measurement; test the measured bit itself, "
                    "or use a for loop with a break"
                )
            values = [variable.value for variable in changing]
            if values == remembered:
                raise ResourceError("this while never ends, as its variables repeat; correct how it counts")
            # As in Brent's method, which finds a cycle of any length.
            remembered = values if done.bit_count() <= 1 else remembered
            if done in _WATCHED and (history or (done == _WATCHED[0] and _only_adds_and_multiplies(node))):
                history.append([*values, self.evaluator.value(test.lhs), self.evaluator.value(test.rhs)])
                if done == _WATCHED[-1] and _outlasts(history, test.op.name, MAX_FOR_ITERATIONS - done):
                    require_few_passes(MAX_FOR_ITERATIONS + 1)
            require_few_passes(done + 1)
            yield {}

    def _repeated(self, node: Any, names: dict[str, Variable], first_read: int | None = None) -> list[Any]:
        """The one body that serves every pass of a loop."""
        first_read = len(self.evaluator.copies_read) if first_read is None else first_read
        self._forget(node)
        # It tells the values from before the loop from those that each pass takes anew.
        self.builder.measurements += 1
        start = self.builder.measurements
        with changed(self, _loop=None), changed(self.builder, is_repeated=True):
            body, _ = self._alternatives(node, [node.block, []], names)
        for name, value, since in self.evaluator.copies_read[first_read:]:
            if since < start:
                self.evaluator.require_fresh(name, value, since)
        return body

    def _write_out(self, node: Any, passes: Iterable[dict[str, Variable]]) -> None:
        loop, start, unset = _Loop(self.builder.undecided), len(self.builder.steps), set(self.builder.unset)
        for names in passes:
            self.builder.spend(1)
            loop.may_have_continued, first = False, len(self.builder.steps)
            taken = self._pass(node, loop, names)
            if loop.may_have_continued:
                self.builder.steps[first:] = [_once(self.builder.steps[first:])]
                self._forget(node)
            if loop.exits:
                self.builder.unset.update(unset)
            if taken == "break":
                break
        if "break" in loop.exits:
            self.builder.steps[start:] = [_once(self.builder.steps[start:])]
            self._forget(node)

    def _pass(self, node: Any, loop: _Loop, names: dict[str, Variable]) -> Exit | None:
        try:
            with changed(self, _loop=loop):
                self._run_block(node.block, names)
        except _LoopExit as leaving:
            return leaving.args[0]
        except Leaving:
            if loop.exits:
                raise KPOError(UNDECIDED_ENDING) from None
            raise
        return None

    def on_BreakStatement(self, node: Any) -> None:
        kind: Exit = "break" if isinstance(node, ast.BreakStatement) else "continue"
        loop = self._loop
        if loop is not None:
            if loop.undecided == self.builder.undecided and not (kind == "break" and loop.may_have_continued):
                raise _LoopExit(kind)
            loop.exits.add(kind)
            loop.may_have_continued |= kind == "continue"
            if len(loop.exits) > 1:
                raise KPOError(
                    "measurements decide both a break and a continue in a loop that must be written out; "
                    "in place of the continue, put the rest of the body under an if"
                )
        self.builder.steps.append(Block(kind))

    on_ContinueStatement = on_BreakStatement


def _once(steps: list[Any]) -> Block:
    """A loop of one pass, which gives a break or a continue something to leave."""
    return Block("for", (range(1), None), [steps])


def _only_adds_and_multiplies(node: ast.WhileLoop) -> bool:
    """Whether it compares variables that every pass changes by the same polynomial."""
    test, inside = node.while_condition, contents(node)
    if not (isinstance(test, ast.BinaryExpression) and test.op.name in ("<", "<=", ">", ">=", "!=")):
        return False
    writes = [each for each in node.block if isinstance(each, ast.ClassicalAssignment)]
    hidden = walk([each for each in node.block if not isinstance(each, ast.ClassicalAssignment)])
    if inside.types & ENDINGS or any(isinstance(each, _WRITES) for each in hidden):
        return False
    parts = [each for each in walk([test.lhs, test.rhs, writes]) if contents(each).names & inside.assigned]
    symbols = {each.op.name if hasattr(each, "op") else type(each) for each in parts}
    return symbols <= {"=", "+", "+=", "-", "-=", "*", "*=", ast.Identifier}


def _outlasts(history: list[list[Any]], symbol: str, passes: int) -> bool:
    """Whether a while that only adds and multiplies will make this many more passes.

    Each row of `history` has, for one pass, its variables and then the two sides of its condition.
    """
    if not all(isinstance(value, int | float | Word) for row in history for value in row):
        return False
    gaps = [number(row[-2]) - number(row[-1]) for row in history]
    for column in (*zip(*history, strict=True), gaps):
        steps = [number(after) - number(before) for before, after in pairwise(column)]
        now, step = column[-1], steps[0]
        # Rounding can as much as double a float's step.
        last = number(now) + passes * step * (2 if isinstance(step, float) else 1)
        wraps = isinstance(now, Word) and Word.wrapped(last, now.width, now.signed).value != last
        if wraps or not all(math.isclose(each, step) for each in steps):
            return False
    if min(now, last) <= 0 <= max(now, last):
        return symbol == "!=" and isinstance(step, int) and now % step != 0
    return True
