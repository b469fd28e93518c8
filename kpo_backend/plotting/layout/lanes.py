"""Where each lane of a timeline lies, and what an instruction is called in it."""

from collections.abc import Iterable
from dataclasses import dataclass

from kpo_backend.model.channels import Channel
from kpo_backend.model.units import format_angle, format_time
from kpo_backend.plotting.layout.scene import Curve, Scene, Span
from kpo_backend.plotting.style import GATE_COLORS, INK, MUTED, PALETTE
from kpo_backend.pulses.controls import Role
from kpo_backend.pulses.labels import gate_title
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.conditions import Registers, bit_name
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Play, Reset
from kpo_backend.pulses.schedule.outline import instruction_name

# Heights in inches.
BLOCK_HEADING = 0.2
_BADGES, _GATES, _CHANNEL, _BETWEEN_LANES, _BETWEEN_OSCILLATORS = 0.19, 0.36, 0.44, 0.05, 0.05

_ASSISTING = "#9AA5B1"


@dataclass(frozen=True)
class LaneLayout:
    """Spans from top to bottom, in inches below the top of the timeline."""

    gates: dict[int, Span]
    channels: dict[Channel, Span]
    groups: dict[int, Span]
    top: float
    height: float

    def frame(self, oscillator: int) -> Span:
        """The band behind an oscillator's gates that shows its frame."""
        return self.groups[oscillator][0], self.gates[oscillator][1] + _BETWEEN_LANES

    def links(self, items: Iterable[Instruction]) -> list[tuple[Play, Span]]:
        """Each pulse on a pair that is shown, with the span between its two boxes."""
        return [
            (item, (self.gates[min(item.oscillators)][1], self.gates[max(item.oscillators)][0]))
            for item in items
            if isinstance(item, Play) and sum(index in self.gates for index in item.oscillators) == 2
        ]

    def is_first(self, item: Instruction, lane: Span) -> bool:
        """Whether this lane of gates is that of the instruction's first oscillator."""
        return self.gates.get(item.oscillators[0]) == lane

    def heights(self, curve: Curve, scene: Scene) -> tuple[float, float]:
        """Where the curve's zero lies, and the inches for each hertz."""
        top, bottom = self.channels[curve.channel]
        return (top + bottom) / 2, (top - bottom) / 2 / (scene.peaks[curve.channel.kind] or 1.0)


def lay_out(scene: Scene) -> LaneLayout:
    gates, channels, groups = {}, {}, {}
    top = depth = BLOCK_HEADING * max((block.depth + 1 for block in scene.blocks), default=0)
    for oscillator, channel in scene.lanes:
        if channel is None:
            gates[oscillator] = (depth + _BADGES, depth + _BADGES + _GATES)
            bottom = gates[oscillator][1]
        else:
            bottom += _BETWEEN_LANES + _CHANNEL
            channels[channel] = (bottom - _CHANNEL, bottom)
        depth = bottom + _BETWEEN_OSCILLATORS
        groups[oscillator] = (gates[oscillator][0] - _BADGES, depth)
    return LaneLayout(gates, channels, groups, top, depth)


def item_color(item: Instruction) -> str:
    if isinstance(item, Play):
        return GATE_COLORS[instruction_name(item)]
    return {Flip: PALETTE[4], Measure: INK, Reset: PALETTE[6]}.get(type(item), MUTED)


def role_color(pulse: Pulse, role: Role) -> str:
    own = GATE_COLORS[pulse.gate or "pulse"]
    return {"counter term": INK, "assisting control": _ASSISTING}.get(role, own)


def curve_color(curve: Curve) -> str:
    return role_color(curve.play.pulse, curve.role)


def item_words(item: Instruction, registers: Registers, is_first: bool = True) -> tuple[str, str]:
    """Its name, and its angle, bit or duration. A CX marks its first oscillator as the control."""
    name = instruction_name(item)
    if isinstance(item, Play) and item.pulse.gate and item.pulse.is_directed:
        return gate_title(name), "●" if is_first else "⊕"
    if isinstance(item, Play):
        title = gate_title(name) if item.pulse.gate else name
        return title, "" if item.angle is None else format_angle(item.angle)
    if isinstance(item, Measure):
        return name, bit_name(item.clbit, registers)
    return name, format_time(item.duration)


def item_labels(item: Instruction, registers: Registers, is_first: bool = True) -> tuple[str, str]:
    """Those words on one line, and on two."""
    name, value = item_words(item, registers, is_first)
    across = f"{name}({value})" if isinstance(item, Play) and item.angle is not None else f"{name} {value}"
    return across.strip(), f"{name}\n{value}".strip()


def badge(item: Instruction, registers: Registers = ()) -> str:
    """The mark of a flip, or of a measurement or reset that takes no time. Others have none."""
    if item.duration:
        return ""
    if isinstance(item, Measure):
        return f"M→{bit_name(item.clbit, registers)}"
    return {Flip: "X", Reset: "|0⟩"}.get(type(item), "")


def legend_entries(scene: Scene) -> tuple[dict[str, str], dict[str, str]]:
    """The colours of the gate pulses that it plays, and of their other controls, by name."""
    played = {instruction_name(play) for play in scene.plays}
    gates = {
        "own pulse" if name == "pulse" else f"{gate_title(name)} pulse": color
        for name, color in GATE_COLORS.items()
        if name in played
    }
    others: dict[str, str] = {}
    for curve in scene.curves:
        if curve.role != "gate pulse":
            others[curve.role] = curve_color(curve)
        elif curve.quadrature == "imag":
            others["Q, unfilled"] = curve_color(curve)
    return gates, others
