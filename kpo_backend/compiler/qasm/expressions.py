"""The names of an OpenQASM 3 program, and the value of each expression."""

import math
import warnings
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from openqasm3 import ast

from kpo_backend.compiler.qasm import measured, values
from kpo_backend.compiler.qasm.builder import Builder
from kpo_backend.compiler.qasm.source import MAX_DECLARED_BITS
from kpo_backend.compiler.qasm.syntax import REAL_OPERATORS, Dialect, contents, is_written_fraction, not_read
from kpo_backend.compiler.qasm.values import Duration, Kind, Measured, Wires, Word, described, integer
from kpo_backend.errors import KPOError

_ARGUMENT_COUNTS = {"mod": 2, "rotl": 2, "rotr": 2, "popcount": 1} | dict.fromkeys(values.REAL_FUNCTIONS, 1)
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}


@dataclass(frozen=True)
class Unknown:
    """In place of a variable's value: why it cannot be read."""

    reason: str


@dataclass(eq=False)
class Variable:
    """What a name stands for. `since` is the number of measurements that came before it got its value."""

    value: Any
    role: Literal["const", "variable", "loop", "qiskit loop", "parameter", "wires"] = "const"
    kind: Kind | None = None
    since: int = 0


class Rounded(int):
    """An integer that came from a division with a remainder. That is doubtful once it is used as a real."""

    division: tuple[Any, int, int]  # Its node, its dividend and its divisor.

    @classmethod
    def of(cls, value: int, division: tuple[Any, int, int]) -> "Rounded":
        (rounded := cls(value)).division = division
        return rounded


def as_real(value: Any) -> Any:
    """The same value, after a warning if it has lost a fraction."""
    if isinstance(value, Rounded):
        node, left, right = value.division
        warn(node, f"{left} / {right} drops its remainder; for the fraction make one a float, like {left}.0")
    return value


def warn(node: Any, doubt: str) -> None:
    """Warn of something that the language defines, but people seldom mean."""
    warnings.warn(f"line {node.span.start_line}: {doubt}" if node.span else doubt, stacklevel=2)


