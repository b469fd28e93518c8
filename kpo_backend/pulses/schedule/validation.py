"""The rules that a schedule keeps, checked whenever one is saved or loaded."""

import math
from collections.abc import Iterable, Sequence

from kpo_backend.errors import KPOError, located, require_choice, require_integer, require_number
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_time
from kpo_backend.pulses.schedule.conditions import Bits, Condition, Operation
from kpo_backend.pulses.schedule.control_flow import Body, Branch, ForLoop, LoopExit, WhileLoop
from kpo_backend.pulses.schedule.instructions import Barrier, Delay, Flip, Instruction, Measure, Play, Segment

MAX_CLBITS = 1_000_000


def check_labels(
    device: Device, num_clbits: int, registers: Iterable[tuple[str, int]], layouts: Iterable[Sequence[int]]
) -> None:
    require_integer("num_clbits", num_clbits, at_most=MAX_CLBITS)
    for name, size in registers:
        require_integer(f"the size of register {name!r}", size, at_most=num_clbits)
    for layout in layouts:
        _check_oscillators(device, layout, "a layout")


def check_body(device: Device, body: Body, num_clbits: int, *, in_loop: bool = False) -> None:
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
