"""What the page's script needs to draw the timeline: places in the axis' unit, and heights in inches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from kpo_backend.plotting.layout.lanes import LaneLayout, badge, item_color, item_labels, item_words, lay_out
from kpo_backend.plotting.layout.scene import Placed, Scene
from kpo_backend.plotting.layout.time_axis import TimeAxis, clock_stretches
from kpo_backend.plotting.layout.time_units import TimeUnit
from kpo_backend.plotting.page.table import block_names
from kpo_backend.plotting.page.waveforms import waveform_data
from kpo_backend.plotting.style import FLIPPED_FRAME, tint
from kpo_backend.pulses.labels import format_infidelity, gate_label
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.conditions import Registers, bit_name
from kpo_backend.pulses.schedule.instructions import Barrier, Flip, Instruction, Measure, Play
from kpo_backend.pulses.schedule.outline import instruction_name
from kpo_backend.pulses.schedule.table import instruction_row

_MOST_NAMED = 8


def timeline_data(
    schedule: Schedule, scene: Scene, ordered: Sequence[Placed], axis: TimeAxis, unit: TimeUnit
) -> dict[str, Any]:
    """`ordered` has the scene's instructions in the order of the table's rows."""

    def span(start: float, end: float) -> dict[str, float]:
        left, right = (axis.place((start, end)) * unit.per_second).tolist()
        return {"start": left, "end": right}

    # The headings of blocks stand with the axis, and take no room among the lanes.
    layout = lay_out(replace(scene, blocks=[]))
    numbers = {id(each.item): number for number, each in enumerate(ordered)}
    names = block_names(scene)
    # Where there is not room for every heading, those with a condition come first.
    blocks = sorted(scene.blocks, key=lambda block: block.heading.startswith("for"))
    return {
        "window": list(span(*scene.window).values()),
        "height": layout.height,
        "clock": _clock(scene, axis, unit),
        "items": [
            span(each.item.start, each.item.end)
            | _looks(each.item, layout, scene.registers)
            | {"title": _title(each.item), "details": _details(schedule, each, names[each.origin], unit)}
            for each in ordered
        ],
        "gates": [
            {"oscillator": index, "top": top, "bottom": bottom, "group": layout.groups[index]}
            for index, (top, bottom) in layout.gates.items()
        ],
        "flippedColor": FLIPPED_FRAME,
        "flipped": [
            span(start, end) | dict(zip(("top", "bottom"), layout.frame(index), strict=True))
            for index, start, end in scene.flipped
        ],
        "blocks": [
            span(each.start, each.end) | {"heading": each.heading, "depth": each.depth} for each in blocks
        ],
        "waits": [
            span(start, end) | {"text": f"⋯ {unit.time(end - start)} ⋯"} for start, end in axis.shortened
        ],
        "stretches": [
            span(start, end) | {"clock": (start - origin) * unit.per_second}
            for start, end, origin in clock_stretches(scene, axis)
        ],
        **waveform_data(scene, layout, unit, numbers),
    }


def _clock(scene: Scene, axis: TimeAxis, unit: TimeUnit) -> dict[str, Any]:
    """How to read the time at a place: the axis' knots, and the spans that each have a clock of their own."""
    scale = unit.per_second
    return {
        "places": (axis.places * scale).tolist(),
        "times": (axis.times * scale).tolist(),
        "origins": [{"start": start * scale, "end": end * scale} for start, end in scene.segments],
        "label": unit.symbol,
        "prefix": "KT " if unit.kerr_hz else "",
        "suffix": "" if unit.kerr_hz else f" {unit.symbol}",
        "decimals": unit.decimals,
    }


def _looks(item: Instruction, layout: LaneLayout, registers: Registers) -> dict[str, Any]:
    color = item_color(item)
    looks: dict[str, Any] = {"oscillators": item.oscillators, "color": color}
    if not item.duration:
        return looks | {
            "kind": "barrier" if isinstance(item, Barrier) else "mark",
            "badge": badge(item, registers),
        }
    is_pulse = isinstance(item, Play)
    # The wordings on its first oscillator, and on the others if they differ.
    wordings = dict.fromkeys(_wordings(item, registers, is_first) for is_first in (True, False))
    looks |= {"kind": "pulse" if is_pulse else "box", "fill": tint(color, 0.28 if is_pulse else 0.1)}
    return looks | {"labels": list(wordings), "link": next((span for _, span in layout.links([item])), None)}


def _wordings(item: Instruction, registers: Registers, is_first: bool) -> tuple[str, ...]:
    """From the longest to the shortest."""
    name, value = item_words(item, registers, is_first)
    marks = [value] if isinstance(item, Play) and item.angle is None and value else []
    return (*item_labels(item, registers, is_first), *(marks or [name]))


def _title(item: Instruction) -> str:
    name = gate_label(item.pulse.gate, item.angle) if isinstance(item, Play) else instruction_name(item)
    if isinstance(item, Play) and item.pulse.gate and item.pulse.is_directed:
        return f"{name} from q{item.oscillators[0]} to q{item.oscillators[1]}"
    shown = ", ".join(f"q{index}" for index in item.oscillators[:_MOST_NAMED])
    return f"{name} on {shown}" + " …" * (len(item.oscillators) > _MOST_NAMED)


def _details(schedule: Schedule, placed: Placed, block: str, unit: TimeUnit) -> list[str]:
    item = placed.item
    lines = [f"start {unit.time(item.start - placed.origin)}" + f" (▸ {block})" * bool(block)]
    if item.duration:
        lines.append(f"duration {unit.time(item.duration)}")
    if isinstance(item, Measure):
        lines.append(f"into {bit_name(item.clbit, schedule.registers)}")
    if isinstance(item, Flip):
        lines.append("a frame flip: no pulse, no error")
    if isinstance(item, Play):
        peak, pulse = instruction_row(schedule.device, item)["peak_amplitude_hz"] or 0.0, item.pulse
        lines += [] if pulse.scale is None else [f"λ = {pulse.scale:.4f}"]
        lines += [
            f"peak {unit.amplitude(peak)}" + " over all its channels" * (len(pulse.channels) > 1),
            f"infidelity {format_infidelity(pulse.infidelity, pulse.interpolated)}",
            f"{pulse.method}, {pulse.origin}",
        ]
        channels = [each.on(item.oscillators) for each in pulse.channels]
        if negated := [str(each) for each in channels if each.sign_under(placed.flipped) < 0]:
            lines.append(f"the flipped frame negates {', '.join(negated)}")
    return lines
