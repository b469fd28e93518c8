"""The declarations, assignments and subroutines of OpenQASM 3. A call is written out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast
from qiskit.circuit import ClassicalRegister, Parameter, QuantumRegister

from kpo_backend.compiler.frontend.size import require_room
from kpo_backend.compiler.qasm.version3.evaluation.doubts import warn
from kpo_backend.compiler.qasm.version3.evaluation.scope import Scope, Unknown, Variable
from kpo_backend.compiler.qasm.version3.evaluation.syntax import base_name, contents, not_read, walk
from kpo_backend.compiler.qasm.version3.evaluation.values import (
    Kind,
    Measured,
    Wires,
    Word,
    depends_on_input,
    described,
)
from kpo_backend.compiler.qasm.version3.parsing import Dialect
from kpo_backend.compiler.qasm.version3.quantum import QuantumStatements
from kpo_backend.errors import KPOError

_ONLY_MEASURED = (
    "only a measurement can write a bit of the result; keep other values in a variable, as in bit[2] d = c"
)


class Leaving(Exception):
    """A return, or the end of the program, that every shot reaches."""


@dataclass
class Call:
    """A subroutine that is being read. Its result is measured straight into `target`, if there is one."""

    node: ast.SubroutineDefinition
    scope: Scope
    target: Wires | None
    result: Any = None


class ClassicalStatements(QuantumStatements):
    def __init__(self, dialect: Dialect) -> None:
        super().__init__(dialect)
        self.inputs: list[Parameter] = []
        self.block: Sequence[Any] = ()
        self.is_repeated = False
        # How many branches and loops that only a shot decides stand around the statement, within its call.
        self.undecided = 0
        self._call: Call | None = None
        self._measuring: set[str] = set()

    def on_QubitDeclaration(self, node: ast.QubitDeclaration) -> None:
        if self.has_physical_qubits:
            raise KPOError("qubits are declared beside physical ones such as $0; use one kind")
        self._add_wires(node.qubit.name, node.size, is_quantum=True)

    def _add_wires(self, name: str, size: Any, *, is_quantum: bool) -> Wires:
        # Qiskit writes empty registers too.
        count = 1 if size is None else self.size(size, least=0)
        self.make_room(count)
        # A lone bit is a register too, since Qiskit's samplers report only registers.
        register = (QuantumRegister if is_quantum else ClassicalRegister)(count, name)
        wires = Wires(
            tuple(register), is_quantum, size is None, None if is_quantum or size is None else register
        )
        self.declare(name, Variable(wires, "wires"))
        self.circuit.add_register(register)
        return wires

    def on_IODeclaration(self, node: ast.IODeclaration) -> None:
        name, direction = node.identifier.name, node.io_identifier.name
        if direction == "output" and isinstance(node.type, ast.BitType):
            self._add_wires(name, node.type.size, is_quantum=False)
        elif direction == "input" and isinstance(node.type, ast.FloatType | ast.AngleType):
            self.inputs.append(Parameter(name))
            self.declare(name, Variable(self.converted(self.inputs[-1], self.kind(node.type)), "parameter"))
        else:
            raise KPOError("an input must be a float or an angle, and an output bits; change the type")

    def on_ConstantDeclaration(self, node: ast.ConstantDeclaration) -> None:
        value = self.converted(self.value(node.init_expression), self.kind(node.type))
        if isinstance(value, Measured) or depends_on_input(value):
            raise KPOError(f"the const {node.identifier.name!r} is not known before the run; drop const")
        self.declare(node.identifier.name, Variable(value))

    def on_AliasStatement(self, node: ast.AliasStatement) -> None:
        wires = self.evaluate(node.value)
        if not isinstance(wires, Wires):
            raise KPOError(f"let names qubits or measured bits, got {described(wires)}; use const")
        self.declare(node.target.name, Variable(wires, "wires"))

    def on_ClassicalDeclaration(self, node: ast.ClassicalDeclaration) -> None:
        name, initial = node.identifier.name, node.init_expression
        if isinstance(node.type, ast.ArrayType):
            shape = [self.size(each) for each in node.type.dimensions]
            given = None if initial is None else self.value(initial)
            self.declare(name, Variable(self._array(given, shape, self.kind(node.type.base_type)), "wires"))
            return
        is_bits, is_global = isinstance(node.type, ast.BitType), self.scope is self.globals
        if is_bits and ((is_global and _is_zero(initial)) or self._is_measured(node)):
            self._declare_bits(node)
            return
        kind = self.kind(node.type)
        if initial is None:
            value = Word(0, kind.width or 1) if is_bits else Unknown("has no value yet; assign one")
        else:
            value = self.converted(self.as_value(self._result(initial, None)), kind)
        if is_bits and is_global:
            if value == Word(0, kind.width or 1):
                self._add_wires(name, node.type.size, is_quantum=False)
                return
            warn(node, f"nothing is measured into {name!r}, so it is a variable and is not in the result")
        self.declare(name, Variable(value, "variable", kind))

    def _array(self, given: Any, shape: list[int], kind: Kind) -> Any:
        if not shape and not isinstance(given, Measured):
            return self.converted(given, kind)
        if not (shape and isinstance(given, tuple) and len(given) == shape[0]):
            raise KPOError("an array needs a known value for each element where it is declared; list them")
        return tuple(self._array(each, shape[1:], kind) for each in given)

    def _is_measured(self, declaration: ast.ClassicalDeclaration) -> bool:
        """Whether these bits get a measurement, and so need bits of the circuit."""
        if self._measures(declaration.init_expression):
            return True
        writes: list[tuple[Any, Any]] = []
        for node in walk(self.block):
            if isinstance(node, ast.QuantumMeasurementStatement) and node.target is not None:
                writes.append((node.target, node.measure))
            elif isinstance(node, ast.ClassicalAssignment) and node.op.name == "=":
                writes.append((node.lvalue, node.rvalue))
        name = declaration.identifier.name
        return any(base_name(target) == name and self._measures(source) for target, source in writes)

    def _measures(self, node: Any) -> bool:
        is_call = isinstance(node, ast.FunctionCall)
        return node.name.name in self._measuring if is_call else isinstance(node, ast.QuantumMeasurement)

    def _declare_bits(self, node: Any) -> None:
        name, initial = node.identifier.name, node.init_expression
        if self.scope is self.globals:
            bits = self._add_wires(name, node.type.size, is_quantum=False)
        else:
            width = self.kind(node.type).width
            target = self._target_for(name, width or 1) or self.scratch_bits(width or 1, False)
            bits = Wires(target.members, False, width is None)
            self.unset.update(bit for bit in bits.members if self.is_repeated or bit in self.last_measured)
            self.declare(name, Variable(bits, "wires"))
        if self._measures(initial):
            self._write(bits, initial)
        elif initial is not None and self.value(initial) not in (0, Word(0, len(bits.members))):
            raise KPOError(f"bits that are measured into start at 0, since {_ONLY_MEASURED}")

    def _target_for(self, name: str, width: int) -> Wires | None:
        """The caller's bits, if these local ones are what the subroutine returns."""
        call = self._call
        if call is None or call.target is None or self.scope is not call.scope:
            return None
        returned = [node.expression for node in walk(call.node) if isinstance(node, ast.ReturnStatement)]
        is_returned = all(isinstance(node, ast.Identifier) and node.name == name for node in returned)
        return call.target if is_returned and len(call.target.members) == width else None

    def _result(self, node: Any, target: Wires | None) -> Any:
        if isinstance(node, ast.QuantumMeasurement):
            return self.measure(node, target)
        return self.call(node, target) if self.is_subroutine(node) else self.evaluate(node)

    def _write(self, bits: Any, source: Any) -> None:
        if not isinstance(bits, Wires) or bits.is_quantum:
            raise KPOError(
                f"{described(bits)} cannot be written here; assign to bits, or to a whole variable"
            )
        result = self._result(source, bits)
        if not (isinstance(result, Wires) and result.members == bits.members):
            raise KPOError(_ONLY_MEASURED)

    def on_QuantumMeasurementStatement(self, node: Any) -> None:
        if not isinstance(node.measure, ast.QuantumMeasurement):
            raise not_read(node.measure)
        if node.target is None:
            self.measure(node.measure, None)
        else:
            self._assign(node.target, "", node.measure)

    def on_ClassicalAssignment(self, node: ast.ClassicalAssignment) -> None:
        self._assign(node.lvalue, node.op.name[:-1], node.rvalue)

    def _assign(self, target: Any, symbol: str, source: Any) -> None:
        """`symbol` is the operator in front of the =, if there is one."""
        name = base_name(target)
        variable = self.scope.get(name)
        if variable is not None and variable.kind is not None and isinstance(target, ast.Identifier):
            value = self.as_value(self._result(source, None))
            value = self.operate(symbol, self.lookup(name), value) if symbol else value
            variable.value, variable.since = self.converted(value, variable.kind), self.measurements
        elif variable is not None and variable.role in ("const", "parameter", "qiskit loop"):
            raise KPOError(f"{name!r} cannot be changed; declare a variable")
        elif symbol and isinstance(self.evaluate(target), Wires):
            raise KPOError(_ONLY_MEASURED)
        else:
            self._write(self.evaluate(target), source)

    def on_ExpressionStatement(self, node: ast.ExpressionStatement) -> None:
        self.evaluate(node.expression)

    def on_SubroutineDefinition(self, node: ast.SubroutineDefinition) -> None:
        name = node.name.name
        self.require_unused(name)
        self.require_known_gates(node)
        calls = [each for each in walk(node.body) if isinstance(each, ast.FunctionCall)]
        if any(each.name.name == name for each in calls):
            raise KPOError(f"{name!r} calls itself, so it cannot be written out; use a loop")
        if ast.QuantumMeasurement in contents(node).types or any(map(self._measures, calls)):
            self._measuring.add(name)
        arguments = [each.name.name for each in node.arguments]
        self.subroutines[name] = self.counter.definition(node, arguments, self.constants)

    def call(self, node: ast.FunctionCall, target: Wires | None = None) -> Any:
        name = node.name.name
        if name not in self.subroutines:
            return super().call(node)
        definition, size = self.subroutines[name]
        if len(node.arguments) != len(definition.arguments):
            raise KPOError(f"{name} takes {len(definition.arguments)} argument(s); correct the call")
        require_room(self.spent + size)
        given = [self.value(each) for each in node.arguments]
        qubits = [qubit for each in given if isinstance(each, Wires) for qubit in each.members]
        if len(set(qubits)) < len(qubits):
            raise KPOError(f"{name} is given the same qubit twice; use different ones")
        call, line = Call(definition, self.constants.new_child(), target), self.line
        with self.changed(scope=call.scope, _call=call, undecided=0):
            for argument, value in zip(definition.arguments, given, strict=True):
                self.declare(argument.name.name, self._passed(argument, value))
            try:
                self.run(definition.body)
            except Leaving:
                self.line = line
        if definition.return_type is not None and call.result is None:
            raise KPOError(f"{name} ends without a result; add a return")
        return call.result

    def _passed(self, argument: Any, value: Any) -> Variable:
        if isinstance(argument, ast.ClassicalArgument):
            kind = self.kind(argument.type)
            return Variable(self.converted(value, kind), "variable", kind)
        count = 1 if argument.size is None else self.size(argument.size)
        if not isinstance(value, Wires) or len(value.members) != count:
            raise KPOError(f"the argument {argument.name.name!r} is {count} qubit(s); pass that many")
        return Variable(Wires(value.members, True, argument.size is None), "wires")

    def on_ReturnStatement(self, node: ast.ReturnStatement) -> None:
        call = self._call
        if call is None or self.undecided:
            raise undecided_ending()
        if (node.expression is None) != (call.node.return_type is None):
            raise KPOError("this return does not match the subroutine's -> type; make them agree")
        if node.expression is not None:
            kind, result = self.kind(call.node.return_type), self._result(node.expression, call.target)
            converted = self.converted(self.as_value(result), kind)
            call.result = result if kind.name == "bit" and isinstance(result, Wires) else converted
        raise Leaving

    def on_EndStatement(self, node: ast.EndStatement) -> None:
        if self._call is not None or self.in_gate:
            raise KPOError("end is not supported in a subroutine or a gate; use return")
        if self.undecided:
            raise undecided_ending()
        raise Leaving


def _is_zero(initial: Any) -> bool:
    """Whether that shows without evaluating it."""
    return initial is None or getattr(initial, "value", None) == 0


def undecided_ending() -> KPOError:
    return KPOError("a return or end that depends on a measurement is not supported; put the rest under else")
