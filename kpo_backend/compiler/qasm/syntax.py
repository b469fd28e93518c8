"""The syntax tree of an OpenQASM 3 program, the tool that wrote it, and what shows without evaluating it."""

import contextlib
import io
import re
from collections.abc import Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import openqasm3
from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
from antlr4.error.Errors import ParseCancellationException
from openqasm3 import ast
from openqasm3.parser import QASMNodeVisitor, qasm3Lexer, qasm3Parser

from kpo_backend.compiler.qasm.source import line_at, on_line
from kpo_backend.errors import KPOError, ResourceError

# Qiskit writes these two, though the grammar has neither: a gate on no qubits, and a loop without a type.
_PHASE_GATE = re.compile(r"\bgate\s+global_phase\s*\(\s*\w+\s*\)\s*\{\s*\}")
_UNTYPED_LOOP = re.compile(r"\bfor(?=\s+\w+\s+in\b(\s*\[[^\[\]:]*:\s*-[^\[\]:]*:)?)")
# The reference parser fails on an argument like `creg b[2]`.
_CREG_ARGUMENT = re.compile(r"\bcreg(\s+\w+\s*)(\[(?:[^\[\]]|\[[^\[\]]*\])*\])(?=\s*[,)])")
# What the exporters of Qiskit and Braket never write.
_SIGN_OF_A_PERSON = re.compile(
    r"""
      \s\n | ;[^\n]                               # a blank line, a comment, two statements on a line
    | ^(?:\ \ )*(?:\ \S|\t|const\ |def\ )         # an odd indent, a constant, a subroutine
    | ^\ *\w+\(.*(?:\ [*/]|[*/]\ |pi\*\(\w+/\d+\)) # an angle that is spaced out, or not simplified
    | ^qubit.*\nbit                              # bits after qubits
    | ^(\ *)for\ (?!(?:int\ )?\w+\ in\ [\[{][-\d:,\ ]+[\]}]\ \{\n\1(?:\ \ \S|\}))  # another form of loop
    """,
    re.MULTILINE | re.VERBOSE,
)
_BRAKET_HEADER = re.compile(r"OPENQASM 3.0;\n(?:input float \w+;\n)*bit\[\d+\] b;\n(?:qubit\[\d+\] q;|.*\$)")
_POSITION = re.compile(r"(?:line |L)(\d+):C?\d+:?\s*(.*)", re.DOTALL)
_IN_POW = re.compile(r"\bpow\s*(?:\([^;@]*,)?\Z")
TOO_DEEP = "this is nested too deep, or is too long an expression; flatten it"
# The operators through which an expression is still part of a gate's angle.
REAL_OPERATORS = ("+", "-", "*", "/", "**")
ENDINGS = {ast.ReturnStatement, ast.EndStatement, ast.BreakStatement, ast.ContinueStatement}
_CALLS = (ast.QuantumGate, ast.QuantumMeasurement, ast.FunctionCall)
_NOT_READ = {
    ast.ComplexType: "complex numbers are not supported; use float",
    ast.ImaginaryLiteral: "complex numbers are not supported; use float",
    ast.StretchType: "stretch is not supported; give each delay a fixed duration",
    ast.DurationOf: "durationof is not supported; give each delay a fixed duration",
    ast.ArrayReferenceType: "an array cannot be passed to a subroutine; pass its elements",
    ast.ExternDeclaration: "extern is not supported; define a subroutine with def",
    ast.Pragma: "no pragma is understood, and one might change the program's meaning; "
    "remove it, or write what it does as gates and measurements",
    **dict.fromkeys(
        (ast.CalibrationGrammarDeclaration, ast.CalibrationStatement, ast.CalibrationDefinition),
        "calibrations are not supported; remove this, and give the backend a pulse library",
    ),
}


def syntax_tree(code: str) -> ast.Program:
    code, printed = _in_standard_grammar(code), io.StringIO()
    try:
        # The parser prints some of its complaints instead of raising them.
        with contextlib.redirect_stderr(printed):
            return _parsed_quickly(code, printed) or openqasm3.parse(code)
    except RecursionError:
        raise ResourceError(TOO_DEEP) from None
    except Exception as error:
        # It lets errors of many types through.
        raise _syntax_error(error, code, printed.getvalue()) from error


