"""`reproduce`: the paper's results as figures, their data and a report, in one folder."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from pathlib import Path
from textwrap import fill
from typing import Any

from kpo_backend.analysis.common.resumable import Pieces, made_folder
from kpo_backend.analysis.paper_data import write_data
from kpo_backend.analysis.paper_times import PAPER_GATES, PAPER_PHOTONS, PAPER_TIMES, shortest_times
from kpo_backend.analysis.reproduction.claims import Claim, paper_claims
from kpo_backend.analysis.reproduction.report import differences, report_text, tally
from kpo_backend.analysis.reproduction.results import PaperResults, paper_results
from kpo_backend.model.system import require_mean_photons
from kpo_backend.plotting import paper_figures
from kpo_backend.plotting.gate_times import draw_gate_times
from kpo_backend.plotting.style import NotebookFigure, save_figure
from kpo_backend.support.atomic import PathLike, write_text
from kpo_backend.support.progress import tracked_map
from kpo_backend.workers import PROCESSES_PAY_SECONDS

_SUMMARY_WIDTH = 100


@dataclass(frozen=True, repr=False)
class Reproduction:
    """What `reproduce` found and wrote. It prints the shortest gate times and how they compare.

    Attributes:
        results: All the numbers and pulses.
        claims: Each claim of the paper, with its test and verdict.
        report: The path of `report.md`.
        figures: The paths of the figures.
        data: The paths of the CSV files and `results.json`.
        computed: How many pieces of the work this call computed.
        reused: How many it took from an earlier call.
    """

    results: PaperResults
    claims: tuple[Claim, ...]
    report: Path
    figures: tuple[Path, ...]
    data: tuple[Path, ...]
    computed: int
    reused: int

    def __repr__(self) -> str:
        remarks = [
            fill(remark.replace("`", ""), _SUMMARY_WIDTH, initial_indent="- ", subsequent_indent="  ")
            for remark in differences(self.results, self.claims)
        ]
        table = shortest_times(self.results.sweeps).text()
        count = fill(tally(self.results, self.claims), _SUMMARY_WIDTH)
        return "\n".join(
            [table, "", count, "", "Where our pulses differ from the paper's description:", *remarks]
        )

    def to_dict(self) -> dict[str, Any]:
        """Turn the outcome into JSON data.

        Returns:
            The shortest times, the claims and the paths. A shortest KT that was not found is None.
        """
        times = [
            {"gate": gate, "method": method, "kt": pulse and pulse.kt, "paper_kt": theirs[gate]}
            | {"infidelity": pulse and pulse.infidelity}
            for gate in PAPER_GATES
            for method, theirs in PAPER_TIMES.items()
            for pulse in [self.results.sweep(gate, method).shortest()]
        ]
        return {
            "mean_photons": self.results.mean_photons,
            "quick": self.results.quick,
            "shortest_times": times,
            "claims": [asdict(claim) for claim in self.claims],
            "differences": differences(self.results, self.claims),
            "report": str(self.report),
            "figures": list(map(str, self.figures)),
            "data": list(map(str, self.data)),
            "computed": self.computed,
            "reused": self.reused,
        }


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
    pieces = Pieces(root / "pieces", executor=executor, seconds_each=PROCESSES_PAY_SECONDS)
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
