"""One HTML page with everything in it: the data, the script that draws it, and Plotly."""

import json
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from string import Template

from kpo_backend.errors import KPOError
from kpo_backend.plotting.evolution import MAX_OSCILLATORS_SHOWN
from kpo_backend.plotting.layout.lanes import legend_entries
from kpo_backend.plotting.layout.scene import Scene, Span, build_scene, caption
from kpo_backend.plotting.layout.time_axis import time_axis
from kpo_backend.plotting.layout.time_units import time_unit
from kpo_backend.plotting.page.states import state_data
from kpo_backend.plotting.page.timeline import timeline_data
from kpo_backend.plotting.style import FLIPPED_FRAME, tint
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.table import schedule_table
from kpo_backend.simulation.evolution import Evolution
from kpo_backend.support.tables import printable

_MOST_TABLE_LINES = 5000
_FEWEST_FAITHFUL_POINTS = 65


def plotly_script() -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError as error:
        raise KPOError(
            "an HTML page needs Plotly; install the extra with pip install '.[html]' in the project's "
            "folder, or write a .png, .svg or .pdf"
        ) from error
    return get_plotlyjs()


def page_html(
    schedule: Schedule,
    evolution: Evolution | None = None,
    *,
    window: Span | None = None,
    qubits: Iterable[int] | None = None,
    unit: str = "ns",
) -> str:
    """With control flow and an `evolution`, the page shows the one shot that was followed."""
    library, remarks = plotly_script(), []
    if evolution is None:
        remarks.append("The oscillators were not simulated, so this page shows the timeline alone.")
    elif schedule.has_control_flow:
        remarks.append("This is one shot of a schedule with control flow.")
        schedule = evolution.schedule
    elif schedule.instructions != evolution.schedule.instructions:
        raise KPOError(
            "the evolution is that of another schedule; give evolution.schedule, or simulate this one"
        )
    scale, scene = time_unit(schedule.device, unit), build_scene(schedule, window, qubits)
    if any(len(curve.times) < _FEWEST_FAITHFUL_POINTS for curve in scene.curves):
        remarks.append("With so many pulses the waveforms are coarse; choose a window to see them in full.")
    lanes = {lane.oscillator for lane in scene.lanes}
    followed = [index for index in evolution.oscillators if index in lanes] if evolution else []
    if len(followed) > MAX_OSCILLATORS_SHOWN:
        remarks.append(f"States are shown for the first {MAX_OSCILLATORS_SHOWN} oscillators.")
        followed = followed[:MAX_OSCILLATORS_SHOWN]
    axis = time_axis(scene)
    data = {
        "timeline": timeline_data(schedule, scene, axis, scale),
        "states": state_data(evolution, followed, axis, scale) if evolution and followed else None,
    }
    name = printable(schedule.name) or "Schedule"
    table = schedule_table(
        "Instructions", schedule.device, schedule.body, schedule.registers, schedule.summary()
    )
    return Template(_asset("page.html")).substitute(
        name=escape(name),
        caption=escape(caption(schedule, scene, scale)),
        remarks=" ".join(remarks),
        legend=_legend(scene),
        table=table.html(_MOST_TABLE_LINES),
        style=_asset("page.css"),
        # With no "<" in it, nothing in the data can end its element.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        library=library,
        script=_asset("page.js"),
    )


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
