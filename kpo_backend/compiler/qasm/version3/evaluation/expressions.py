"""The value of each OpenQASM 3 expression."""

from collections.abc import Sequence
from typing import Any

from openqasm3 import ast

from kpo_backend.compiler.qasm.limits import MAX_DECLARED_BITS
from kpo_backend.compiler.qasm.version3.evaluation import arithmetic, measured, values
from kpo_backend.compiler.qasm.version3.evaluation.doubts import Rounded, as_real, warn
from kpo_backend.compiler.qasm.version3.evaluation.indexing import (
    bits_at,
    inclusive,
    joined,
    length_along,
    place_of,
    width_of,
)
from kpo_backend.compiler.qasm.version3.evaluation.scope import Scope, Unknown
from kpo_backend.compiler.qasm.version3.evaluation.syntax import (
    REAL_OPERATORS,
    contents,
    is_written_fraction,
    not_read,
)
from kpo_backend.compiler.qasm.version3.evaluation.values import (
    Duration,
    Kind,
    Measured,
    Wires,
    Word,
    described,
    integer,
)
from kpo_backend.errors import KPOError

_KINDS = {
    ast.BoolType: "bool",
    ast.BitType: "bit",
    ast.IntType: "int",
    ast.UintType: "uint",
    ast.FloatType: "float",
    ast.AngleType: "angle",
    ast.DurationType: "duration",
}


