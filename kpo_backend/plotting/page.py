"""A schedule written as one HTML page that works offline, or as a picture."""

import heapq
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

import numpy as np

from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.device.electronics import electronics_text
from kpo_backend.model.device.oscillator import OSCILLATOR_COLUMNS
from kpo_backend.plotting.evolution import MAX_OSCILLATORS_SHOWN
from kpo_backend.plotting.page_data import Row, page_data
from kpo_backend.plotting.profile import hex_colors
from kpo_backend.plotting.scene import Scene, Span, build_scene, caption, time_unit
from kpo_backend.plotting.style import FLIPPED_FRAME, IMAGE_SUFFIXES, save_figure, tint
from kpo_backend.plotting.timeline import draw_schedule
from kpo_backend.plotting.timeline_layout import axis_title, legend_entries
from kpo_backend.pulses.gates import coupling_notes
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import Outcomes, bit_name
from kpo_backend.pulses.schedule.instructions import Play, Segment
from kpo_backend.pulses.schedule.table import by_start, given_name, table_notes
from kpo_backend.simulation.evolution import Evolution
from kpo_backend.simulation.waits import Wait, idling
from kpo_backend.support.files import PathLike, write_text
from kpo_backend.support.tables import html_text

if TYPE_CHECKING:
    from kpo_backend.plotting.profile import Profiled

# The scripts share one scope, and each may use those before it as it loads.
_SCRIPTS = ("view.js", "timeline.js", "controls.js", "panes.js")
_CODE, _AS_CODE = re.compile("`(.*?)`"), r"<code>\1</code>"
_POINTS_IN_ALL, _FEWEST_FAITHFUL_POINTS = 1_000_000, 65

_OF_THE_DEVICE = ("K/2π", "α²", "detuning")
# Every other column of the device's table is noise, so that a new kind is never left unsaid.
_NOT_NOISE = (*_OF_THE_DEVICE, "readout", "reset", "frequency")
_MOST_VALUES, _MOST_OUTCOMES = 3, 12