class Evaluator:
    """Holds the names that are in scope, and evaluates expressions. `call` writes out a subroutine.

    A variable that was given a measured value holds an expression over bits, and no copy of them. So it is
    right only until one of those bits is measured again, and reading it after that is refused.
    """

    def __init__(self, builder: Builder, dialect: Dialect, call: Callable[[ast.FunctionCall], Any]) -> None:
        self.builder, self.dialect, self._call = builder, dialect, call
        # The constants are all that a gate or a subroutine sees of the global scope.
        self.constants = ChainMap({}, {name: Variable(value) for name, value in _CONSTANTS.items()})
        self.scope = self.globals = self.constants.new_child()
        self.subroutines: dict[str, ast.SubroutineDefinition] = {}
        self._measuring: set[str] = set()
        self.copies_read: list[tuple[str, Measured, int]] = []

    @property
    def is_global(self) -> bool:
        return self.scope is self.globals

    def declare(self, name: str, variable: Variable) -> None:
        if name in self.scope.maps[0] or (self.is_global and name in self.constants.maps[0]):
            raise KPOError(f"{name!r} is already defined; choose another name")
        variable.since = self.builder.measurements
        (self.constants if self.is_global and variable.role == "const" else self.scope)[name] = variable

    def lookup(self, name: str) -> Any:
        if name.startswith("$"):
            return self.builder.physical_qubit(int(name[1:]))
        try:
            variable = self.scope[name]
        except KeyError:
            advice = "declare it first, or pass it to the gate or subroutine"
            raise KPOError(f"{name!r} is not defined here; {advice}") from None
        if isinstance(variable.value, Unknown):
            raise KPOError(f"{name!r} {variable.value.reason}")
        if isinstance(variable.value, Measured):
            self.copies_read.append((name, variable.value, variable.since))
            self.require_fresh(*self.copies_read[-1])
        return variable.value

    def require_fresh(self, name: str, value: Measured, since: int) -> None:
        if any(self.builder.last_measured.get(bit, 0) > since for bit in value.clbits):
            raise KPOError(
                f"{name!r} is read after a bit that it was taken from is measured again; "
                "measure into another bit"
            )

    def without_effect(self, node: Any) -> Any:
        """The value of an expression that not every shot evaluates exactly once."""
        before = len(self.builder.steps)
        value = self.value(node)
        if len(self.builder.steps) > before:
            raise KPOError("a subroutine acts on qubits inside this condition; call it before, into a bit")
        return value

    def is_subroutine(self, node: Any) -> bool:
        return isinstance(node, ast.FunctionCall) and node.name.name in self.subroutines

    def measures(self, node: Any) -> bool:
        """Whether it is a measurement, or a call of a subroutine that makes one."""
        if isinstance(node, ast.FunctionCall):
            return node.name.name in self._measuring
        return isinstance(node, ast.QuantumMeasurement)

    def define(self, node: ast.SubroutineDefinition) -> None:
        self.subroutines[node.name.name] = node
        if any(map(self.measures, contents(node).calls)):
            self._measuring.add(node.name.name)

    def qubits(self, node: Any) -> Wires:
        operand = self.evaluate(node)
        if not (isinstance(operand, Wires) and operand.is_quantum):
            raise KPOError(f"{described(operand)} stands where a qubit is needed; name a qubit")
        return operand

    def value(self, node: Any, angle: Any = None) -> Any:
        """Its value, with bits read. `angle` is the gate's argument of which `node` is an arithmetic part."""
        return self.as_value(self.evaluate(node, angle))

    def as_value(self, result: Any) -> Any:
        if not isinstance(result, Wires) or result.is_quantum:
            return result
        if not self.builder.unset.isdisjoint(result.members):
            raise KPOError("a local bit is read where it may not have been measured; measure it first")
        return measured.read(result)

    def angle(self, node: Any) -> Any:
        result = values.number(as_real(self.value(node, node)))
        return float(result) if isinstance(result, int) else result

    def test(self, node: Any) -> bool | Measured:
        return self.truth(self.value(node))

    def truth(self, value: Any) -> bool | Measured:
        return measured.truth(value) if isinstance(value, Measured) else bool(values.known_number(value))

    def integer(self, node: Any) -> int:
        return integer(self.value(node))

    def size(self, node: Any, least: int = 1) -> int:
        size = self.integer(node)
        if size < least:
            raise KPOError(f"a size of {size} is not positive; correct it")
        return size

    def kind(self, node: Any) -> Kind:
        if isinstance(node, ast.ComplexType | ast.StretchType | ast.ArrayReferenceType):
            raise not_read(node)
        width = None if getattr(node, "size", None) is None else self.size(node.size)
        if width is not None and width > MAX_DECLARED_BITS:
            raise KPOError(f"a type has more than {MAX_DECLARED_BITS:,} bits; use a smaller one")
        return Kind(type(node).__name__.removesuffix("Type").lower(), width)

    def converted(self, value: Any, kind: Kind, *, explicit: bool = False) -> Any:
        if isinstance(value := self.as_value(value), Measured):
            return measured.cast(value, kind)
        is_real = kind.name in ("float", "angle")
        return values.cast(as_real(value) if is_real else value, kind, explicit=explicit)

    def evaluate(self, node: Any, angle: Any = None) -> Any:
        match node:
            case ast.Identifier(name=name):
                return self.lookup(name)
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
                return values.finite(node.value)
            case ast.IndexedIdentifier():
                result = self.lookup(node.name.name)
                for index in node.indices:
                    result = self._indexed(result, index)
                return result
            case ast.IndexExpression():
                return self._indexed(self.evaluate(node.collection), node.index)
            case ast.BinaryExpression():
                return self._binary(node, angle)
            case ast.UnaryExpression():
                symbol = node.op.name
                operand = self.value(node.expression, angle if symbol == "-" else None)
                if isinstance(operand, Measured):
                    return measured.unary(symbol, operand)
                return self.operate("*", operand, -1) if symbol == "-" else values.unary(symbol, operand)
            case ast.BitstringLiteral():
                return Word(node.value, node.width)
            case ast.DurationLiteral():
                return Duration(values.as_written(values.finite(node.value)), node.unit.name)
            case ast.Cast():
                return self.converted(self.value(node.argument), self.kind(node.type), explicit=True)
            case ast.FunctionCall():
                return self._function(node, angle)
            case ast.Concatenation():
                return _joined(self.evaluate(node.lhs), self.evaluate(node.rhs))
            case ast.ArrayLiteral() | ast.DiscreteSet():
                return tuple(self.value(each) for each in node.values)
            case ast.SizeOf():
                dimension = self.integer(node.index) if node.index else 0
                return _length_along(self.evaluate(node.target), dimension)
        raise not_read(node)

    def operate(self, symbol: str, left: Any, right: Any) -> Any:
        if isinstance(left, Measured) or isinstance(right, Measured):
            return measured.binary(symbol, left, right)
        result, rounded = values.binary(symbol, left, right), left if isinstance(left, Rounded) else right
        # Arithmetic hands the doubt on to an integer, and voices it for any other result.
        if isinstance(rounded, Rounded) and symbol in REAL_OPERATORS:
            if isinstance(result, int):
                return Rounded.of(result, rounded.division)
            as_real(rounded)
        return result

    def _binary(self, node: ast.BinaryExpression, angle: Any) -> Any:
        symbol = node.op.name
        if symbol in ("&&", "||"):
            return self._logic(node)
        part_of = angle if symbol in REAL_OPERATORS else None
        left, right = self.value(node.lhs, part_of), self.value(node.rhs, part_of)
        if angle is not None and is_written_fraction(node) and left % right:
            roles = {self.scope[name].role for name in contents(angle).names if name in self.scope}
            # Qiskit 1 and Braket write (a + 1) / 2 as `a/2 + 1/2`.
            if "qiskit loop" in roles or ("parameter" in roles and self.dialect.is_generated):
                return left / right
            if "parameter" in roles:
                raise KPOError(
                    f"{left}/{right} is an integer in OpenQASM, but a fraction where Qiskit or Braket wrote "
                    f"it; write {left}.0/{right}, or int({left}/{right})"
                )
        if angle is not None and symbol == "^" and isinstance(left, int) and isinstance(right, int):
            warn(node, "^ in this angle is exclusive or; for a power write **")
        result = self.operate(symbol, left, right)
        is_quotient = symbol == "/" and isinstance(left, int | Word) and isinstance(right, int | Word)
        if is_quotient and integer(left) % integer(right):
            return Rounded.of(result, (node, integer(left), integer(right)))
        return result

    def _logic(self, node: ast.BinaryExpression) -> bool | Measured:
        deciding, left = node.op.name == "||", self.test(node.lhs)
        if isinstance(left, bool):
            return left if left == deciding else self.test(node.rhs)
        right = self.truth(self.without_effect(node.rhs))
        if isinstance(right, bool):
            return right if right == deciding else left
        return measured.binary(node.op.name, left, right)

    def _function(self, node: ast.FunctionCall, angle: Any) -> Any:
        name = values.QISKIT_SPELLINGS.get(node.name.name, node.name.name)
        count = _ARGUMENT_COUNTS.get(name)
        if self.is_subroutine(node):
            return self._call(node)
        if not count:
            raise KPOError(f"the function {name!r} is not defined; define it first, with def")
        if len(node.arguments) != count:
            raise KPOError(f"{name} takes {count} argument(s), got {len(node.arguments)}; correct the call")
        if name in values.REAL_FUNCTIONS:
            return values.real_function(name, as_real(self.value(node.arguments[0], angle)))
        first, *rest = map(self.value, node.arguments)
        if name == "mod":
            return self.operate("%", first, rest[0])
        if name == "popcount":
            if isinstance(first, Measured):
                raise KPOError("popcount of measured bits is not supported; use logic and bit operations")
            return (values.word(first).value % 2 ** _width_of(first)).bit_count()
        distance, width = integer(rest[0]) * (1 if name == "rotl" else -1), _width_of(first)
        turned = _bits_at(first, [(place - distance) % width for place in range(width)])
        return turned if isinstance(first, Measured) else values.with_bits(first, turned.value)

    def _indexed(self, whole: Any, index: Any) -> Any:
        if isinstance(index, list) and len(index) > 1:
            if not isinstance(whole, tuple) or ast.RangeDefinition in map(type, index[:-1]):
                raise KPOError("only an array takes several indices, and a range only as the last; use one")
            return self._indexed(self._indexed(whole, index[:1]), index[1:])
        if isinstance(whole, Wires) and whole.is_single:
            raise KPOError(f"{described(whole)} that is no register cannot be indexed; remove the index")
        index = index[0] if isinstance(index, list) else index
        is_single = not isinstance(index, ast.RangeDefinition | ast.DiscreteSet)
        size = _length_along(whole, 0) if isinstance(whole, Wires | tuple) else _width_of(whole)
        if isinstance(index, ast.RangeDefinition):
            places: Sequence[int] = self._slice(index, size)
        else:
            given = self.value(index)
            if isinstance(given, Measured) and not isinstance(self.as_value(whole), Wires | tuple):
                return measured.bit_at(self.as_value(whole), given)
            places = [_place_of(integer(each), size) for each in ([given] if is_single else given)]
        if isinstance(whole, tuple):
            return whole[places[0]] if is_single else tuple(whole[place] for place in places)
        if isinstance(whole, Wires):
            return Wires(tuple([whole.members[place] for place in places]), whole.is_quantum, is_single)
        return _bits_at(whole, places)

    def _slice(self, node: ast.RangeDefinition, size: int) -> range:
        step = self._step(node)
        ends = zip((node.start, node.end), (0, -1) if step > 0 else (-1, 0), strict=True)
        first, last = (_place_of(usual if end is None else self.integer(end), size) for end, usual in ends)
        places = _inclusive(first, last, step)
        if not places:
            raise KPOError("this range selects nothing; to count down, write it as [first:-1:last]")
        return places

    def _step(self, node: ast.RangeDefinition) -> int:
        step = 1 if node.step is None else self.integer(node.step)
        if not step:
            raise KPOError("a range cannot have a step of 0; write it as [first:step:last]")
        return step

    def loop_values(self, node: Any) -> Sequence[Any]:
        if isinstance(node, ast.RangeDefinition):
            if node.start is None or node.end is None:
                raise KPOError("the range of a loop needs both ends; write it like [0:3]")
            first, last = self.integer(node.start), self.integer(node.end)
            if node.step is None and first > last + 1:
                warn(node, f"this loop runs no pass; to count down write [{first}:-1:{last}]")
            return _inclusive(first, last, self._step(node))
        over = self.evaluate(node)
        if isinstance(over, Wires) and not over.is_quantum:
            return [Wires((bit,), False, True) for bit in over.members]
        if isinstance(over, tuple):
            return over
        return [_bits_at(over, [place]) for place in range(_width_of(over))]


