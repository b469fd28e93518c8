"""From the text of an OpenQASM 3 program to its syntax tree."""

import contextlib
import io
import re
from typing import Any, NamedTuple

import openqasm3
from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
from antlr4.error.Errors import ParseCancellationException
from openqasm3 import ast
from openqasm3.parser import QASMNodeVisitor, qasm3Lexer, qasm3Parser

from kpo_backend.compiler.qasm.limits import line_at, on_line
from kpo_backend.compiler.qasm.version3.evaluation.syntax import is_only_an_angle, walk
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


class Dialect(NamedTuple):
    """What the text of a program shows of the tool that wrote it. Some tools depart from the language."""

    is_generated: bool  # It is laid out exactly as Qiskit and Braket lay out theirs.
    is_braket: bool
    has_standard_phases: bool  # Of U, u2 and u3. Qiskit's and Braket's differ.
    untyped_loops: frozenset[int]  # Their lines.

    @classmethod
    def of(cls, code: str, program: ast.Program) -> "Dialect":
        text = code.strip()
        is_generated = text.startswith("OPENQASM 3.0;\n") and not _SIGN_OF_A_PERSON.search(text)
        is_braket = not any(isinstance(each, ast.Include) for each in program.statements)
        if is_braket and not (is_generated and _BRAKET_HEADER.match(text) and "\ngate " not in text):
            # Braket's gates need neither an include nor a definition.
            called = {each.name.name for each in walk(program) if isinstance(each, ast.QuantumGate)}
            defined = {
                each.name.name for each in program.statements if isinstance(each, ast.QuantumGateDefinition)
            }
            is_braket = not called <= {"U", "rzz", "sxdg", "gphase", *defined}
        # Qiskit writes no modifier, and without one no measurement sees these phases.
        has_standard_phases = not is_braket and not (is_generated and " @ " not in text)
        lines = frozenset(line_at(code, loop.start()) for loop in _UNTYPED_LOOP.finditer(code))
        return cls(is_generated, is_braket, has_standard_phases, lines)

    def is_qiskit_loop(self, node: ast.ForInLoop) -> bool:
        """Whether Qiskit wrote it. Its variable is then real, although it is declared as an int."""
        name = node.identifier.name
        is_marked = name.startswith("_loop_i_") or node.span.start_line in self.untyped_loops
        return (is_marked or self.is_generated) and is_only_an_angle(name, node.block)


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
            problem = (
                "Qiskit 1 writes a loop that counts down with the wrong end; check it, and write 'for int'"
            )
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
    return KPOError(
        f"the OpenQASM 3 parser cannot read it ({str(error) or type(error).__name__}); check its syntax"
    )
