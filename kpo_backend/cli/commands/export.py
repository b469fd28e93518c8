"""`kpo export`."""

from pathlib import Path
from typing import Annotated

from kpo_backend.cli.common.gate_options import SampleOptions
from kpo_backend.cli.common.options import (
    AsJson,
    CircuitOptions,
    Shot,
    argument,
    given,
    output_option,
    refuse_unused,
)
from kpo_backend.cli.common.output import check_output
from kpo_backend.errors import KPOError

SAMPLE_SUFFIXES = (".npz", ".csv")


def export(
    file: Annotated[
        Path | None, argument("FILE", "A circuit or a saved schedule to export, or a .npz or .csv to score.")
    ] = None,
    *,
    output: Annotated[
        Path | None,
        output_option(
            "A .npz or .csv, or a .qasm for OpenPulse; by default FILE's name with .npz. "
            "A scored file goes to a .json."
        ),
    ] = None,
    outcomes: Shot = None,
    as_json: AsJson = False,
    samples: SampleOptions,
    setup: CircuitOptions,
) -> None:
    """Write I/Q samples or a controller's program, or read samples back and score them.

    The samples are those of a whole circuit, or with --gate and no FILE, of one gate. They are what a
    waveform generator is given, before its filter.
    """
    from kpo_backend.cli.tasks import waveforms

    if file is not None and file.suffix.lower() in SAMPLE_SUFFIXES:
        unused = (
            given(setup.pulse_set)
            | given(setup.compiling)
            | {"outcomes": outcomes, "scheduler": setup.scheduler}
        )
        refuse_unused(unused | {"full_scale": samples.full_scale}, "to samples that are read back")
        check_output(output, [".json"], setup.hardware.device)
        waveforms.score_file(file, samples, setup.hardware, output, as_json)
        return
    if file is None and samples.gate is None:
        raise KPOError("give a circuit, a schedule or a file of samples, or name one gate with --gate")
    refuse_unused({"unit": samples.unit, "channel": samples.channel}, "unless a .npz or .csv is read back")
    path = output or Path(f"{file.stem if file else samples.gate}.npz")
    check_output(path, (*SAMPLE_SUFFIXES, ".qasm"), file)
    if file is None:
        refuse_unused(given(setup.compiling) | {"outcomes": outcomes}, "to one gate")
        waveforms.write_gate(setup, path, samples, as_json)
    else:
        one_gate = {"gate": samples.gate, "angle": samples.angle, "qubits": samples.qubits}
        refuse_unused(one_gate, "to a whole circuit")
        waveforms.write_circuit(file, setup, outcomes, path, samples, as_json)