def _inclusive(first: int, last: int, step: int) -> range:
    return range(first, last + (1 if step > 0 else -1), step)


def _place_of(index: int, size: int) -> int:
    if not -size <= index < size:
        raise KPOError(
            f"the index {index} is out of range; use {-size} to {size - 1}, and mind that [a:b] includes b"
        )
    return index % size


def _width_of(value: Any) -> int:
    if isinstance(value, Measured):
        measured.require_sized(value)
        return value.width
    return values.word(value).width


def _bits_at(value: Any, places: Sequence[int]) -> Any:
    if isinstance(value, Measured):
        return measured.selected(value, places)
    bits = values.word(value).value
    return Word(sum((bits >> place & 1) << order for order, place in enumerate(places)), len(places))


def _length_along(value: Any, dimension: int) -> int:
    if isinstance(value, tuple) and dimension >= 0:
        return _length_along(value[0], dimension - 1) if dimension else len(value)
    if isinstance(value, Wires) and not dimension:
        return len(value.members)
    raise KPOError("sizeof needs an array that has this dimension; correct it")


def _joined(left: Any, right: Any) -> Wires:
    if not (isinstance(left, Wires) and isinstance(right, Wires) and left.is_quantum == right.is_quantum):
        raise KPOError("++ joins qubits to qubits, or bits to bits; correct it")
    if not set(left.members).isdisjoint(right.members):
        raise KPOError("a register cannot be joined to a part of itself; correct it")
    return Wires(left.members + right.members, left.is_quantum)
