"""`kpo compile`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from kpo_backend.cli.common.options import (
    AsJson,
    CompileOptions,
    DeviceOptions,
    PulseOptions,
    Scheduler,
    Source,
    output_option,
)
from kpo_backend.cli.common.output import check_output, json_text, print_text, tell_written

if TYPE_CHECKING:
    from kpo_backend.pulses.schedule import Schedule


def compile(
    file: Source,
    *,
    output: Annotated[Path | None, output_option("Save the schedule, as .json.")] = None,
    as_json: AsJson = False,
    hardware: DeviceOptions,
    pulse_set: PulseOptions,
    compiling: CompileOptions,
    scheduler: Scheduler = None,
) -> None:
    """Turn a circuit into pulses, and list them."""
    from kpo_backend.cli.common.devices import executor_at
    from kpo_backend.cli.common.schedules import load_schedule, on_device

    check_output(output, [".json"], file, hardware.device, pulse_set.pulses)
    with executor_at(scheduler) as executor:
        schedule = on_device(*load_schedule(file, hardware, pulse_set, compiling, executor))
    if output is not None:
        schedule.save(output)
        tell_written(output)
    print_text(json_text(_schedule_data(schedule)) if as_json else str(schedule))


def _schedule_data(schedule: "Schedule") -> dict[str, Any]:
    return {
        "name": schedule.name,
        **asdict(schedule.summary()),
        "initial_layout": schedule.initial_layout,
        "final_layout": schedule.final_layout,
        "phases_dropped": schedule.phases_dropped,
        "instructions": schedule.table(),
    }
