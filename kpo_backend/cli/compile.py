"""`kpo compile`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from kpo_backend.cli.options import AsJson, CircuitFlags, Source, output_option
from kpo_backend.cli.output import check_output, json_text, print_text, tell_written


def compile(
    file: Source,
    *,
    output: Annotated[
        Path | None, output_option("Save the schedule as .json, which goes wherever a circuit does.")
    ] = None,
    as_json: AsJson = False,
    setup: CircuitFlags,
) -> None:
    """Turn a circuit into pulses, and list them.

    Each row is one instruction: when it starts, how long it lasts, its oscillators, gate and angle, and for
    a pulse its peak amplitude and its infidelity without noise, marked with ~ if that was interpolated. The
    JSON has the rows as "instructions", with the totals and the oscillator where each qubit starts
    ("initial_layout") and ends ("final_layout").
    """
    from kpo_backend.cli.inputs import schedule_of

    check_output(output, [".json"], file, setup.hardware.device, setup.pulse_set.pulses)
    schedule = schedule_of(file, setup)
    if output is not None:
        schedule.save(output)
        tell_written(output)
    if not as_json:
        print_text(str(schedule))
        return
    labels = {name: getattr(schedule, name) for name in ("initial_layout", "final_layout", "phases_dropped")}
    totals = asdict(schedule.summary())
    print_text(json_text({"name": schedule.name, **totals, **labels, "instructions": schedule.table()}))