def _parsed_quickly(code: str, printed: io.StringIO) -> ast.Program | None:
    """The same parser in ANTLR's SLL mode, or None if the full mode must decide or name a fault.

    In openqasm3 1.0.2 the full mode takes milliseconds for each gate.
    """
    parser = qasm3Parser(CommonTokenStream(qasm3Lexer(InputStream(code))))
    parser._errHandler = BailErrorStrategy()
    parser._interp.predictionMode = PredictionMode.SLL
    try:
        program = QASMNodeVisitor().visitProgram(parser.program())
    except ParseCancellationException:
        return None
    return program if program.version in (None, "3", "3.0", "3.1") and not printed.getvalue() else None


def _in_standard_grammar(code: str) -> str:
    """Every line keeps its number."""
    code, found = _PHASE_GATE.subn(lambda match: "\n" * match[0].count("\n"), code)
    if found:
        code = re.sub(r"\bglobal_phase(?=\s*\()", "gphase", code)
    for loop in _UNTYPED_LOOP.finditer(code):
        if loop[1]:
            problem = "Qiskit 1 gives a loop that counts down the wrong end; check it, and write 'for int'"
            raise on_line(line_at(code, loop.start()), KPOError(problem))
    return _CREG_ARGUMENT.sub(r"bit\2\1", _UNTYPED_LOOP.sub("for int", code))


def _syntax_error(error: Exception, code: str, printed: str) -> KPOError:
    # The parser's own exception may name no place, but then its cause holds the token where it stopped.
    reasons: tuple[Any, ...] = error.__cause__.args if error.__cause__ else ()
    if token := getattr(reasons[0], "offendingToken", None) if reasons else None:
        advice = "look for a missing ; or bracket before it"
        if _IN_POW.search(code, 0, token.stop + 1):
            advice = f"pow only modifies a gate, so write a power of numbers like 2 ** 3, or {advice}"
        elif token.text.startswith("@") and len(token.text) > 1:
            advice = f"put a space after the @ of a modifier, or {advice}"
        elif token.text.isidentifier() and token.type != qasm3Lexer.Identifier:
            advice = f"it is a reserved word, so choose another name, or {advice}"
        return on_line(token.line, KPOError(f"unexpected {token.text!r}; {advice}"))
    if position := _POSITION.match(str(error)) or _POSITION.match(printed):
        return on_line(int(position[1]), KPOError(position[2]))
    return KPOError(f"the OpenQASM 3 parser fails on it with {error!r}; check its syntax")


def not_read(node: Any) -> KPOError:
    return KPOError(_NOT_READ.get(type(node), "this construct is not supported; write it another way"))


class Dialect(NamedTuple):
    """What the text of a program shows of the tool that wrote it. Some tools depart from the language."""

    is_generated: bool  # It is laid out exactly as Qiskit and Braket lay out theirs.
    is_braket: bool
    has_standard_phases: bool  # Of U, u2 and u3. Qiskit's and Braket's differ.
    untyped_loops: set[int]  # Their lines.

    @classmethod
    def of(cls, code: str, program: ast.Program) -> "Dialect":
        text = code.strip()
        is_generated = text.startswith("OPENQASM 3.0;\n") and not _SIGN_OF_A_PERSON.search(text)
        is_braket = not any(isinstance(each, ast.Include) for each in program.statements)
        if is_braket and not (is_generated and _BRAKET_HEADER.match(text) and "\ngate " not in text):
            # Braket's gates need neither an include nor a definition.
            called = {each.name.name for each in walk(program) if isinstance(each, ast.QuantumGate)}
            defined = re.findall(r"\bgate\s+(\w+)", text)
            is_braket = not called <= {"U", "rzz", "sxdg", *defined}
        # Qiskit writes no modifier, and without one no measurement sees these phases.
        has_standard_phases = not is_braket and not (is_generated and " @ " not in text)
        lines = {number for number, line in enumerate(code.split("\n"), 1) if _UNTYPED_LOOP.search(line)}
        return cls(is_generated, is_braket, has_standard_phases, lines)

    def is_qiskit_loop(self, node: ast.ForInLoop) -> bool:
        """Whether Qiskit wrote it. Its variable is then real, although it is declared as an int."""
        is_marked = node.identifier.name.startswith("_loop_i_") or node.span.start_line in self.untyped_loops
        return (is_marked or self.is_generated) and contents(node).is_only_an_angle


