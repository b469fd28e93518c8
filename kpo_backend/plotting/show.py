"""A schedule written as a picture or as a page, by the file's suffix."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from kpo_backend.errors import KPOError
from kpo_backend.plotting.layout.scene import Span
from kpo_backend.plotting.page import page_html
from kpo_backend.plotting.style import IMAGE_SUFFIXES, save_figure
from kpo_backend.plotting.timeline import draw_schedule
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.evolution import Evolution
from kpo_backend.support.atomic import PathLike, write_text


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


def write_page(schedule: Schedule, path: PathLike, evolution: Evolution | None, **view: Any) -> None:
    """Write a page, with any option of `page_html`. With an `evolution`, its cursor moves the states."""
    if Path(path).suffix.lower() != ".html":
        raise KPOError(f"a page's name must end in .html, got {str(path)!r}")
    write_text(path, page_html(schedule, evolution, **view))
