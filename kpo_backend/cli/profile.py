"""`kpo profile`."""

from pathlib import Path
from typing import Annotated

from kpo_backend.cli.options import AsJson, CircuitFlags, Seed, Source, integer_option, option, output_option
from kpo_backend.cli.output import (
    FIGURE_SUFFIXES,
    check_output,
    print_result,
    tell_written,
    write_figure,
    write_json,
)
from kpo_backend.errors import require_integer


def profile(
    file: Source,
    *,
    observable: Annotated[
        str | None, option("PAULIS", "Profile the shift of this Pauli string, like ZZI, with qubit 0 last.")
    ] = None,
    top: Annotated[int, integer_option("The most steps in the table; 15 by default.")] = 15,
    samples: Annotated[
        int, integer_option("Errors to draw, with noise on over 11 qubits; 1000 by default.")
    ] = 1000,
    seed: Seed = None,
    output: Annotated[
        Path | None,
        output_option("Also write a .png, .svg or .pdf of the timeline, an .html page, or .json."),
    ] = None,
    as_json: AsJson = False,
    setup: CircuitFlags,
) -> None:
    """Find the pulses and waits that a circuit's error comes from.

    It lists each step's part in the distance of the counts from ideal, the worst first and split by cause,
    with the sums by cause, gate and qubit. The remainder is what the parts miss of the total. A circuit that
    measures nothing has every qubit measured at its end.
    """
    from kpo_backend.cli.inputs import executor_at, load_schedule, with_library
    from kpo_backend.provider.profile import profile_of

    check_output(
        output, (*FIGURE_SUFFIXES, ".html", ".json"), file, setup.hardware.device, setup.pulse_set.pulses
    )
    require_integer("--top", top, at_least=1)
    with executor_at(setup.scheduler) as executor:
        is_counted = observable is None
        schedule, device, library = load_schedule(
            file, setup, executor, must_measure=is_counted, for_observable=not is_counted
        )
        if library is None:
            _, library = with_library(device, setup.hardware, setup.pulse_set, executor)
        found = profile_of(
            schedule, device, library, observable and observable.strip().upper(), samples, seed
        )
    if output is not None and output.suffix.lower() == ".json":
        write_json(found.to_dict(), output)
    elif output is not None and output.suffix.lower() == ".html":
        found.save_page(output)
        tell_written(output)
    elif output is not None:
        write_figure(found.draw(), output)
    print_result(found.text_table(top), found.to_dict(), as_json)