class Contents(NamedTuple):
    """What stands anywhere inside a node."""

    types: set[type]
    names: set[str]
    assigned: set[str]
    sources: list[tuple[str, Any]]  # Each name that is assigned or measured into, with its new value.
    calls: list[Any]  # Gates, measurements, and calls of subroutines and functions.
    is_only_an_angle: bool  # Of a for loop: whether its variable stands only in the angles of gates.


def contents(node: Any) -> Contents:
    """What is inside it. That is kept on the node, since a loop's body is asked about in every pass."""
    if "contents" not in vars(node):
        inside = list(walk(node))
        writes = [each for each in inside if isinstance(each, ast.ClassicalAssignment)]
        assigned = [(base_name(each.lvalue), each.rvalue) for each in writes]
        measurements = [each for each in inside if isinstance(each, ast.QuantumMeasurementStatement)]
        node.contents = Contents(
            set(map(type, inside)),
            {each.name for each in inside if isinstance(each, ast.Identifier)},
            {name for name, _ in assigned},
            assigned + [(base_name(each.target), each.measure) for each in measurements if each.target],
            [each for each in inside if isinstance(each, _CALLS)],
            isinstance(node, ast.ForInLoop) and _is_only_an_angle(node.identifier.name, node.block),
        )
    return node.contents


def _children(node: Any) -> list[Any]:
    if isinstance(node, list | tuple):
        return list(node)
    return [getattr(node, field.name) for field in fields(node)] if isinstance(node, ast.QASMNode) else []


def walk(node: Any) -> Iterator[Any]:
    pending = [node]
    while pending:
        each = pending.pop()
        pending += _children(each)
        if isinstance(each, ast.QASMNode):
            yield each


def base_name(target: Any) -> str:
    return target.name.name if isinstance(target, ast.IndexedIdentifier) else target.name


def own_exits(node: Any) -> set[type]:
    """The kinds of break and continue that belong to the loop with this body."""
    if isinstance(node, ast.BreakStatement | ast.ContinueStatement):
        return {type(node)}
    if isinstance(node, ast.ForInLoop | ast.WhileLoop | ast.Expression):
        return set()
    return set().union(*map(own_exits, _children(node)))


def _is_only_an_angle(name: str, node: Any, in_angle: bool = False) -> bool:
    if isinstance(node, ast.Identifier):
        return in_angle or node.name != name
    if isinstance(node, ast.QuantumGate | ast.QuantumPhase):
        angles = node.arguments if isinstance(node, ast.QuantumGate) else node.argument
        others = [node.modifiers, node.qubits]
        return _is_only_an_angle(name, angles, True) and _is_only_an_angle(name, others)
    if isinstance(node, ast.BinaryExpression | ast.UnaryExpression):
        in_angle = in_angle and node.op.name in REAL_OPERATORS
    elif isinstance(node, ast.IndexExpression | ast.Cast):
        in_angle = False
    return all(_is_only_an_angle(name, child, in_angle) for child in _children(node))


def is_written_fraction(node: Any) -> bool:
    """Whether it is one integer literal over another, as in -1/2."""
    if not (isinstance(node, ast.BinaryExpression) and node.op.name == "/"):
        return False
    top = node.lhs.expression if isinstance(node.lhs, ast.UnaryExpression) else node.lhs
    return isinstance(top, ast.IntegerLiteral) and isinstance(node.rhs, ast.IntegerLiteral)


def least_size(node: Any, sizes: dict[str, int]) -> int:
    """How many operations it comes to, whatever the values. `sizes` has that of each gate and subroutine."""
    match node:
        case list():
            total = 0
            for each in node:
                total += 1 + least_size(each, sizes)
                if contents(each).types & ENDINGS:
                    break
            return total
        case ast.ForInLoop(
            _, _, ast.RangeDefinition(ast.IntegerLiteral(start), ast.IntegerLiteral(end), None)
        ):
            passes = 0 if contents(node).types & ENDINGS else max(end + 1 - start, 0)
            return passes * least_size(node.block, sizes)
        case ast.QuantumGate(modifiers=[]) | ast.FunctionCall():
            return sizes.get(node.name.name, 0)
        case ast.BinaryExpression() if node.op.name not in ("&&", "||"):
            return least_size(node.lhs, sizes) + least_size(node.rhs, sizes)
    parts = (getattr(node, field, None) for field in ("expression", "rvalue", "init_expression"))
    return sum(least_size(part, sizes) for part in parts if part)
