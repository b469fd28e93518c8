"""Reads OpenQASM 3, in one pass over the syntax tree of the reference parser.

Whatever is known before the run is worked out on the way, so the circuit holds only operations, and the
control flow that measurements decide. This file reads declarations, assignments and subroutines, whose calls
are written out. It hands the other statements to `quantum` and `control_flow`. All three get their values
from `expressions`, and add their operations to a `builder`.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.exceptions import QiskitError

from kpo_backend.compiler.frontend.size import require_room
from kpo_backend.compiler.qasm import syntax
from kpo_backend.compiler.qasm.builder import Builder, changed
from kpo_backend.compiler.qasm.control_flow import UNDECIDED_ENDING, ControlFlow, Leaving
from kpo_backend.compiler.qasm.expressions import Evaluator, Unknown, Variable, warn
from kpo_backend.compiler.qasm.quantum import QuantumStatements
from kpo_backend.compiler.qasm.source import on_line
from kpo_backend.compiler.qasm.syntax import TOO_DEEP, Dialect, base_name, contents, not_read, walk
from kpo_backend.compiler.qasm.values import Measured, Wires, Word, depends_on_input, described
from kpo_backend.errors import KPOError, ResourceError

_DEFINITIONS = ast.QuantumGateDefinition | ast.SubroutineDefinition
_ONLY_GLOBAL = ast.Include | ast.QubitDeclaration | ast.IODeclaration | _DEFINITIONS
_ONLY_MEASURED = (
    "only a measurement can write a bit of the result; keep other values in a variable, as in bit[2] d = c"
)


def parse_version_3(code: str) -> QuantumCircuit:
    """The circuit of a program without comments."""
    program, builder = syntax.syntax_tree(code), Builder()
    try:
        return Reader(builder, Dialect.of(code, program)).read(program)
    except KPOError as error:
        raise on_line(builder.line, error) from None
    except RecursionError:
        raise on_line(builder.line, ResourceError(TOO_DEEP)) from None
    except (ArithmeticError, ValueError) as error:
        raise on_line(builder.line, KPOError("an expression has no finite real value; correct it")) from error
    except QiskitError as error:
        raise on_line(builder.line, KPOError(error.message)) from error


@dataclass
class _Call:
    """A subroutine that is being read. Its result is measured straight into `target`, if there is one."""

    node: ast.SubroutineDefinition
    scope: Any
    target: Wires | None
    result: Any = None


class Reader:
    """Reads a program. Each kind of statement has an `on_` method, here or in one of the two other parts."""

    def __init__(self, builder: Builder, dialect: Dialect) -> None:
        self.builder, self.evaluator = builder, Evaluator(builder, dialect, self.call)
        self.quantum = QuantumStatements(self.evaluator, self.run)
        parts = self, self.quantum, ControlFlow(self.evaluator, self.run)
        self._methods = {name: getattr(part, name) for part in parts for name in dir(type(part))}
        self.inputs: list[Parameter] = []
        self.block: Sequence[Any] = ()
        self._call: _Call | None = None

    def read(self, program: ast.Program) -> QuantumCircuit:
        with contextlib.suppress(Leaving):
            self.run(program.statements)
        circuit = self.builder.finished(self.evaluator.globals)
        # An input that nothing uses can still be given a value.
        for unused in set(self.inputs).difference(circuit.parameters):
            circuit.global_phase += unused - unused
        return circuit

    def run(self, statements: Sequence[Any]) -> None:
        """Read them in the current scope."""
        line = self.builder.line
        with changed(self, block=statements):
            for statement in statements:
                self.builder.line = statement.span.start_line
                self.builder.spend(1)
                handler = self._methods.get(f"on_{type(statement).__name__}")
                if handler is None:
                    raise not_read(statement)
                if isinstance(statement, _ONLY_GLOBAL) and not self.evaluator.is_global:
                    raise KPOError("this can stand only outside every block; move it")
                handler(statement)
                if self.builder.postponed and self.evaluator.is_global:
                    self.builder.read_postponed()
        self.builder.line = line

    def on_QubitDeclaration(self, node: ast.QubitDeclaration) -> None:
        self._add_wires(node.qubit.name, node.size, is_quantum=True)

    def _add_wires(self, name: str, size: Any, *, is_quantum: bool) -> Wires:
        # Qiskit writes empty registers too.
        count = None if size is None else self.evaluator.size(size, least=0)
        self.evaluator.declare(name, variable := Variable(None, "wires"))
        variable.value = self.builder.add_register(name, count, is_quantum)
        return variable.value

    def on_IODeclaration(self, node: ast.IODeclaration) -> None:
        name, direction = node.identifier.name, node.io_identifier.name
        if direction == "output" and isinstance(node.type, ast.BitType):
            self._add_wires(name, node.type.size, is_quantum=False)
        elif direction == "input" and isinstance(node.type, ast.FloatType | ast.AngleType):
            self.inputs.append(Parameter(name))
            value = self._as_type(self.inputs[-1], node.type)
            self.evaluator.declare(name, Variable(value, "parameter"))
        else:
            raise KPOError("an input must be a float or an angle, and an output bits; change the type")

    def _as_type(self, value: Any, type_node: Any) -> Any:
        return self.evaluator.converted(value, self.evaluator.kind(type_node))

    def on_ConstantDeclaration(self, node: ast.ConstantDeclaration) -> None:
        value = self._as_type(self.evaluator.value(node.init_expression), node.type)
        if isinstance(value, Measured) or depends_on_input(value):
            raise KPOError(f"the const {node.identifier.name!r} is not known before the run; drop const")
        self.evaluator.declare(node.identifier.name, Variable(value))

    def on_AliasStatement(self, node: ast.AliasStatement) -> None:
        wires = self.evaluator.evaluate(node.value)
        if not isinstance(wires, Wires):
            raise KPOError(f"let names qubits or measured bits, got {described(wires)}; use const")
        self.evaluator.declare(node.target.name, Variable(wires, "wires"))

    def on_ClassicalDeclaration(self, node: ast.ClassicalDeclaration) -> None:
        evaluator, name, initial = self.evaluator, node.identifier.name, node.init_expression
        if isinstance(node.type, ast.ArrayType):
            shape = [evaluator.size(each) for each in node.type.dimensions]
            given = None if initial is None else evaluator.value(initial)
            evaluator.declare(name, Variable(self._array(given, shape, node.type.base_type), "wires"))
            return
        is_bits = isinstance(node.type, ast.BitType)
        if is_bits and ((evaluator.is_global and initial is None) or self._is_measured(name, initial)):
            self._declare_bits(node)
            return
        kind = evaluator.kind(node.type)
        if initial is None:
            value = Word(0, kind.width or 1) if is_bits else Unknown("has no value yet; assign one")
        else:
            value = evaluator.converted(self._result(initial, None), kind)
        if is_bits and evaluator.is_global:
            if value == Word(0, kind.width or 1):
                self._add_wires(name, node.type.size, is_quantum=False)
                return
            warn(node, f"nothing is measured into {name!r}, so it is a variable and is not in the result")
        evaluator.declare(name, Variable(value, "variable", kind))

    def _array(self, given: Any, shape: list[int], type_node: Any) -> Any:
        if not shape and not isinstance(given, Measured):
            return self._as_type(given, type_node)
        if not (shape and isinstance(given, tuple) and len(given) == shape[0]):
            raise KPOError("an array needs a known value for each element where it is declared; list them")
        return tuple(self._array(each, shape[1:], type_node) for each in given)

    def _is_measured(self, name: str, initial: Any) -> bool:
        """Whether the bits of this name get a measurement, and so need bits of the circuit."""
        later = (value for each in self.block for target, value in contents(each).sources if target == name)
        return self.evaluator.measures(initial) or any(map(self.evaluator.measures, later))

    def _declare_bits(self, node: Any) -> None:
        builder, name, initial = self.builder, node.identifier.name, node.init_expression
        if self.evaluator.is_global:
            bits = self._add_wires(name, node.type.size, is_quantum=False)
        else:
            width = self.evaluator.kind(node.type).width
            target = self._target_for(name, width or 1) or builder.scratch_bits(width or 1, False)
            bits = Wires(target.members, False, width is None)
            used = bits.members if builder.is_repeated else builder.last_measured.keys() & bits.members
            builder.unset.update(used)
            self.evaluator.declare(name, Variable(bits, "wires"))
        if self.evaluator.measures(initial):
            self._write(bits, initial)
        elif initial is not None and self.evaluator.value(initial) not in (0, Word(0, len(bits.members))):
            raise KPOError(f"bits that are measured into start at 0, since {_ONLY_MEASURED}")

    def _target_for(self, name: str, width: int) -> Wires | None:
        """The caller's bits, if these local ones are what the subroutine returns."""
        call = self._call
        if call is None or call.target is None or self.evaluator.scope is not call.scope:
            return None
        returned = [node.expression for node in walk(call.node) if isinstance(node, ast.ReturnStatement)]
        is_returned = all(isinstance(node, ast.Identifier) and node.name == name for node in returned)
        return call.target if is_returned and len(call.target.members) == width else None

    def _result(self, node: Any, target: Wires | None) -> Any:
        if isinstance(node, ast.QuantumMeasurement):
            return self.builder.measure(self.evaluator.qubits(node.qubit), target)
        is_call = self.evaluator.is_subroutine(node)
        return self.call(node, target) if is_call else self.evaluator.evaluate(node)

    def _write(self, bits: Any, source: Any) -> None:
        if not isinstance(bits, Wires) or bits.is_quantum:
            raise KPOError(f"{described(bits)} cannot be written; assign to bits, or to a whole variable")
        result = self._result(source, bits)
        if not (isinstance(result, Wires) and result.members == bits.members):
            raise KPOError(_ONLY_MEASURED)

    def on_QuantumMeasurementStatement(self, node: Any) -> None:
        if not isinstance(node.measure, ast.QuantumMeasurement):
            raise not_read(node.measure)
        if node.target is None:
            self._result(node.measure, None)
        else:
            self._assign(node.target, "", node.measure)

    def on_ClassicalAssignment(self, node: ast.ClassicalAssignment) -> None:
        self._assign(node.lvalue, node.op.name[:-1], node.rvalue)

    def _assign(self, target: Any, symbol: str, source: Any) -> None:
        """`symbol` is the operator in front of the =, if there is one."""
        evaluator, name = self.evaluator, base_name(target)
        variable = evaluator.scope.get(name)
        if variable is not None and variable.kind is not None and isinstance(target, ast.Identifier):
            value = evaluator.as_value(self._result(source, None))
            value = evaluator.operate(symbol, evaluator.lookup(name), value) if symbol else value
            variable.value = evaluator.converted(value, variable.kind)
            variable.since = self.builder.measurements
        elif variable is not None and variable.role in ("const", "parameter", "qiskit loop"):
            raise KPOError(f"{name!r} cannot be changed; declare a variable")
        elif symbol and isinstance(evaluator.evaluate(target), Wires):
            raise KPOError(_ONLY_MEASURED)
        else:
            self._write(evaluator.evaluate(target), source)

    def on_ExpressionStatement(self, node: ast.ExpressionStatement) -> None:
        self.evaluator.evaluate(node.expression)

    def on_SubroutineDefinition(self, node: ast.SubroutineDefinition) -> None:
        name = node.name.name
        self.quantum.require_unused(name)
        self.quantum.note_definition(node)
        calls = contents(node).calls
        if any(isinstance(each, ast.FunctionCall) and each.name.name == name for each in calls):
            raise KPOError(f"{name!r} calls itself, so it cannot be written out; use a loop")
        self.evaluator.define(node)

    def call(self, node: ast.FunctionCall, target: Wires | None = None) -> Any:
        """Write out a subroutine, and return its result."""
        builder, evaluator, name = self.builder, self.evaluator, node.name.name
        definition = evaluator.subroutines[name]
        if len(node.arguments) != len(definition.arguments):
            raise KPOError(f"{name} takes {len(definition.arguments)} argument(s); correct the call")
        require_room(builder.spent + builder.least_sizes[name])
        given = [evaluator.value(each) for each in node.arguments]
        qubits = [qubit for each in given if isinstance(each, Wires) for qubit in each.members]
        if len(set(qubits)) < len(qubits):
            raise KPOError(f"{name} is given the same qubit twice; use different ones")
        call, line = _Call(definition, evaluator.constants.new_child(), target), builder.line
        with changed(self, _call=call), changed(evaluator, scope=call.scope), changed(builder, undecided=0):
            for argument, value in zip(definition.arguments, given, strict=True):
                evaluator.declare(argument.name.name, self._passed(argument, value))
            try:
                self.run(definition.body)
            except Leaving:
                builder.line = line
        if definition.return_type is not None and call.result is None:
            raise KPOError(f"{name} ends without a result; add a return")
        return call.result

    def _passed(self, argument: Any, value: Any) -> Variable:
        if isinstance(argument, ast.ClassicalArgument):
            kind = self.evaluator.kind(argument.type)
            return Variable(self.evaluator.converted(value, kind), "variable", kind)
        count = 1 if argument.size is None else self.evaluator.size(argument.size)
        if not isinstance(value, Wires) or len(value.members) != count:
            raise KPOError(f"the argument {argument.name.name!r} is {count} qubit(s); pass that many")
        return Variable(Wires(value.members, True, argument.size is None), "wires")

    def on_ReturnStatement(self, node: ast.ReturnStatement) -> None:
        call = self._call
        if call is None or self.builder.undecided:
            raise KPOError(UNDECIDED_ENDING)
        if (node.expression is None) != (call.node.return_type is None):
            raise KPOError("this return does not match the subroutine's -> type; make them agree")
        if node.expression is not None:
            result = self._result(node.expression, call.target)
            converted, is_bits = self._as_type(result, call.node.return_type), isinstance(result, Wires)
            call.result = result if is_bits and isinstance(call.node.return_type, ast.BitType) else converted
        raise Leaving

    def on_EndStatement(self, node: ast.EndStatement) -> None:
        if self._call is not None or self.builder.in_gate:
            raise KPOError("end is not supported in a subroutine or a gate; use return")
        if self.builder.undecided:
            raise KPOError(UNDECIDED_ENDING)
        raise Leaving
