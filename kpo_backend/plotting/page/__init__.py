"""One HTML page with everything in it: the data, and the script that draws it."""

import json
import re
from collections.abc import Iterable, Iterator
from importlib.resources import files
from string import Template

from kpo_backend.errors import KPOError
from kpo_backend.plotting.evolution import MAX_OSCILLATORS_SHOWN
from kpo_backend.plotting.layout.lanes import legend_entries
from kpo_backend.plotting.layout.scene import Scene, Span, build_scene, caption
from kpo_backend.plotting.layout.time_axis import axis_title, time_axis
from kpo_backend.plotting.layout.time_units import time_unit
from kpo_backend.plotting.page.header import facts
from kpo_backend.plotting.page.states import state_data
from kpo_backend.plotting.page.table import in_table_order, table_data
from kpo_backend.plotting.page.timeline import timeline_data
from kpo_backend.plotting.style import FLIPPED_FRAME, tint
from kpo_backend.pulses.labels import coupling_notes
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.outline import given_name
from kpo_backend.pulses.schedule.shot import Outcomes
from kpo_backend.pulses.schedule.table import table_notes
from kpo_backend.simulation.evolution import Evolution
from kpo_backend.support.tables import html_text

# They share one scope, and each may use those before it as it loads.
_SCRIPTS = "data view axis waveforms lanes details pointer controls table states main"
_CODE, _AS_CODE = re.compile("`(.*?)`"), r"<code>\1</code>"
_POINTS_IN_ALL, _FEWEST_FAITHFUL_POINTS = 1_000_000, 65


def page_html(
    schedule: Schedule,
    evolution: Evolution | None = None,
    *,
    window: Span | None = None,
    qubits: Iterable[int] | None = None,
    unit: str = "ns",
    outcomes: Outcomes | None = None,
    why_no_states: str | None = None,
) -> str:
    """With control flow, the page shows the shot that `evolution` followed, or that of `outcomes`."""
    if evolution is None:
        why_no_states = why_no_states or _why_save_view_has_no_states(schedule)
        schedule = schedule if outcomes is None else schedule.resolve(outcomes)
    elif schedule.has_control_flow:
        schedule = evolution.schedule
    elif schedule.instructions != evolution.schedule.instructions:
        raise KPOError(
            "the evolution is that of another schedule; give evolution.schedule, or simulate this one"
        )
    scale, scene = time_unit(schedule.device, unit), build_scene(schedule, window, qubits, _POINTS_IN_ALL)
    lanes = {lane.oscillator for lane in scene.lanes}
    followed = [index for index in evolution.oscillators if index in lanes] if evolution else []
    remarks = list(_remarks(schedule, scene, followed, why_no_states))
    followed, axis, ordered = followed[:MAX_OSCILLATORS_SHOWN], time_axis(scene), in_table_order(scene)
    data = {
        "timeline": timeline_data(schedule, scene, ordered, axis, scale),
        "table": table_data(schedule, scene, ordered, scale),
        "states": state_data(evolution, followed, axis, scale) if evolution and followed else None,
    }
    named = facts(schedule, evolution, outcomes)
    if "," in (clock := axis_title(scene, scale)):
        named["Axis"] = clock
    return Template(_asset("page.html")).substitute(
        name=html_text(given_name(schedule.name) or "Schedule"),
        caption=html_text(caption(schedule, scene, scale)),
        facts="".join(
            f"<div><dt>{name}</dt><dd>{html_text(text)}</dd></div>" for name, text in named.items()
        ),
        remarks="".join(f"<li>{_CODE.sub(_AS_CODE, html_text(remark))}</li>" for remark in remarks),
        legend=_legend(scene),
        notes="<br>".join(map(html_text, table_notes(schedule.body, schedule.summary(), scale.time))),
        style=_asset("page.css"),
        # With no "<" in it, nothing in the data can end its element.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        script="\n".join(['"use strict";', *(_asset(f"script/{name}.js") for name in _SCRIPTS.split())]),
    )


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
    return (files("kpo_backend.plotting.page") / "assets" / name).read_text(encoding="utf-8")


def _legend(scene: Scene) -> str:
    gates, others = legend_entries(scene)
    swatches = {
        name: f"background:{tint(color, 0.4)};border:1px solid {color}" for name, color in gates.items()
    }
    swatches |= {name: f"height:0;border-top:2px solid {color}" for name, color in others.items()}
    if scene.flipped:
        swatches["flipped frame"] = f"background:{FLIPPED_FRAME}"
    return "".join(f'<span><i style="{style}"></i>{name}</span>' for name, style in swatches.items())
