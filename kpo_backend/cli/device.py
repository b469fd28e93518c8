"""`kpo device`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from kpo_backend.cli.options import (
    SETS,
    AsJson,
    DeviceFlags,
    NativeCX,
    Scheduler,
    argument,
    integer_option,
    option,
    output_option,
    refuse_unused,
    switch,
)
from kpo_backend.cli.output import FIGURE_SUFFIXES, check_output, print_result, tell_written, write_figure
from kpo_backend.errors import KPOError, require_integer

if TYPE_CHECKING:
    from kpo_backend import Device
    from kpo_backend.analysis.lifetimes import LifetimeScan

_DEVICE_SUFFIXES = (".toml", ".json")
_USUAL_POINTS = 41
_SCANS = "mean-photons, detuning, mean-photons=1:12:23 or detuning=0:40MHz:81"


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
        option(
            "WHAT",
            "For the scan: mean-photons (the default), from 1 to 16 in steps of 0.5; detuning, from 0 to 4K "
            "in steps of K/20; or either with its first and last value and the number of points, 41 if left "
            "out, like detuning=0:40MHz:81.",
        ),
    ] = None,
    qubit: Annotated[int | None, integer_option("For the scan: the oscillator; 0 by default.")] = None,
    output: Annotated[
        Path | None,
        output_option("Save the device as .toml or .json, or draw the budget or scan as .png, .svg or .pdf."),
    ] = None,
    as_json: AsJson = False,
    hardware: DeviceFlags,
    scheduler: Scheduler = None,
) -> None:
    """Print what follows from a device file.

    It echoes each oscillator's values with its energy gap and flip times, which make a slip of a unit show.
    The flip times are those in which ⟨Z⟩ and ⟨X⟩ of a waiting qubit decay to 1/e. --budget and --scan add to
    the JSON under "budget" and "scan", and --native-cx adds the CX to the budget.
    """
    from kpo_backend import summarize_device
    from kpo_backend.cli.inputs import device_from, executor_at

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
            lifetimes = _scan(described, over, qubit or 0, executor)
            text, data = f"{text}\n\n{lifetimes}", data | {"scan": lifetimes.to_dict()}
        if budget:
            from kpo_backend import device_budget

            errors = device_budget(described, pulses or "sta", native_cx=native_cx, executor=executor)
            text, data = f"{text}\n\n{errors}", data | {"budget": errors.to_dict()}
    if output is not None and is_figure:
        from kpo_backend.plotting.budget import draw_budget

        write_figure(lifetimes.draw() if scan else draw_budget(errors), output)
    elif output is not None:
        described.save(output)
        tell_written(output)
    print_result(text, data, as_json)


def _scan(device: "Device", over: str | None, qubit: int, executor: Any) -> "LifetimeScan":
    """The scan that `--over` asks for: NAME, or NAME=FIRST:LAST with an optional :POINTS."""
    from kpo_backend import scan_lifetimes
    from kpo_backend.model.units import normalised, parse_frequency, parse_number

    require_integer("--qubit", qubit, at_most=device.num_qubits - 1)
    name, sign, span = normalised("mean-photons" if over is None else over).partition("=")
    name = name.strip().lower().replace("_", "-")
    if name == "mean-photons":
        sizes = _points(span, parse_number) if sign else None
        return scan_lifetimes(device, mean_photons=sizes, qubit=qubit, executor=executor)
    if name != "detuning":
        raise KPOError(f"--over must be like {_SCANS}, got {over!r}")
    # The steps are fine, and meet the whole multiples of K, because the lifetime has narrow peaks there.
    usual = [step / 20 * device.oscillators[qubit].kerr_hz for step in range(81)]
    detunings = _points(span, parse_frequency) if sign else usual
    return scan_lifetimes(device, detuning_hz=detunings, qubit=qubit, executor=executor)


def _points(span: str, parse: Callable[[str, str], float]) -> list[float]:
    import numpy as np

    from kpo_backend.analysis.results import MOST_POINTS
    from kpo_backend.model.units import parse_number

    parts = [part.strip() for part in span.split(":")]
    if len(parts) not in (2, 3):
        raise KPOError(f"the range of --over is FIRST:LAST:POINTS, as in {_SCANS}, got {span!r}")
    first, last = (parse(part, "an end of --over") for part in parts[:2])
    count = parse_number(parts[2], "the number of points of --over") if parts[2:] else _USUAL_POINTS
    if count != int(count) or not 2 <= count <= MOST_POINTS:
        raise KPOError(f"--over takes a whole number of points from 2 to {MOST_POINTS}, got {count:g}")
    return np.linspace(first, last, int(count)).tolist()
