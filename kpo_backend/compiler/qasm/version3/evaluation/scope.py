"""What the names of a program stand for."""

import math
from collections import ChainMap
from dataclasses import dataclass
from typing import Any, Literal

from kpo_backend.compiler.qasm.version3.evaluation.values import Kind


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


Scope = ChainMap[str, Variable]

BUILT_IN = {
    name: Variable(value)
    for value, names in ((math.pi, "pi π"), (math.tau, "tau τ"), (math.e, "euler ℇ"))
    for name in names.split()
}
