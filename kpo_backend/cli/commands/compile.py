"""`kpo compile`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from kpo_backend.cli.common.options import AsJson, CircuitOptions, Source, output_option
from kpo_backend.cli.common.output import check_output, json_text, print_text, tell_written


def compile(
    file: Source,
    *,
    output: Annotated[Path | None, output_option("Save the schedule, as .json.")] = None,
    as_json: AsJson = False,
    setup: CircuitOptions,
) -> None:
    """Turn a circuit into pulses, and list them."""
    from kpo_backend.cli.common.schedules import schedule_of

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
