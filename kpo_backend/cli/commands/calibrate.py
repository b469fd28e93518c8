"""`kpo calibrate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from kpo_backend.cli.common.options import (
    SETS,
    AsJson,
    DeviceOptions,
    Scheduler,
    argument,
    given,
    option,
    output_option,
    switch,
)


@dataclass(frozen=True)
class GateOptions:
    angle: Annotated[str | None, option("ANGLE", "Like pi/2; by default pi for rz and pi/2 otherwise.")] = (
        None
    )
    kt: Annotated[str | None, option("NUMBER", "The duration in 1/K; by default the shortest.")] = None
    duration: Annotated[str | None, option("TIME", "The duration as a time, like 12ns.")] = None
    target_infidelity: Annotated[
        float | None,
        option("NUMBER", "What it must reach; without a duration, 1e-3.", "--target-infidelity", "--target"),
    ] = None
    qubits: Annotated[str | None, option("LIST", "By default oscillator 0, or the first coupled pair.")] = (
        None
    )
    max_amplitude: Annotated[
        str | None, option("NUMBER", "The limit on each quadrature, in K or like 50MHz; the device's, or 20.")
    ] = None
    robust: Annotated[
        list[str] | None,
        option(
            "ERRORS",
            "Withstand errors like detuning=0.05,gain=1% (in K or Hz, relative); also kerr and pump.",
        ),
    ] = None
    harmonics: Annotated[int | None, option("N", "Of each waveform; 10 by default.")] = None
    carrier: Annotated[str | None, option("CHANNEL", "Of rzz: squeeze (the default) or exchange.")] = None
    doubled_counter_term: Annotated[
        bool, switch("--doubled-counter-term", "Twice the paper's counter term for rz.")
    ] = False
    cold_start: Annotated[bool, switch("--cold-start", "Do not start from the shipped pulses.")] = False
    effort: Annotated[float | None, option("NUMBER", "Scales the global search; 1 by default.")] = None
    seed: Annotated[int | None, option("N", "The seed of the search; 0 by default.")] = None


def calibrate(
    gate: Annotated[str | None, argument("GATE", "rz, rx or rzz. Without one, a whole set is made.")] = None,
    *,
    method: Annotated[str | None, option("NAME", f"{SETS}.", "--method", "--pulses")] = None,
    output: Annotated[
        Path | None,
        output_option("A .json for --pulses. One gate also goes to .npz, .csv, .png, .svg or .pdf.", "PATH"),
    ] = None,
    as_json: AsJson = False,
    wanted: GateOptions,
    shipped: Annotated[
        bool,
        switch("--shipped", "Make the package's own pulse files again, in place or in the folder --output."),
    ] = False,
    hardware: DeviceOptions,
    scheduler: Scheduler = None,
) -> None:
    """Optimize one pulse, or a whole set.

    A set for a device or another α² is kept in the cache, where the other commands find it. With
    neither, the shipped set is made again from the paper's starting points.
    """
    from kpo_backend.cli.common.devices import executor_at, refuse_unused
    from kpo_backend.cli.tasks import calibration
    from kpo_backend.errors import KPOError

    if shipped and gate is not None:
        raise KPOError("--shipped makes whole sets; leave out the gate")
    if shipped:
        refuse_unused(given(hardware), "to the shipped sets, which are for α² = 4")
    if gate is None:
        refuse_unused(given(wanted), "to a whole set, only to one gate as in 'kpo calibrate rx'")
    with executor_at(scheduler) as executor:
        if shipped:
            calibration.make_shipped(method, output, as_json, executor)
        elif gate is None:
            calibration.make_whole_set(method or "sta", hardware, output, as_json, executor)
        else:
            calibration.make_pulse(gate.lower(), method or "sta", wanted, hardware, output, as_json, executor)
