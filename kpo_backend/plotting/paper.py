"""`reproduce`: the paper's results as figures, their data and a report, in one folder."""

from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path

from kpo_backend.analysis.paper_data import PaperResults, paper_results, write_data
from kpo_backend.analysis.paper_report import Reproduction, paper_claims, report_text
from kpo_backend.analysis.paper_times import PAPER_PHOTONS
from kpo_backend.control.store import ResumableCalls, made_folder
from kpo_backend.model.system import require_mean_photons
from kpo_backend.plotting import paper_figures
from kpo_backend.plotting.gate_times import draw_gate_times
from kpo_backend.plotting.style import NotebookFigure, save_figure
from kpo_backend.support.files import PathLike, write_text
from kpo_backend.support.progress import tracked_map
from kpo_backend.workers import PROCESSES_PAY_SECONDS


def reproduce(
    folder: PathLike,
    *,
    quick: bool = False,
    mean_photons: float = PAPER_PHOTONS,
    executor: Executor | None = None,
) -> Reproduction:
    """Compute the results of Kanao and Goto afresh, and write `report.md`, `figures/` and `data/`.

    Each piece of the work is saved in `folder`/pieces as it finishes, so the same call resumes an interrupted
    run. The result is the same for any number of workers.

    Args:
        folder: Where to write. It is made if need be.
        quick: Whether to use coarse grids and search less.
        mean_photons: α², the mean number of photons in a cat. The paper has 4.
        executor: Where the work runs. By default, long work runs on the local cores.

    Returns:
        The results, the verdict on each of the paper's claims, and the files' paths.

    Raises:
        KPOError: `mean_photons` is out of range, or the folder cannot be written.
    """
    require_mean_photons(mean_photons)
    root = made_folder(folder)
    pictures, tables = made_folder(root / "figures"), made_folder(root / "data")
    # No batch is long alone, but the run is, and its batches share one pool of processes.
    pieces = ResumableCalls(root / "pieces", executor=executor, seconds_each=PROCESSES_PAY_SECONDS)
    results = paper_results(quick=quick, mean_photons=mean_photons, pieces=pieces)
    data, figures = write_data(results, tables), write_figures(results, pictures)
    report = root / "report.md"
    write_text(report, report_text(results))
    return Reproduction(results, paper_claims(results), report, figures, data, pieces.computed, pieces.reused)


def write_figures(results: PaperResults, folder: PathLike, *, suffix: str = ".png") -> tuple[Path, ...]:
    """Write the figure of each topic of the report.

    Args:
        results: The paper's results, from `reproduce` or `load_results`.
        folder: Where to write. It is made if need be.
        suffix: ".png", ".svg" or ".pdf".

    Returns:
        The files' paths.

    Raises:
        KPOError: The suffix is another, or the folder cannot be written.
    """
    drawings = {made_folder(folder) / f"{topic}{suffix}": draw for topic, draw in _drawings(results).items()}
    tracked_map(lambda path: save_figure(drawings[path](), path), drawings, "Drawing the figures")
    return tuple(drawings)


def _drawings(results: PaperResults) -> dict[str, Callable[[], NotebookFigure]]:
    couplings = [
        results.sweep("rzz", method, coupling=coupling)
        for method in ("counterdiabatic", "sta")
        for coupling in (None, "exchange")
    ]
    loss_curves = [curve for own in results.loss_curves.values() for curve in own]
    return {
        "gate_times": lambda: draw_gate_times([each for each in results.sweeps if not each.series.coupling]),
        "waveforms": lambda: paper_figures.draw_waveforms(results.pulses.values()),
        "motion": lambda: paper_figures.draw_motion([results.rz_motion, *results.rx_motions]),
        "wigner_rz": lambda: paper_figures.draw_snapshots([results.rz_motion]),
        "wigner_rx": lambda: paper_figures.draw_snapshots(results.rx_motions),
        "scaling": lambda: paper_figures.draw_scaling(results.scalings.values()),
        "amplitude_errors": lambda: paper_figures.draw_error_maps(results.error_maps.values()),
        "loss": lambda: paper_figures.draw_loss(loss_curves),
        "couplings": lambda: paper_figures.draw_couplings(results.counter_terms, couplings),
    }
