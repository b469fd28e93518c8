"""`kpo calibrate`."""

from pathlib import Path
from typing import Annotated

from kpo_backend.cli.common.gate_options import GateOptions
from kpo_backend.cli.common.options import (
    SETS,
    AsJson,
    DeviceOptions,
    NativeCX,
    Scheduler,
    argument,
    given,
    option,
    output_option,
    refuse_unused,
    switch,
)
from kpo_backend.errors import KPOError


def calibrate(
    gate: Annotated[
        str | None, argument("GATE", "rz, rx, rzz, cx or prepare. Without one, a whole set.")
    ] = None,
    *,
    method: Annotated[str | None, option("NAME", f"{SETS}.", "--method", "--pulses")] = None,
    output: Annotated[
        Path | None,
        output_option(
            "A .json for --pulses. One gate also goes to .npz, .csv, .qasm, .png, .svg or .pdf.", "PATH"
        ),
    ] = None,
    as_json: AsJson = False,
    wanted: GateOptions,
    shipped: Annotated[
        bool,
        switch("--shipped", "Make the package's own pulse files again, in place or in the folder --output."),
    ] = False,
    native_cx: NativeCX = False,
    hardware: DeviceOptions,
    scheduler: Scheduler = None,
) -> None:
    """Optimize one pulse, or a whole set.

    A set for a device or another α² is kept in the cache, where the other commands find it. With
    neither, the shipped set is made again from the paper's starting points.
    """
    from kpo_backend.cli.common.devices import executor_at
    from kpo_backend.cli.tasks import calibration

    if shipped and gate is not None:
        raise KPOError("--shipped makes whole sets; leave out the gate")
    if shipped:
        refuse_unused(given(hardware), "to the shipped sets, which are for α² = 4")
    if shipped or gate is not None:
        refuse_unused({"native_cx": native_cx}, "here: it adds cx to a device's whole set")
    if gate is None:
        refuse_unused(given(wanted), "to a whole set, only to one gate as in 'kpo calibrate rx'")
    with executor_at(scheduler) as executor:
        if shipped:
            calibration.make_shipped(method, output, as_json, executor)
        elif gate is None:
            calibration.make_whole_set(method or "sta", hardware, native_cx, output, as_json, executor)
        else:
            calibration.make_pulse(gate.lower(), method or "sta", wanted, hardware, output, as_json, executor)
