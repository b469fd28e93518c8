"""`kpo reproduce`."""

from pathlib import Path
from typing import Annotated

from kpo_backend.cli.options import (
    AsJson,
    DeviceFlags,
    Scheduler,
    option,
    output_option,
    parsed_option,
    switch,
)
from kpo_backend.cli.output import print_result, tell_written


def reproduce(
    output: Annotated[Path, output_option("Where all goes; 'reproduction' by default.", "FOLDER")] = Path(
        "reproduction"
    ),
    quick: Annotated[bool, switch("--quick", "Coarser grids and shorter searches.")] = False,
    mean_photons: Annotated[float | None, parsed_option("NUMBER", "α²; the paper's 4 by default.")] = None,
    device: Annotated[
        Path | None, option("FILE", "Take α² alone from this device's first oscillator.", "--device", "-d")
    ] = None,
    as_json: AsJson = False,
    scheduler: Scheduler = None,
) -> None:
    """Compute the results of Kanao and Goto's paper afresh.

    It writes figures, their data, and a report with the paper's numbers beside ours. After an
    interruption, the same command goes on where it stopped.
    """
    from kpo_backend.cli.inputs import device_from, executor_at
    from kpo_backend.plotting import paper

    first = device_from(DeviceFlags(device, mean_photons), 1).oscillators[0]
    with executor_at(scheduler) as executor:
        result = paper.reproduce(output, quick=quick, mean_photons=first.mean_photons, executor=executor)
    tell_written(result.report)
    print_result(result, result.to_dict(), as_json)
