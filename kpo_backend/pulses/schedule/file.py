"""A schedule's body as JSON data, and the rules that are checked whenever one is saved or loaded."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError, located, require_choice, require_integer, require_number
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_time
from kpo_backend.pulses.documents import decode, encode
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.control_flow import (
    Bits,
    Body,
    Branch,
    Condition,
    Constant,
    ForLoop,
    LoopExit,
    Node,
    Operation,
    WhileLoop,
)
from kpo_backend.pulses.schedule.instructions import (
    Barrier,
    Delay,
    Flip,
    Instruction,
    Measure,
    Play,
    Reset,
    Segment,
)

FORMAT_VERSION = 3

_INSTRUCTIONS: dict[str, Any] = {
    kind.__name__.lower(): kind for kind in (Play, Flip, Delay, Barrier, Measure, Reset)
}
_NODES = {"segment": Segment, "if": Branch, "for": ForLoop, "while": WhileLoop}
_KINDS = {kind: name for name, kind in (_INSTRUCTIONS | _NODES).items()}
_FIELDS = {
    kind: [each.name for each in fields(kind)] for kind in (*_KINDS, LoopExit, Bits, Constant, Operation)
}
_PLAIN = {float, int, str, type(None)}

MAX_CLBITS = 1_000_000


@dataclass(frozen=True)
class Labels:
    """The fields of a schedule beside its device and body. A file has them all."""

    name: str
    num_clbits: int
    registers: tuple[tuple[str, int], ...]
    initial_layout: tuple[int, ...]
    final_layout: tuple[int, ...]
    global_phase: float
    phases_dropped: bool
    num_dropped_phases: int | None = None


def encode_body(body: Body) -> dict[str, Any]:
    """The entries "pulses" and "body" of a file. Each distinct pulse is stored once."""
    numbers: dict[Pulse, int] = {}
    nodes = _encoded(body, numbers)
    return {"pulses": [encode(pulse) for pulse in numbers], "body": nodes}


def _encoded(value: Any, numbers: dict[Pulse, int]) -> Any:
    """Any part of a body as JSON data: a dataclass as its kind and its fields, and a pulse as its number."""
    kind = type(value)
    if kind in _PLAIN:
        return value
    if names := _FIELDS.get(kind):
        data = {"kind": _KINDS[kind]} if kind in _KINDS else {}
        for name in names:
            data["else" if name == "otherwise" else name] = _encoded(getattr(value, name), numbers)
        return data
    if isinstance(value, Pulse):
        return numbers.setdefault(value, len(numbers))
    if isinstance(value, Iterable):
        return [_encoded(each, numbers) for each in value]
    return int(value) if isinstance(value, Integral | np.bool_) else float(value)


def decode_body(document: dict[str, Any]) -> Body:
    """The inverse of `encode_body`. Whether the result can be played is for `check_body` to say."""
    pulses = [decode(Pulse, data | {"lineage": None}) for data in _listed(document["pulses"])]

    def body(nodes: Any) -> Body:
        return tuple(map(node, _listed(nodes)))

    def node(data: Any) -> Node:
        kind = data["kind"]
        require_choice("a node's kind", kind, (*_NODES, "break", "continue"))
        if kind == "segment":
            return Segment(tuple(map(instruction, _listed(data["instructions"]))), data["duration"])
        if kind == "if":
            return Branch(_decode_condition(data["condition"]), body(data["then"]), body(data["else"]))
        if kind == "for":
            return ForLoop(tuple(map(body, _listed(data["bodies"]))))
        if kind == "while":
            return WhileLoop(_decode_condition(data["condition"]), body(data["body"]), data["max_iterations"])
        return LoopExit(kind)

    def instruction(data: Any) -> Instruction:
        require_choice("an instruction's kind", data["kind"], _INSTRUCTIONS)
        kind = _INSTRUCTIONS[data["kind"]]
        timing = (data["start"], data["duration"], tuple(_listed(data["oscillators"])))
        if kind is Play:
            number = require_integer("a pulse's number", data["pulse"], at_most=len(pulses) - 1)
            return Play(*timing, pulses[number], data["sign"])
        if kind is not Measure:
            return kind(*timing)
        if document["version"] < 3:
            # These files do not say which phases were left out.
            return Measure(*timing, data["clbit"], unplayed_rz=None if document["phases_dropped"] else 0.0)
        return Measure(*timing, data["clbit"], unplayed_rz=data["unplayed_rz"], number=data["number"])

    return body(document["body"])


def _listed(data: Any) -> list[Any]:
    if not isinstance(data, list):
        raise KPOError(f"expected a list, got {str(data)[:40]!r}")
    return data


def _decode_condition(data: Any) -> Condition:
    if "clbits" in data:
        return Bits(tuple(_listed(data["clbits"])))
    if "value" in data:
        return Constant(require_integer("a condition's constant", data["value"]))
    return Operation(data["operator"], _decode_condition(data["left"]), _decode_condition(data["right"]))


def check_labels(
    device: Device, num_clbits: int, registers: Iterable[tuple[str, int]], layouts: Iterable[Sequence[int]]
) -> None:
    """Refuse classical bits, registers or layouts that are out of range."""
    require_integer("num_clbits", num_clbits, at_most=MAX_CLBITS)
    for name, size in registers:
        require_integer(f"the size of register {name!r}", size, at_most=num_clbits)
    for layout in layouts:
        _check_oscillators(device, layout, "a layout")


def check_body(device: Device, body: Body, num_clbits: int, *, in_loop: bool = False) -> None:
    """Refuse a body that `device` could not play, naming the first instruction at fault."""
    for node in body:
        if isinstance(node, Segment):
            _check_segment(device, node, num_clbits)
            continue
        if isinstance(node, Branch | WhileLoop):
            _check_condition(node.condition, num_clbits)
        if isinstance(node, WhileLoop):
            require_integer("max_iterations", node.max_iterations)
        if isinstance(node, LoopExit) and not in_loop:
            raise KPOError(f"'{node.kind}' stands outside any loop")
        for inner in node.bodies:
            check_body(device, inner, num_clbits, in_loop=in_loop or isinstance(node, ForLoop | WhileLoop))


def _check_condition(condition: Condition, num_clbits: int) -> None:
    if isinstance(condition, Operation):
        _check_condition(condition.left, num_clbits)
        _check_condition(condition.right, num_clbits)
    elif isinstance(condition, Bits):
        for clbit in condition.clbits:
            require_integer("a condition's classical bit", clbit, at_most=num_clbits - 1)
    else:
        require_integer("a condition's constant", int(condition.value))


def _check_segment(device: Device, segment: Segment, num_clbits: int) -> None:
    # Times are sums of durations, and so carry their rounding.
    slack = 1e-12 * require_number("a segment's duration", segment.duration, at_least=0) + 1e-18
    free_at: dict[int, float] = {}
    for position, item in enumerate(segment.instructions):
        with located(f"instruction {position} ({type(item).__name__.lower()})"):
            _check_instruction(device, item, num_clbits)
            if item.start < -slack or item.end > segment.duration + slack:
                raise KPOError(f"it lies outside its segment of {format_time(segment.duration)}")
            for oscillator in item.oscillators:
                if item.start < free_at.get(oscillator, 0.0) - slack:
                    raise KPOError(
                        f"it starts at {format_time(item.start)} and overlaps what oscillator {oscillator} "
                        f"does until {format_time(free_at[oscillator])}"
                    )
                free_at[oscillator] = item.end


def _check_instruction(device: Device, item: Instruction, num_clbits: int) -> None:
    require_number("its start", item.start)
    longest = 0 if isinstance(item, Flip | Barrier) else None
    require_number("its duration", item.duration, at_least=0, at_most=longest)
    _check_oscillators(device, item.oscillators, "it")
    if isinstance(item, Play):
        _check_play(device, item)
    elif not isinstance(item, Barrier | Delay) and len(item.oscillators) != 1:
        raise KPOError(f"it acts on one oscillator, got {item.oscillators}")
    if isinstance(item, Measure):
        require_integer("its classical bit", item.clbit, at_most=num_clbits - 1)
        require_integer("its number", item.number)
        require_number("its unplayed_rz", 0 if item.unplayed_rz is None else item.unplayed_rz)


def _check_oscillators(device: Device, oscillators: Sequence[int], owner: str) -> None:
    for oscillator in oscillators:
        require_integer("an oscillator", oscillator, at_most=device.num_qubits - 1)
    if len(set(oscillators)) != len(oscillators):
        raise KPOError(f"{owner} names an oscillator twice: {tuple(oscillators)}")


def _check_play(device: Device, play: Play) -> None:
    pulse = play.pulse
    require_choice("its sign", play.sign, (1, -1))
    if play.oscillators != pulse.in_order(play.oscillators):
        raise KPOError(f"its oscillators must ascend, got {play.oscillators}")
    pulse.require_playable(device.system(play.oscillators))
    expected = device.oscillators[play.oscillators[0]].seconds(pulse.kt)
    if not math.isclose(play.duration, expected, rel_tol=1e-6):
        raise KPOError(
            f"its duration is {format_time(play.duration, 7)}, but its pulse lasts {format_time(expected, 7)}"
        )
    for name in ("infidelity", "worst_infidelity"):
        if getattr(pulse, name) is not None:
            require_number(f"its {name}", getattr(pulse, name), at_least=-1e-6, at_most=1 + 1e-6)
    if pulse.scale is not None:
        require_number("its λ", pulse.scale)