class Evaluator:
    """Evaluates what has no effect. A subclass adds subroutines and physical qubits."""

    is_generated = False

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def lookup(self, name: str) -> Any:
        if name not in self.scope:
            raise KPOError(
                f"{name!r} is not defined here; declare it first, or pass it to the gate or subroutine"
            )
        value = self.scope[name].value
        if isinstance(value, Unknown):
            raise KPOError(f"{name!r} {value.reason}")
        return value

    def call(self, node: ast.FunctionCall) -> Any:
        raise KPOError(f"the function {node.name.name!r} is not defined; define it first, with def")

    def read(self, bits: Wires) -> Measured:
        return measured.read(bits)

    def without_effect(self, node: Any) -> Any:
        """The value of an expression that not every shot evaluates exactly once."""
        return self.value(node)

    def value(self, node: Any, angle: Any = None) -> Any:
        """With bits read. `angle` is the gate's argument of which `node` is an arithmetic part, if any."""
        return self.as_value(self.evaluate(node, angle))

    def as_value(self, result: Any) -> Any:
        return self.read(result) if isinstance(result, Wires) and not result.is_quantum else result

    def angle(self, node: Any) -> Any:
        result = values.number(as_real(self.value(node, node)))
        return float(result) if isinstance(result, int) else result

    def test(self, node: Any) -> bool | Measured:
        return self.truth(self.value(node))

    def truth(self, value: Any) -> bool | Measured:
        return measured.truth(value) if isinstance(value, Measured) else bool(values.known_number(value))

    def size(self, node: Any, least: int = 1) -> int:
        size = integer(self.value(node))
        if size < least:
            raise KPOError(f"a size of {size} is not positive; correct it")
        return size

    def kind(self, node: Any) -> Kind:
        if type(node) not in _KINDS:
            raise not_read(node)
        width = None if getattr(node, "size", None) is None else self.size(node.size)
        if width is not None and width > MAX_DECLARED_BITS:
            raise KPOError(f"a type has more than {MAX_DECLARED_BITS:,} bits; use a smaller one")
        return Kind(_KINDS[type(node)], width)

    def converted(self, value: Any, kind: Kind, *, explicit: bool = False) -> Any:
        if isinstance(value, Measured):
            return measured.cast(value, kind)
        return values.cast(
            as_real(value) if kind.name in ("float", "angle") else value, kind, explicit=explicit
        )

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
                operand = self.value(node.expression, angle if node.op.name == "-" else None)
                if isinstance(operand, Rounded) and node.op.name == "-":
                    return self.operate("-", 0, operand)
                rules = measured if isinstance(operand, Measured) else arithmetic
                return rules.unary(node.op.name, operand)
            case ast.BitstringLiteral():
                return Word(node.value, node.width)
            case ast.DurationLiteral():
                return Duration(values.as_written(values.finite(node.value)), node.unit.name)
            case ast.Cast():
                return self.converted(self.value(node.argument), self.kind(node.type), explicit=True)
            case ast.FunctionCall():
                return self._function(node, angle)
            case ast.Concatenation():
                return joined(self.evaluate(node.lhs), self.evaluate(node.rhs))
            case ast.ArrayLiteral() | ast.DiscreteSet():
                return tuple(self.value(each) for each in node.values)
            case ast.SizeOf():
                return length_along(
                    self.evaluate(node.target), integer(self.value(node.index)) if node.index else 0
                )
        raise not_read(node)

    def operate(self, symbol: str, left: Any, right: Any) -> Any:
        if isinstance(left, Rounded) or isinstance(right, Rounded):
            return self._operate_on_rounded(symbol, left, right)
        is_measured = isinstance(left, Measured) or isinstance(right, Measured)
        return (measured if is_measured else arithmetic).binary(symbol, left, right)

    def _operate_on_rounded(self, symbol: str, *sides: Any) -> Any:
        """Arithmetic hands the doubt on to an integer, and voices it for any other result."""
        rounded = next(side for side in sides if isinstance(side, Rounded))
        result = self.operate(symbol, *(int(side) if isinstance(side, Rounded) else side for side in sides))
        if symbol in REAL_OPERATORS:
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
            if "qiskit loop" in roles or ("parameter" in roles and self.is_generated):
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
        name = arithmetic.QISKIT_SPELLINGS.get(node.name.name, node.name.name)
        count = {"mod": 2, "rotl": 2, "rotr": 2, "popcount": 1}.get(
            name, int(name in arithmetic.REAL_FUNCTIONS)
        )
        if not count or self.is_subroutine(node):
            return self.call(node)
        if len(node.arguments) != count:
            raise KPOError(f"{name} takes {count} argument(s), got {len(node.arguments)}; correct the call")
        if name in arithmetic.REAL_FUNCTIONS:
            return arithmetic.real_function(name, as_real(self.value(node.arguments[0], angle)))
        first, *rest = map(self.value, node.arguments)
        if name == "mod":
            return self.operate("%", first, rest[0])
        if name == "popcount":
            if isinstance(first, Measured):
                raise KPOError("popcount of measured bits is not supported; use logic and bit operations")
            return (values.word(first).value % 2 ** width_of(first)).bit_count()
        distance, width = integer(rest[0]) * (1 if name == "rotl" else -1), width_of(first)
        turned = bits_at(first, [(place - distance) % width for place in range(width)])
        return turned if isinstance(first, Measured) else arithmetic.with_bits(first, turned.value)

    def is_subroutine(self, node: Any) -> bool:
        return False

    def _indexed(self, whole: Any, index: Any) -> Any:
        if isinstance(index, list) and len(index) > 1:
            if not isinstance(whole, tuple) or any(
                isinstance(each, ast.RangeDefinition) for each in index[:-1]
            ):
                raise KPOError(
                    "only an array takes several indices, and only the last may be a range; use one"
                )
            return self._indexed(self._indexed(whole, index[:1]), index[1:])
        if isinstance(whole, Wires) and whole.is_single:
            raise KPOError(f"{described(whole)} that is no register cannot be indexed; remove the index")
        index = index[0] if isinstance(index, list) else index
        is_single = not isinstance(index, ast.RangeDefinition | ast.DiscreteSet)
        size = length_along(whole, 0) if isinstance(whole, Wires | tuple) else width_of(whole)
        if isinstance(index, ast.RangeDefinition):
            places: Sequence[int] = self._slice(index, size)
        else:
            given = self.value(index)
            if isinstance(given, Measured) and not isinstance(self.as_value(whole), Wires | tuple):
                return measured.bit_at(self.as_value(whole), given)
            places = [place_of(integer(each), size) for each in ([given] if is_single else given)]
        if isinstance(whole, tuple):
            return whole[places[0]] if is_single else tuple(whole[place] for place in places)
        if isinstance(whole, Wires):
            return Wires(tuple([whole.members[place] for place in places]), whole.is_quantum, is_single)
        return bits_at(whole, places)

    def _slice(self, node: ast.RangeDefinition, size: int) -> range:
        step = self._step(node)
        ends = zip((node.start, node.end), (0, -1) if step > 0 else (-1, 0), strict=True)
        first, last = (
            place_of(usual if end is None else integer(self.value(end)), size) for end, usual in ends
        )
        places = inclusive(first, last, step)
        if not places:
            raise KPOError("this range selects nothing; to count down, write it as [first:-1:last]")
        return places

    def _step(self, node: ast.RangeDefinition) -> int:
        step = 1 if node.step is None else integer(self.value(node.step))
        if not step:
            raise KPOError("a range cannot have a step of 0; write it as [first:step:last]")
        return step

    def loop_values(self, node: Any) -> Sequence[Any]:
        if isinstance(node, ast.RangeDefinition):
            if node.start is None or node.end is None:
                raise KPOError("the range of a loop needs both ends; write it like [0:3]")
            first, last = integer(self.value(node.start)), integer(self.value(node.end))
            if node.step is None and first > last + 1:
                warn(node, f"this loop runs no pass; to count down write [{first}:-1:{last}]")
            return inclusive(first, last, self._step(node))
        over = self.evaluate(node)
        if isinstance(over, Wires) and not over.is_quantum:
            return [Wires((bit,), False, True) for bit in over.members]
        if isinstance(over, tuple):
            return over
        return [bits_at(over, [place]) for place in range(width_of(over))]
