"""A schedule's body as JSON data, with each distinct pulse stored once."""

from dataclasses import dataclass
from typing import Any

from kpo_backend.errors import KPOError, require_choice, require_integer
from kpo_backend.pulses.formats.documents import decode, encode
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.conditions import Bits, Condition, Constant, Operation
from kpo_backend.pulses.schedule.control_flow import Body, Branch, ForLoop, LoopExit, Node, WhileLoop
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


def encode_body(body: Body) -> dict[str, Any]:
    """The entries "pulses" and "body" of a file."""
    numbers: dict[Pulse, int] = {}
    nodes = _encode_nodes(body, numbers)
    return {"pulses": [encode(pulse) for pulse in numbers], "body": nodes}


def _encode_nodes(body: Body, numbers: dict[Pulse, int]) -> list[Any]:
    return [_encode_node(node, numbers) for node in body]


def _encode_node(node: Node, numbers: dict[Pulse, int]) -> dict[str, Any]:
    if isinstance(node, Segment):
        items = [_encode_instruction(item, numbers) for item in node.instructions]
        return {"kind": "segment", "duration": float(node.duration), "instructions": items}
    if isinstance(node, LoopExit):
        return {"kind": node.kind}
    bodies = [_encode_nodes(inner, numbers) for inner in node.bodies]
    if isinstance(node, ForLoop):
        return {"kind": "for", "bodies": bodies}
    condition = _encode_condition(node.condition)
    if isinstance(node, Branch):
        return {"kind": "if", "condition": condition, "then": bodies[0], "else": bodies[1]}
    limit = int(node.max_iterations)
    return {"kind": "while", "condition": condition, "body": bodies[0], "max_iterations": limit}


def _encode_instruction(item: Instruction, numbers: dict[Pulse, int]) -> dict[str, Any]:
    data = {
        "kind": type(item).__name__.lower(),
        "start": float(item.start),
        "duration": float(item.duration),
        "oscillators": list(map(int, item.oscillators)),
    }
    if isinstance(item, Play):
        data |= {"pulse": numbers.setdefault(item.pulse, len(numbers)), "sign": int(item.sign)}
    if isinstance(item, Measure):
        data |= {"clbit": int(item.clbit), "unplayed_rz": item.unplayed_rz}
    return data


def _encode_condition(condition: Condition) -> dict[str, Any]:
    if isinstance(condition, Bits):
        return {"clbits": list(map(int, condition.clbits))}
    if isinstance(condition, Constant):
        return {"value": int(condition.value)}
    left, right = _encode_condition(condition.left), _encode_condition(condition.right)
    return {"operator": condition.operator, "left": left, "right": right}


def decode_body(document: dict[str, Any]) -> Body:
    """The inverse of `encode_body`. Whether the result can be played is for `validation` to say."""
    pulses = [decode(Pulse, data | {"lineage": None}) for data in _listed(document["pulses"])]
    if document["version"] < 3:
        _add_unplayed_rz(document["body"], None if document["phases_dropped"] else 0.0)
    return _decode_nodes(document["body"], pulses)


def _add_unplayed_rz(data: Any, angle: float | None) -> None:
    """Before version 3, a file did not say which phases had been left out."""
    if isinstance(data, dict) and data.get("kind") == "measure":
        data["unplayed_rz"] = angle
    for inner in data.values() if isinstance(data, dict) else data:
        if isinstance(inner, dict | list):
            _add_unplayed_rz(inner, angle)


def _listed(data: Any) -> list[Any]:
    if not isinstance(data, list):
        raise KPOError(f"expected a list, got {str(data)[:40]!r}")
    return data


def _decode_nodes(nodes: Any, pulses: list[Pulse]) -> Body:
    return tuple(_decode_node(data, pulses) for data in _listed(nodes))


def _decode_node(data: Any, pulses: list[Pulse]) -> Node:
    kind = data["kind"]
    require_choice("a node's kind", kind, ("segment", "if", "for", "while", "break", "continue"))
    if kind == "segment":
        items = tuple(_decode_instruction(item, pulses) for item in _listed(data["instructions"]))
        return Segment(items, data["duration"])
    if kind == "if":
        then, otherwise = (_decode_nodes(data[key], pulses) for key in ("then", "else"))
        return Branch(_decode_condition(data["condition"]), then, otherwise)
    if kind == "for":
        return ForLoop(tuple(_decode_nodes(inner, pulses) for inner in _listed(data["bodies"])))
    if kind == "while":
        body = _decode_nodes(data["body"], pulses)
        return WhileLoop(_decode_condition(data["condition"]), body, data["max_iterations"])
    return LoopExit(kind)


def _decode_instruction(data: Any, pulses: list[Pulse]) -> Instruction:
    require_choice("an instruction's kind", data["kind"], _INSTRUCTIONS)
    kind = _INSTRUCTIONS[data["kind"]]
    timing = (data["start"], data["duration"], tuple(_listed(data["oscillators"])))
    if kind is Play:
        number = require_integer("a pulse's number", data["pulse"], at_most=len(pulses) - 1)
        return Play(*timing, pulses[number], data["sign"])
    if kind is Measure:
        return Measure(*timing, data["clbit"], unplayed_rz=data["unplayed_rz"])
    item: Instruction = kind(*timing)
    return item


def _decode_condition(data: Any) -> Condition:
    if "clbits" in data:
        return Bits(tuple(_listed(data["clbits"])))
    if "value" in data:
        return Constant(require_integer("a condition's constant", data["value"]))
    return Operation(data["operator"], _decode_condition(data["left"]), _decode_condition(data["right"]))