def write_view(
    schedule: Schedule,
    path: PathLike,
    *,
    window: Span | None = None,
    qubits: Iterable[int] | None = None,
    unit: str = "ns",
) -> None:
    """Write the timeline as PNG, SVG or PDF, or as an HTML page that works offline."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*IMAGE_SUFFIXES, ".html"):
        raise KPOError(f"a view's name must end in {', '.join(IMAGE_SUFFIXES)} or .html, got {str(path)!r}")
    if suffix == ".html":
        write_page(schedule, path, None, window=window, qubits=qubits, unit=unit)
    else:
        save_figure(draw_schedule(schedule, window=window, qubits=qubits, unit=unit), path)


def write_page(
    schedule: Schedule,
    path: PathLike,
    evolution: Evolution | None,
    *,
    window: Span | None = None,
    qubits: Iterable[int] | None = None,
    unit: str = "ns",
    outcomes: Outcomes | None = None,
    why_no_states: str | None = None,
    profile: "Profiled | str" = "",
) -> None:
    """Write the page. With an `evolution`, its cursor moves the states. `profile` may say why there is none.

    With control flow, the page shows the shot that `evolution` followed, or that of `outcomes`.
    """
    if Path(path).suffix.lower() != ".html":
        raise KPOError(f"a page's name must end in .html, got {str(path)!r}")
    if evolution is None:
        why_no_states = why_no_states or _why_save_view_has_no_states(schedule)
        schedule = schedule if outcomes is None else schedule.resolve(outcomes)
    elif schedule.has_control_flow:
        schedule = evolution.schedule
    elif schedule.instructions != evolution.schedule.instructions:
        raise KPOError(
            "the evolution is that of another schedule; give evolution.schedule, or simulate this one"
        )
    steps = [] if isinstance(profile, str) else profile.table()[:-1]
    scale = time_unit(schedule.device, unit)
    scene = build_scene(_with_waits(schedule, steps), window, qubits, _POINTS_IN_ALL)
    lanes = {lane.oscillator for lane in scene.lanes}
    followed = [index for index in evolution.oscillators if index in lanes] if evolution else []
    remarks = list(_remarks(schedule, scene, followed, why_no_states))
    data = page_data(schedule, scene, scale, evolution, followed[:MAX_OSCILLATORS_SHOWN], steps)
    named = _facts(schedule, evolution, outcomes)
    if not isinstance(profile, str):
        causes, remainder = profile.text_table().notes[0], profile.table()[-1]["error"]
        named["Profile"] = f"{profile.headline}. {causes}; remainder {remainder:.1e}"
    elif profile:
        remarks.append(f"It has no error profile: {profile}.")
    if skipped := data["states"] and data["states"]["skipped"]:
        remarks.append(
            f"States are sampled, so the cursor skips {skipped} of the {len(scene.plays)} pulses. "
            "N and P select every one, and a narrower window has more states."
        )
    if "," in (clock := axis_title(scene, scale)):
        named["Axis"] = clock
    page = Template(_asset("page.html")).substitute(
        name=html_text(given_name(schedule.name) or "Schedule"),
        caption=html_text(caption(schedule, scene, scale)),
        facts="".join(
            f"<div><dt>{name}</dt><dd>{html_text(text)}</dd></div>" for name, text in named.items()
        ),
        remarks="".join(f"<li>{_CODE.sub(_AS_CODE, html_text(remark))}</li>" for remark in remarks),
        legend=_legend(scene, steps),
        notes="<br>".join(map(html_text, table_notes(schedule.body, schedule.summary(), scale.time))),
        style=_asset("page.css"),
        # With no "<" in it, nothing in the data can end its element.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        script="\n".join(['"use strict";', *map(_asset, _SCRIPTS)]),
    )
    write_text(path, page)


def _with_waits(schedule: Schedule, steps: list[Row]) -> Schedule:
    """The schedule with the waits of a profile among its instructions."""
    oscillators = schedule.device.oscillators
    waits = [
        Wait(row["start"], row["duration"], row["qubits"], gap)
        for row in sorted(steps, key=lambda row: row["start"])
        if row["gate"] == "wait" and (gap := idling(oscillators[row["qubits"][0]], row["duration"]))
    ]
    if not waits:
        return schedule
    items = heapq.merge(by_start(schedule.instructions), waits, key=lambda item: item.start)
    return replace(schedule, body=(Segment(tuple(items), schedule.duration),))


def _why_save_view_has_no_states(schedule: Schedule) -> str:
    if schedule.has_control_flow:
        return (
            "they differ from shot to shot. `backend.simulate(circuit, outcomes=key)` follows one shot, "
            "and its `save_page` shows them"
        )
    return "`save_view` simulates nothing. `backend.simulate(circuit).save_page(path)` shows them"


def _remarks(
    schedule: Schedule, scene: Scene, followed: list[int], why_no_states: str | None
) -> Iterator[str]:
    if not followed:
        why = why_no_states or "none of these oscillators was recorded. Give `simulate` the same `qubits`"
        yield f"This page shows the timeline alone, with no states: {why}."
    if len(followed) > MAX_OSCILLATORS_SHOWN:
        yield f"States are shown for the first {MAX_OSCILLATORS_SHOWN} oscillators. `qubits` picks others."
    if any(len(curve.times) < _FEWEST_FAITHFUL_POINTS for curve in scene.curves):
        yield "With so many pulses the waveforms are coarse; choose a window to see them in full."
    if any(play.pulse.from_vacuum for play in scene.plays):
        yield "A pump lane shows what is added to the steady pump, which a preparation cancels at its start."
    yield from coupling_notes(channel for play in scene.plays for channel in play.pulse.channels)


def _asset(name: str) -> str:
    return (files("kpo_backend.plotting") / "assets" / name).read_text(encoding="utf-8")


def _legend(scene: Scene, steps: list[Row]) -> str:
    gates, others = legend_entries(scene)
    swatches = {
        name: f"background:{tint(color, 0.4)};border:1px solid {color}" for name, color in gates.items()
    }
    swatches |= {name: f"height:0;border-top:2px solid {color}" for name, color in others.items()}
    if scene.flipped:
        swatches["flipped frame"] = f"background:{FLIPPED_FRAME}"
    if largest := max((abs(row["error"]) for row in steps), default=0):
        shades = ",".join(hex_colors(largest * np.array([-1, -0.2, 0, 0.2, 1])))
        swatches[f"error above each step, to ±{largest:.1e}"] = (
            f"width:48px;background:linear-gradient(90deg,{shades})"
        )
    return "".join(f'<span><i style="{style}"></i>{name}</span>' for name, style in swatches.items())


def _facts(schedule: Schedule, evolution: Evolution | None, outcomes: Outcomes | None) -> dict[str, str]:
    """The texts of the page's header by name. `outcomes` are those that resolved the schedule, if any."""
    device = evolution.device if evolution else schedule.device
    noise = _settings(device, (name for name in OSCILLATOR_COLUMNS if name not in _NOT_NOISE))
    return {
        "Device": _device(device),
        "Coupling": _coupling(device),
        "Qubits": _layout(schedule),
        "Pulses": _pulses(schedule),
        "Noise": ", ".join(noise) or "none",
        "Method": _method(evolution) if evolution else "not simulated",
        "Outcomes": _outcomes(schedule, evolution, outcomes),
    }


