"""`kpo run`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from kpo_backend.cli.common.options import (
    AsJson,
    CircuitOptions,
    Seed,
    Source,
    given,
    integer_option,
    option,
    output_option,
    switch,
)
from kpo_backend.cli.common.output import check_output, print_result, write_json
from kpo_backend.errors import require_integer


@dataclass(frozen=True)
class SimulationOptions:
    shots: Annotated[int | None, integer_option("1024 by default.")] = None
    method: Annotated[
        str | None, option("NAME", "automatic (the default), fock, or channel, which forgets leakage.")
    ] = None
    tolerance: Annotated[float | None, option("NUMBER", "The most truncation error to accept.")] = None
    levels: Annotated[
        int | None, integer_option("Eigenstates kept for each oscillator; chosen by default.")
    ] = None
    fock_cutoff: Annotated[int | None, integer_option("The size of the Fock space; chosen by default.")] = (
        None
    )
    representation: Annotated[
        str | None,
        option("NAME", "For fock: statevector, density_matrix, trajectories or matrix_product_state."),
    ] = None
    max_bond: Annotated[int | None, integer_option("The largest bond of a matrix product state.")] = None
    solver: Annotated[str | None, option("NAME", "native (the default) or qiskit-dynamics.")] = None


def run(
    file: Source,
    *,
    simulation: SimulationOptions,
    seed: Seed = None,
    top: Annotated[int, integer_option("The most outcomes in the table; 16 by default.")] = 16,
    no_ideal: Annotated[bool, switch("--no-ideal", "Do not compute the ideal outcomes.")] = False,
    output: Annotated[Path | None, output_option("Save the result, as .json.")] = None,
    as_json: AsJson = False,
    setup: CircuitOptions,
) -> None:
    """Simulate a circuit's pulses, and print its counts.

    The counts stand beside those of ideal gates, with the schedule's duration and the leakage.
    """
    from kpo_backend.cli.common.counts import CountsReport
    from kpo_backend.cli.common.devices import executor_at
    from kpo_backend.cli.common.schedules import load_schedule
    from kpo_backend.provider.backend import KPOBackend
    from kpo_backend.provider.options import DEFAULTS, settings_from

    check_output(output, [".json"], file, setup.hardware.device, setup.pulse_set.pulses)
    require_integer("--top", top, at_least=1, at_most=100_000)
    options = given(simulation)
    options["seed_simulator"] = None if seed is None else require_integer("--seed", seed)
    # Checked before compiling, which may have to calibrate.
    settings_from(DEFAULTS, options)
    with executor_at(setup.scheduler) as executor:
        schedule, device = load_schedule(file, setup, executor, must_measure=True)
        backend = KPOBackend(device, executor=executor)
        result = backend.run(schedule, **options).result()
    report = CountsReport(schedule, result, top=top, with_ideal=not no_ideal)
    data = report.to_dict()
    if output is not None:
        write_json(data, output)
    print_result(report, data, as_json)
