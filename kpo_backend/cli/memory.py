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
    switch,
)
from kpo_backend.cli.output import FIGURE_SUFFIXES, check_output, print_result, tell, write_figure, write_json
from kpo_backend.errors import KPOError, require_number
from kpo_backend.support.files import read_text

_MOST_MEGABYTES = 64


@dataclass(frozen=True)
class ExperimentFlags:
    distances: Annotated[
        Any, parsed_option("LIST", "The code's distances; 3,5,7 by default. 3x9 is a rectangle of xzzx.")
    ] = None
    rounds: Annotated[
        int | None, integer_option("Rounds in a shot, with its start and end; by default, a long run.")
    ] = None
    settling: Annotated[Any, parsed_option("TIME", "A wait before each layer of gates, for cooling.")] = None
    budget: Annotated[bool, switch("--budget", "Split each rate by operation and cause.")] = False
    max_errors: Annotated[
        int | None, integer_option("Stop a circuit at this many errors; 1000 by default.")
    ] = None
    max_shots: Annotated[
        int | None, integer_option("Or at this many shots; 100000, or 1000000 with --rounds.")
    ] = None
    seed: Seed = None


def memory(
    code: Annotated[
        str, argument("CODE", "repetition (the default), xzzx, or a noiseless .stim file.")
    ] = "repetition",
    *,
    experiment: ExperimentFlags,
    target: Annotated[
        Any, parsed_option("NUMBER", "Extrapolate to the size that has this rate, like 1e-9.")
    ] = None,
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

    The code is laid out on the device's oscillators, or on copies if all are equal. For each distance, the
    table has the chance of a logical phase flip and of a bit flip in one round, with its 95% confidence
    interval. Where no shot failed, there is only an upper bound. It needs the qec extra.
    """
    from kpo_backend import KPOBackend, memory_experiment
    from kpo_backend.analysis.results import json_ready
    from kpo_backend.cli.inputs import device_from, executor_at, with_library

    refuse_unused({"coupling": hardware.coupling}, "to a code, which brings its own layout")
    check_output(output, (".json", *FIGURE_SUFFIXES), hardware.device, pulse_set.pulses)
    if target is not None:
        require_number("--target", target, above=0, at_most=0.5)
    chosen = _circuit(Path(code)) if code.lower().endswith(".stim") else code.lower()
    # A pair has a place for the pulses on two qubits, which a library of best durations needs.
    device = device_from(hardware, 2 if isinstance(chosen, str) else max(chosen.num_qubits, 2))
    device, library = with_library(device, hardware, pulse_set, None, native_cx)
    backend = KPOBackend(device, pulses=library, native_cx=native_cx)
    with executor_at(scheduler) as executor:
        result = memory_experiment(backend, chosen, executor=executor, **given(experiment))
    if not any(each.is_noisy for each in device.oscillators):
        tell("no oscillator decays, so these errors are the pulses' own; give --t1 or --device")
    data, text = result.to_dict(), str(result)
    if target is not None:
        try:
            footprint = result.footprint(target)
            data, text = data | {"footprint": json_ready(footprint)}, f"{text}\n{footprint}"
        except KPOError as error:
            tell(f"--target is left out: {error}")
    if output is not None and output.suffix.lower() == ".json":
        write_json(data, output)
    elif output is not None:
        write_figure(result.draw(), output)
    print_result(text, data, as_json)


def _circuit(file: Path) -> Any:
    from kpo_backend.qec import require_qec

    require_qec()
    import stim

    try:
        return stim.Circuit(read_text(file, "a Stim file", _MOST_MEGABYTES))
    except (ValueError, IndexError) as error:
        raise KPOError(f"cannot read {file} as a Stim circuit: {error}") from error
