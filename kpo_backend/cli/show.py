"""`kpo show`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from kpo_backend.cli.options import (
    AsJson,
    CircuitFlags,
    Shot,
    Source,
    option,
    output_option,
    parsed_option,
    refuse_unused,
    switch,
)
from kpo_backend.cli.output import FIGURE_SUFFIXES, check_output, json_text, print_text, tell, tell_written
from kpo_backend.errors import KPOError, ResourceError

if TYPE_CHECKING:
    from kpo_backend.provider.profile import Profile
    from kpo_backend.pulses.schedule import Schedule
    from kpo_backend.simulation.evolution import Evolution

_SUFFIXES = (*FIGURE_SUFFIXES, ".html", ".gif")
# The most entangled oscillators that are followed in about a minute, without noise and with it.
_QUICK_WIDTH = {False: 7, True: 4}
# The most oscillators and pulses whose profile takes a few seconds.
_QUICK_PROFILE = 10, 400


def show(
    file: Source,
    *,
    output: Annotated[
        Path | None,
        output_option("A .png, .svg, .pdf, .html or .gif; by default FILE's name with .png, here."),
    ] = None,
    window: Annotated[Any, parsed_option("FROM:TO", "Only this span of time, like 20ns:80ns.")] = None,
    qubits: Annotated[
        Any,
        parsed_option(
            "QUBITS", "Only these oscillators' lanes, like 0,2 or 0-3, and on a page the states of up to 16."
        ),
    ] = None,
    unit: Annotated[str, option("UNIT", "Of the time axis: ns (the default), us or kt.")] = "ns",
    outcomes: Shot = None,
    states: Annotated[
        bool | None,
        switch(
            "--states/--no-states",
            "Simulate even a wide circuit, for a page with its first 16 oscillators' states; or never.",
        ),
    ] = None,
    profile: Annotated[
        bool | None,
        switch("--profile/--no-profile", "Give a page its error profile even for a large circuit; or never."),
    ] = None,
    follow: Annotated[
        Any,
        parsed_option(
            "QUBITS",
            "Simulate even a wide circuit, for a page with these oscillators' states beside the whole "
            "timeline, like 0,29.",
        ),
    ] = None,
    as_json: AsJson = False,
    setup: CircuitFlags,
) -> None:
    """Draw the pulses as a picture or an interactive page.

    It draws the schedule that `kpo run` would play. A .gif animates the Wigner functions. An .html page works
    offline, and its time cursor moves each oscillator's Wigner function and populations. Up to 10 oscillators
    and 400 pulses, it also has each step's part of the error, as in `kpo profile`.

    By default a page has those states if at most 7 oscillators interact, or 4 with noise. Control flow is
    drawn with every branch and no states, unless --outcomes picks a shot. A page without states says why.
    """
    from kpo_backend.cli.inputs import schedule_of
    from kpo_backend.plotting.page import write_page, write_view
    from kpo_backend.plotting.scene import time_unit
    from kpo_backend.simulation.evolution import simulate

    path = output or Path(f"{file.stem}.png")
    check_output(path, _SUFFIXES, file)
    suffix = path.suffix.lower()
    if suffix == ".gif":
        refuse_unused({"window": window, "no_states": states is False, "follow": follow}, "to an animation")
    elif suffix != ".html" or states is False:
        refuse_unused({"follow": follow}, "without states, which only an .html page has")
    if suffix == ".gif" and unit != "ns":
        tell("--unit has no effect on an animation")
    if states and suffix in FIGURE_SUFFIXES:
        tell("--states has no effect on a picture; write an .html page or a .gif to see them")
    if suffix != ".html":
        refuse_unused({"profile": profile}, "to a picture; kpo profile draws one")
    if qubits and follow and not set(follow) <= set(qubits):
        raise KPOError(f"--follow must be among --qubits, which lacks {min(set(follow) - set(qubits))}")
    schedule = schedule_of(file, setup)
    # A mistyped unit must not cost a simulation.
    time_unit(schedule.device, unit)
    view: dict[str, Any] = {"window": window, "qubits": qubits, "unit": unit}
    evolution = None
    if suffix == ".gif":
        evolution = simulate(schedule, schedule.device, outcomes=outcomes, qubits=qubits)
        evolution.save_animation(path)
    elif suffix == ".html":
        evolution, reason = _states(schedule, outcomes, states, follow, qubits)
        view["profile"] = "" if profile is False else _profile(schedule, insists=bool(profile))
        write_page(schedule, path, evolution, outcomes=outcomes, why_no_states=reason, **view)
        if reason and states is not False:
            tell(f"the page shows the timeline alone, with no states: {reason.replace('`', '')}")
    else:
        write_view(schedule if outcomes is None else schedule.resolve(outcomes), path, **view)
    tell_written(path)
    if as_json:
        print_text(json_text({"output": str(path), "simulated": evolution is not None}))


def _profile(schedule: "Schedule", *, insists: bool) -> "Profile | str":
    """The profile for a page, or else why there is none."""
    from kpo_backend.control.library import PulseLibrary
    from kpo_backend.provider.profile import profile_of
    from kpo_backend.simulation.timeline import active_oscillators

    is_large = (
        len(active_oscillators(schedule)) > _QUICK_PROFILE[0] or schedule.summary().pulses > _QUICK_PROFILE[1]
    )
    if is_large and not (insists or schedule.has_control_flow):
        return "so large a circuit takes long. `--profile` brings it"
    try:
        return profile_of(schedule, schedule.device, PulseLibrary(), seed=0)
    except KPOError as error:
        if insists:
            raise
        return str(error).partition(";")[0]


def _way_to_a_shot(schedule: "Schedule") -> str:
    """How to pick a shot, with the likeliest outcome if its key tells which way the shot went."""
    from kpo_backend.simulation.run import ideal_outcomes

    try:
        (bits,) = ideal_outcomes(schedule, shots=64).likeliest(1)
        schedule.resolve(key := format(bits, f"0{schedule.num_clbits}b"))
    except KPOError:
        return "`--outcomes` follows one shot, given the bit of each measurement in turn, with commas between"
    return f"`--outcomes {key}` follows the shot with that key of the counts"


def _states(
    schedule: "Schedule",
    outcomes: str | list[int] | None,
    wanted: bool | None,
    followed: Sequence[int] | None,
    shown: Sequence[int] | None,
) -> "tuple[Evolution | None, str | None]":
    """The evolution for a page, or else why there is none and which option brings it."""
    from kpo_backend.plotting.evolution import MAX_OSCILLATORS_SHOWN
    from kpo_backend.simulation.evolution import simulate
    from kpo_backend.simulation.timeline import active_oscillators, split_schedule

    if wanted is False:
        return None, "they were left out by `--no-states`"
    if schedule.has_control_flow and outcomes is None:
        return None, f"they differ from shot to shot. {_way_to_a_shot(schedule)}"
    shot = schedule if outcomes is None else schedule.resolve(outcomes)
    used = sorted({*active_oscillators(shot), *shot.final_layout})
    candidates = [index for index in used if shown is None or index in shown]
    if not (followed or candidates):
        return None, "the circuit uses none of these oscillators. `--qubits` picks others"
    is_picked = followed or (shown and len(shown) <= MAX_OSCILLATORS_SHOWN)
    if not (wanted or is_picked) and any(
        group.width > _QUICK_WIDTH[group.is_noisy] for group in split_schedule(shot, shot.device)
    ):
        fix = f"`--follow {candidates[0]},{candidates[-1]}` brings those of a few oscillators"
        return None, f"so wide a circuit takes long to simulate. {fix}"
    # One more than a page holds, so that it says that some are missing.
    recorded = (followed or candidates)[: MAX_OSCILLATORS_SHOWN + 1]
    try:
        return simulate(schedule, schedule.device, outcomes=outcomes, qubits=recorded), None
    except ResourceError as error:
        return None, f"{str(error).partition(';')[0]}. Only a narrower or shallower circuit can have them"
