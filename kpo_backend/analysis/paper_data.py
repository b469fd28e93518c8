"""The numbers behind each figure as CSV, and all the results as one file that loads again."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from kpo_backend.analysis.common.number_lists import as_values
from kpo_backend.analysis.common.resumable import made_folder
from kpo_backend.analysis.pulse_motion import PulseMotion
from kpo_backend.analysis.reproduction.results import PaperResults, sampled_controls
from kpo_backend.pulses.formats.documents import decode, encode, open_document, write_document
from kpo_backend.support.atomic import PathLike, write_text

FORMAT_VERSION = 1


# The header, then the rows.
Rows = Iterator[Sequence[object]]


def write_data(results: PaperResults, folder: PathLike) -> tuple[Path, ...]:
    """Write a CSV file for each topic of the report, and `results.json` with everything.

    Args:
        results: The paper's results, from `reproduce` or `load_results`.
        folder: Where to write them. It is made if need be.

    Returns:
        The files' paths.

    Raises:
        KPOError: The folder cannot be written.
    """
    path = made_folder(folder)
    tables = {
        "gate_times": _gate_times(results),
        "waveforms": _waveforms(results),
        "motion": _motion(results),
        "wigner_rz": _wigner([results.rz_motion]),
        "wigner_rx": _wigner(results.rx_motions),
        "scaling": _scaling(results),
        "amplitude_errors": _amplitude_errors(results),
        "loss": _loss(results),
        "couplings": _couplings(results),
    }
    for topic, rows in tables.items():
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        write_text(path / f"{topic}.csv", text.getvalue())
    stored = encode(results, without={"loss_curves": {"__all__": {"__all__": {"average"}}}})
    write_document(path / "results.json", "paper_results", FORMAT_VERSION, {"results": stored})
    return (*(path / f"{topic}.csv" for topic in tables), path / "results.json")


def load_results(path: PathLike) -> PaperResults:
    """Read the results of an earlier `reproduce`.

    Args:
        path: Its `data/results.json`.

    Returns:
        The results, with every pulse.

    Raises:
        KPOError: The file is missing, damaged or of a newer format.
    """
    with open_document(path, "paper_results", FORMAT_VERSION) as content:
        return decode(PaperResults, content["results"])


def _rows(labels: Sequence[object], *columns: Iterable[object]) -> Rows:
    return ((*labels, *values) for values in zip(*columns, strict=True))


def _gate_times(results: PaperResults) -> Rows:
    yield "gate", "method", "coupling", "doubled_counter_term", "max_amplitude", "kt", "infidelity", "peak"
    for sweep in results.sweeps:
        own = sweep.series
        coupling = own.coupling or ("squeeze" if own.gate == "rzz" else "")
        labels = (own.gate, own.method, coupling, own.doubled_counter_term, own.max_amplitude)
        yield from _rows(
            labels, sweep.kts, sweep.infidelities(), (each.peak_amplitude for each in sweep.pulses)
        )


def _waveforms(results: PaperResults) -> Rows:
    yield "gate", "time", "g0", "g1"
    for gate, pulse in results.pulses.items():
        yield from _rows([gate], *map(as_values, sampled_controls(pulse)))


def _motion(results: PaperResults) -> Rows:
    names = ("photon_number", "qubit_population", "vacuum_population", "eigenstate_overlap")
    yield "gate", "initial", "time", *names
    for motion in (results.rz_motion, *results.rx_motions):
        columns = (getattr(motion, name) for name in names)
        yield from _rows([motion.pulse.gate, motion.initial], motion.times, *columns)


def _wigner(motions: Sequence[PulseMotion]) -> Rows:
    yield "initial", "time", "y", "x", "wigner"
    for motion in motions:
        for snapshot in motion.snapshots:
            for y, row in zip(snapshot.grid, snapshot.wigner, strict=True):
                yield from _rows([motion.initial, snapshot.time, y], snapshot.grid, row)


def _scaling(results: PaperResults) -> Rows:
    yield "gate", "scale", "angle", "infidelity"
    for gate, scaling in results.scalings.items():
        yield from _rows([gate], scaling.scales, scaling.angles, scaling.infidelities)


def _amplitude_errors(results: PaperResults) -> Rows:
    yield "gate", "g1_error", "g0_error", "infidelity"
    for gate, errors in results.error_maps.items():
        for counter_error, row in zip(errors.counter_errors, errors.infidelities, strict=True):
            yield from _rows([gate, counter_error], errors.gate_errors, row)


def _loss(results: PaperResults) -> Rows:
    yield "gate", "kt", "loss_rate", "cardinal_infidelity", "idle", "idle_estimate"
    for gate, curves in results.loss_curves.items():
        for each in curves:
            yield gate, each.pulse.kt, 0.0, each.lossless, 0.0, 0.0
            yield from _rows(
                [gate, each.pulse.kt], each.rates, each.infidelities, each.idle, each.idle_estimate
            )


def _couplings(results: PaperResults) -> Rows:
    yield "kt", "g0_coupling", "g1_coupling", "strength", "infidelity"
    for scan in results.counter_terms:
        yield from _rows([scan.kt, scan.coupling, scan.counter_coupling], scan.strengths, scan.infidelities)
