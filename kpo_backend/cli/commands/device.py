"""`kpo device`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from kpo_backend.cli.common.options import (
    SETS,
    AsJson,
    DeviceOptions,
    NativeCX,
    Scheduler,
    argument,
    integer_option,
    option,
    output_option,
    refuse_unused,
    switch,
)
from kpo_backend.cli.common.output import (
    FIGURE_SUFFIXES,
    check_output,
    print_result,
    tell_written,
    write_figure,
)
from kpo_backend.errors import KPOError

_DEVICE_SUFFIXES = (".toml", ".json")


def device(
    file: Annotated[Path | None, argument("FILE", "A device file, TOML or JSON.")] = None,
    *,
    budget: Annotated[
        bool, switch("--budget", "Also find each gate's best duration, and split its error by cause.")
    ] = False,
    pulses: Annotated[str | None, option("SET", f"For the budget: {SETS}.", "--pulses", "--method")] = None,
    native_cx: NativeCX = False,
    scan: Annotated[bool, switch("--scan", "Also list the flip times against cat size or detuning.")] = False,
    over: Annotated[
        str | None,
        option("WHAT", "For the scan: mean-photons (the default) or detuning, or like detuning=0:40MHz:81."),
    ] = None,
    qubit: Annotated[int | None, integer_option("For the scan: the oscillator; 0 by default.")] = None,
    output: Annotated[
        Path | None,
        output_option("Save the device as .toml or .json, or draw the budget or scan as .png, .svg or .pdf."),
    ] = None,
    as_json: AsJson = False,
    hardware: DeviceOptions,
    scheduler: Scheduler = None,
) -> None:
    """Print what follows from a device file.

    The energy gap and the flip times make a slip of a unit show.
    """
    from kpo_backend.analysis.device_summary import summarize_device
    from kpo_backend.cli.common.devices import device_from, executor_at

    if (file is None) == (hardware.device is None):
        raise KPOError("give one device file, as in 'kpo device lab.toml'")
    if not budget:
        refuse_unused({"pulses": pulses, "native_cx": native_cx}, "without --budget")
    if not scan:
        refuse_unused({"over": over, "qubit": qubit}, "without --scan")
    if not (budget or scan):
        refuse_unused({"scheduler": scheduler}, "without --budget or --scan")
    hardware = replace(hardware, device=file or hardware.device)
    check_output(output, _DEVICE_SUFFIXES + FIGURE_SUFFIXES * (budget or scan), hardware.device)
    is_figure = output is not None and output.suffix.lower() not in _DEVICE_SUFFIXES
    if is_figure and budget and scan:
        raise KPOError("--output holds one figure; draw --budget and --scan in separate runs")
    described = device_from(hardware, 1)
    summary = summarize_device(described)
    text, data = str(summary), summary.to_dict()
    with executor_at(scheduler) as executor:
        if scan:
            from kpo_backend.cli.tasks.lifetimes import scan_over

            lifetimes = scan_over(described, over, qubit or 0, executor)
            text, data = f"{text}\n\n{lifetimes}", data | {"scan": lifetimes.to_dict()}
        if budget:
            from kpo_backend.analysis.device_budget import device_budget

            errors = device_budget(described, pulses or "sta", native_cx=native_cx, executor=executor)
            text, data = f"{text}\n\n{errors}", data | {"budget": errors.to_dict()}
    if output is not None and is_figure:
        from kpo_backend.plotting.budget import draw_budget

        write_figure(lifetimes.draw() if scan else draw_budget(errors), output)
    elif output is not None:
        described.save(output)
        tell_written(output)
    print_result(text, data, as_json)
