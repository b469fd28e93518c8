"""`kpo show`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from kpo_backend.cli.common.options import (
    AsJson,
    CompileOptions,
    DeviceOptions,
    PulseOptions,
    Scheduler,
    Source,
    option,
    output_option,
    switch,
)
from kpo_backend.cli.common.output import check_output, json_text, print_text, tell, tell_written
from kpo_backend.errors import ResourceError

if TYPE_CHECKING:
    from kpo_backend.pulses.schedule import Schedule
    from kpo_backend.simulation.evolution import Evolution

_SUFFIXES = (".png", ".svg", ".pdf", ".html", ".gif")
# The most entangled oscillators that are followed in about a minute, without noise and with it.
_QUICK_WIDTH = {False: 7, True: 4}


def show(
    file: Source,
    *,
    output: Annotated[
        Path | None,
        output_option("A .png, .svg, .pdf, .html or .gif; by default FILE's name with .png, here."),
    ] = None,
    window: Annotated[str | None, option("FROM:TO", "Only this span of time, like 20ns:80ns.")] = None,
    qubits: Annotated[str | None, option("LIST", "Only these oscillators, like 0,2 or 0-3.")] = None,
    unit: Annotated[str, option("UNIT", "Of the time axis: ns (the default), us or kt.")] = "ns",
    outcomes: Annotated[str | None, option("BITS", "Follow the shot with this key of the counts.")] = None,
    states: Annotated[
        bool | None, switch("--states/--no-states", "Simulate for a page; by default if that is quick.")
    ] = None,
    as_json: AsJson = False,
    hardware: DeviceOptions,
    pulse_set: PulseOptions,
    compiling: CompileOptions,
    scheduler: Scheduler = None,
) -> None:
    """Draw the pulses as a picture or an interactive page.

    An .html page works offline, and its time cursor moves each oscillator's Wigner function and
    populations. A circuit too wide to simulate gets the timeline alone. A .gif animates the Wigner functions.
    """
    from kpo_backend.cli.common.devices import executor_at, refuse_unused
    from kpo_backend.cli.common.schedules import load_schedule, on_device
    from kpo_backend.cli.common.values import parse_qubits, parse_window
    from kpo_backend.plotting.show import check_view_path, write_view
    from kpo_backend.simulation.evolution import simulate

    path = output or Path(f"{file.stem}.png")
    check_output(path, _SUFFIXES, file)
    suffix, span, chosen = path.suffix.lower(), parse_window(window), parse_qubits(qubits)
    if suffix == ".gif":
        refuse_unused({"window": window, "no_states": states is False}, "to an animation")
    else:
        check_view_path(path)
    with executor_at(scheduler) as executor:
        schedule = on_device(*load_schedule(file, hardware, pulse_set, compiling, executor))
    if suffix == ".gif":
        evolution: Evolution | None = simulate(schedule, schedule.device, outcomes=outcomes)
        evolution.save_animation(path, qubits=chosen)  # type: ignore[union-attr]
    else:
        evolution = _states(schedule, outcomes, states) if suffix == ".html" else None
        shown = schedule if evolution or outcomes is None else schedule.resolve(outcomes)
        write_view(shown, path, evolution, window=span, qubits=chosen, unit=unit)
    tell_written(path)
    if as_json:
        print_text(json_text({"output": str(path), "simulated": evolution is not None}))


def _states(schedule: "Schedule", outcomes: str | None, wanted: bool | None) -> "Evolution | None":
    """The evolution for a page, or None with the reason told."""
    from kpo_backend.simulation.evolution import simulate

    if wanted is False:
        return None
    if not wanted and _is_slow(schedule):
        tell("the page shows the timeline alone, since so wide a circuit is slow to follow; try --states")
        return None
    if schedule.has_control_flow and outcomes is None:
        tell("the page shows every branch and no states; follow one shot with --outcomes")
        return None
    try:
        return simulate(schedule, schedule.device, outcomes=outcomes)
    except ResourceError as error:
        tell(f"the page shows the timeline alone, because {str(error).partition(';')[0]}")
        return None


def _is_slow(schedule: "Schedule") -> bool:
    from kpo_backend.simulation.program import split_schedule

    return any(
        group.width > _QUICK_WIDTH[group.is_noisy] for group in split_schedule(schedule, schedule.device)
    )
