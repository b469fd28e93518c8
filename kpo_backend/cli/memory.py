"""`kpo memory`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from kpo_backend.cli.options import (
    AsJson,
    DeviceFlags,
    NativeCX,
    PulseFlags,
    Scheduler,
    Seed,
    argument,
    given,
    integer_option,
    output_option,
    parsed_option,
    refuse_unused,
)
from kpo_backend.cli.output import FIGURE_SUFFIXES, check_output, print_result, tell, write_figure, write_json


@dataclass(frozen=True)
class ExperimentFlags:
    distances: Annotated[Any, parsed_option("LIST", "The code's distances; 3,5,7 by default.")] = None
    rounds: Annotated[int | None, integer_option("Rounds of checks in a shot; the distance by default.")] = (
        None
    )
    max_errors: Annotated[
        int | None, integer_option("Stop a circuit at this many errors; 1000 by default.")
    ] = None
    max_shots: Annotated[int | None, integer_option("Or at this many shots; 1000000 by default.")] = None
    seed: Seed = None


def memory(
    code: Annotated[str, argument("CODE", "repetition (the default) or xzzx.")] = "repetition",
    *,
    experiment: ExperimentFlags,
    output: Annotated[
        Path | None, output_option("Save the rates as .json, or a plot as .png, .svg or .pdf.")
    ] = None,
    as_json: AsJson = False,
    hardware: DeviceFlags,
    pulse_set: PulseFlags,
    native_cx: NativeCX = False,
    scheduler: Scheduler = None,
) -> None:
    """Print a code's logical error rates under the pulses' noise.

    The code is laid out on copies of the device's first oscillator. For each distance, the table has the
    chance of a logical phase flip and of a bit flip in one round, with its 95% confidence interval. Where no
    shot failed, there is only an upper bound. It needs the qec extra.
    """
    from kpo_backend import KPOBackend, memory_experiment
    from kpo_backend.cli.inputs import device_from, executor_at, library_from

    refuse_unused({"coupling": hardware.coupling}, "to a code, which brings its own layout")
    check_output(output, (".json", *FIGURE_SUFFIXES), hardware.device, pulse_set.pulses)
    device = device_from(hardware, 1)
    backend = KPOBackend(device, pulses=library_from(pulse_set, device), native_cx=native_cx)
    with executor_at(scheduler) as executor:
        result = memory_experiment(backend, code.lower(), executor=executor, **given(experiment))
    if not device.oscillators[0].is_noisy:
        tell("the oscillator does not decay, so these errors are the pulses' own; give --t1 or --device")
    if output is not None and output.suffix.lower() == ".json":
        write_json(result.to_dict(), output)
    elif output is not None:
        write_figure(result.draw(), output)
    print_result(result, result.to_dict(), as_json)