def _few(texts: Iterable[str], most: int, separator: str) -> str:
    listed = list(texts)
    return separator.join(listed[:most] + ["…"] * (len(listed) > most))


def _settings(device: Device, names: Iterable[str]) -> list[str]:
    """Each setting's values among the oscillators. One that is off in all of them is left out."""
    settings = []
    for name in names:
        cell = OSCILLATOR_COLUMNS[name]
        values = list(dict.fromkeys(map(cell, dict.fromkeys(device.oscillators))))
        if name in ("K/2π", "α²") or values != [cell(Oscillator())]:
            settings.append(f"{name} = {_few((value or 'none' for value in values), _MOST_VALUES, ' / ')}")
    return settings


def _device(device: Device) -> str:
    count = f"{device.num_qubits} oscillator{'s' * (device.num_qubits != 1)}"
    electronics = electronics_text(device.electronics)
    parts = [device.name, count, *_settings(device, _OF_THE_DEVICE)]
    return ", ".join(filter(None, parts)) + f"; electronics: {electronics}" * (electronics != "ideal")


def _pulses(schedule: Schedule) -> str:
    methods = Counter(item.pulse.method for item in schedule.all_instructions() if isinstance(item, Play))
    names = _few((name for name, _ in methods.most_common()), _MOST_VALUES, ", ") or "none"
    count = schedule.num_dropped_phases
    if not schedule.phases_dropped or count == 0:
        return names
    phases = f"{count} phase{'s' * (count > 1)}" if count else "any phases"
    return f"{names}, without {phases} that no measurement can see"


def _coupling(device: Device) -> str:
    count, pairs = device.num_qubits, sorted(map(sorted, device.couplings))
    if count > 2 and len(pairs) == math.comb(count, 2):
        return "every pair"
    is_line = count > 2 and pairs == [[index, index + 1] for index in range(count - 1)]
    return "a line, " * is_line + (_few((f"q{a}–q{b}" for a, b in pairs), _MOST_OUTCOMES, ", ") or "none")


def _layout(schedule: Schedule) -> str:
    places = enumerate(zip(schedule.initial_layout, schedule.final_layout, strict=True))
    moved = [
        f"qubit {qubit} " + (f"is on q{start}" if start == end else f"starts on q{start} and ends on q{end}")
        for qubit, (start, end) in places
        if (start, end) != (qubit, qubit)
    ]
    return _few(moved, _MOST_VALUES, "; ") or "each is on the lane of its own number"


def _method(evolution: Evolution) -> str:
    parts = [f"fock, {evolution.levels} levels"]
    if evolution.largest_bond:
        parts.append(f"matrix product state with bonds up to {evolution.largest_bond}")
    if evolution.trajectories:
        parts.append(f"mean of {evolution.trajectories} trajectories")
    return ", ".join([*parts, f"approximation error {evolution.approximation_error:.1e}"])


def _outcomes(schedule: Schedule, evolution: Evolution | None, key: Outcomes | None) -> str:
    if evolution is None:
        if key is not None:
            return f"the shot {key}"
        return "none followed" + "; every branch is drawn once" * schedule.has_control_flow
    followed = [
        f"{bit_name(measurement.clbit, schedule.registers)} = {bit}"
        for measurement, bit in zip(schedule.measurements, evolution.outcomes, strict=True)
        if bit is not None
    ]
    text = _few(followed, _MOST_OUTCOMES, ", ") or "none followed"
    if len(followed) < len(evolution.outcomes):
        text += f"; {'other' if followed else 'the'} measurements are averaged over, or ignored at the end"
    return text
