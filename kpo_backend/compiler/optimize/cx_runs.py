"""Shortens runs of CX, X, Rz and Rzz on one pair, and needs no Rx for it.

Such a run turns the pair's three parities, which an Rz on each qubit and an Rzz do at once, and then leaves a
parity on each qubit, which takes at most three CX.
"""

from kpo_backend.compiler.decompose.rules import cx, flip
from kpo_backend.compiler.operations import Angle, Op

# For the parities that the two qubits are to hold, as bit masks, the control of each CX in turn.
_CONTROLS = {(1, 2): (), (1, 3): (0,), (3, 2): (1,), (2, 3): (0, 1), (3, 1): (1, 0), (2, 1): (0, 1, 0)}


class _Run:
    def __init__(self, qubits: tuple[int, ...]) -> None:
        self.qubits = qubits
        self._ops: list[Op] = []
        self._held = [1, 2]
        self._signs = [1, 1]
        self._turns: dict[int, Angle] = {}

    def takes(self, op: Op) -> bool:
        return op.name in ("cx", "x", "rz", "rzz") and all(qubit in self.qubits for qubit in op.qubits)

    def add(self, op: Op) -> None:
        self._ops.append(op)
        last = self.qubits.index(op.qubits[-1])
        parity, sign = self._held[last], self._signs[last]
        if len(op.qubits) == 2:
            parity, sign = parity ^ self._held[1 - last], sign * self._signs[1 - last]
        if op.name == "cx":
            self._held[last], self._signs[last] = parity, sign
        elif op.name == "x":
            self._signs[last] = -sign
        else:
            self._turns[parity] = self._turns.get(parity, 0.0) + sign * op.value

    def shortest(self, may_exchange: bool) -> list[Op]:
        first, second = self._held
        controls = _CONTROLS[first, second]
        is_exchanged = may_exchange and len(controls) > 1
        controls = _CONTROLS[second, first] if is_exchanged else controls
        if len(controls) >= count_cx(self._ops):
            return self._ops
        wires = {1: self.qubits[:1], 2: self.qubits[1:], 3: self.qubits}
        return [
            *(
                Op("rzz" if parity == 3 else "rz", wires[parity], turn)
                for parity, turn in self._turns.items()
            ),
            *(cx(self.qubits[control], self.qubits[1 - control]) for control in controls),
            *[Op("swap", self.qubits)] * is_exchanged,
            *(flip(qubit) for qubit, sign in zip(self.qubits, self._signs, strict=True) if sign < 0),
        ]


def count_cx(ops: list[Op]) -> int:
    return sum(op.name == "cx" for op in ops)


def shorten_runs(ops: list[Op], *, may_exchange: bool = False) -> list[Op]:
    """The same unitary with fewer CX. If it `may_exchange`, it leaves a "swap" for the caller to relabel."""
    result: list[Op] = []
    runs: dict[int, _Run] = {}

    def close(qubit: int) -> None:
        if (run := runs.get(qubit)) is not None:
            result.extend(run.shortest(may_exchange))
            del runs[run.qubits[0]], runs[run.qubits[1]]

    for op in ops:
        if not (op.qubits and op.qubits[0] in runs and runs[op.qubits[0]].takes(op)):
            for qubit in op.qubits:
                close(qubit)
            if op.name != "cx":
                result.append(op)
                continue
            runs.update(dict.fromkeys(op.qubits, _Run(op.qubits)))
        runs[op.qubits[0]].add(op)
    for qubit in list(runs):
        close(qubit)
    return result
