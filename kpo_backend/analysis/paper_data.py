"""Every result of Kanao and Goto, computed afresh for any α², and its files: CSV, and JSON that loads again.

Their paper is "Fast elementary gates for universal quantum computation with Kerr parametric oscillator
qubits".
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kpo_backend.analysis.amplitude_errors import AmplitudeErrorMap, amplitude_error_map
from kpo_backend.analysis.angle_scaling import AngleScaling, angle_scaling
from kpo_backend.analysis.couplings import COUPLING_NAMES, CounterTermScan, counter_term_scan
from kpo_backend.analysis.gate_times import GateTimeSweep, error_of
from kpo_backend.analysis.paper_times import (
    LOSS_KT_FACTORS,
    OPERATING_KT,
    PAPER_GATES,
    PAPER_PHOTONS,
    paper_series,
    paper_sweeps,
)
from kpo_backend.analysis.photon_loss import LossCurve, loss_curve
from kpo_backend.analysis.pulse_motion import CATS, PulseMotion, pulse_motion
from kpo_backend.analysis.results import Values, as_values
from kpo_backend.analysis.robustness import infidelity_grid
from kpo_backend.control.problem import DEFAULT_TARGET
from kpo_backend.control.store import ResumableCalls, made_folder
from kpo_backend.errors import CalibrationError, KPOError
from kpo_backend.model.deviation import NOMINAL, Deviation
from kpo_backend.model.system import require_mean_photons
from kpo_backend.pulses.documents import decode, encode, open_document, write_document
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.files import PathLike, write_text

# The loss rate, and the errors on g0 and g1 of Rz, that the paper finds tolerable.
CLAIMED_LOSS_RATE = 3e-4
CLAIMED_RZ_ERRORS = (0.01, 0.05)

_LOSS_RATES = (1e-6, 3e-6, 1e-5, 3e-5, 1e-4, CLAIMED_LOSS_RATE, 1e-3, 3e-3, 1e-2, 3e-2)
_QUICK_LOSS_RATES = (1e-5, CLAIMED_LOSS_RATE, 3e-3, 3e-2)

FORMAT_VERSION = 1

# The header, then the rows.
Rows = Iterator[Sequence[object]]


@dataclass(frozen=True, repr=False)
class PaperResults:
    """Everything that `reproduce` computes. The mappings are keyed by gate.

    Attributes:
        mean_photons: α², the mean number of photons in a cat.
        quick: Whether the grids were coarse.
        sweeps: The curves of infidelity against KT.
        pulses: The `sta` pulses that the remaining results examine.
        rz_motion: The oscillator during Rz.
        rx_motions: The oscillator during Rx, from each cat state.
        scalings: The angle and infidelity against λ.
        error_maps: The infidelity against the errors of the two amplitudes.
        rz_with_errors: The infidelity of Rz at the worse sign of 1% on g0, and of 5% on g1.
        loss_curves: The infidelity against κ/K, for several durations.
        counter_terms: Rzz with each coupling as its gate pulse and as its counter term.
    """

    mean_photons: float
    quick: bool
    sweeps: tuple[GateTimeSweep, ...]
    pulses: dict[str, Pulse]
    rz_motion: PulseMotion
    rx_motions: tuple[PulseMotion, ...]
    scalings: dict[str, AngleScaling]
    error_maps: dict[str, AmplitudeErrorMap]
    rz_with_errors: tuple[float, ...]
    loss_curves: dict[str, tuple[LossCurve, ...]]
    counter_terms: tuple[CounterTermScan, ...]

    def sweep(self, gate: str, method: str, **options: Any) -> GateTimeSweep:
        """Look up one curve of infidelity against KT.

        Args:
            gate: "rz", "rzz" or "rx".
            method: One of the paper's four methods.
            **options: The fields of `Series` that are not the default.

        Returns:
            The sweep.
        """
        series = paper_series(gate, method, self.mean_photons, **options)
        return {sweep.series: sweep for sweep in self.sweeps}[series]

    def loss_curve(self, gate: str) -> LossCurve:
        """Look up the loss curve of an examined pulse.

        Args:
            gate: "rz", "rzz" or "rx".

        Returns:
            The curve of `pulses[gate]`.
        """
        return next(each for each in self.loss_curves[gate] if each.pulse.kt == self.pulses[gate].kt)

    def __repr__(self) -> str:
        return f"<PaperResults at α² = {self.mean_photons:g}, {'quick' if self.quick else 'full'} form>"


def paper_results(
    *, quick: bool = False, mean_photons: float = PAPER_PHOTONS, pieces: ResumableCalls | None = None
) -> PaperResults:
    """All the results, computed with no shipped or cached pulse. `pieces` says where they run and are saved.

    The quick form has coarser grids, and a global search only for Rx at KT 1.
    """
    photons = require_mean_photons(mean_photons)
    pieces = pieces or ResumableCalls()
    sweeps = paper_sweeps(quick=quick, mean_photons=photons, pieces=pieces)
    by_series = {sweep.series: sweep for sweep in sweeps}
    optimized = {gate: by_series[paper_series(gate, "sta", photons)] for gate in PAPER_GATES}
    pulses = {gate: operating_pulse(sweep) for gate, sweep in optimized.items()}
    analytic_rzz = operating_pulse(by_series[paper_series("rzz", "counterdiabatic", photons)])
    rz_motion, *rx_motions = _motions(pulses, pieces)
    scalings = [partial(angle_scaling, each, points=11 if quick else 41) for each in pulses.values()]
    maps = [partial(amplitude_error_map, each, points=9 if quick else 31) for each in pulses.values()]
    return PaperResults(
        photons,
        bool(quick),
        sweeps,
        pulses,
        rz_motion,
        tuple(rx_motions),
        dict(zip(pulses, pieces.run(scalings, "Scaling by λ"), strict=True)),
        dict(zip(pulses, pieces.run(maps, "Mapping amplitude errors"), strict=True)),
        pieces.run([partial(_with_claimed_errors, pulses["rz"])])[0],
        _loss_curves(optimized, pulses, _QUICK_LOSS_RATES if quick else _LOSS_RATES, pieces),
        _counter_terms(analytic_rzz, 9 if quick else 33, pieces),
    )


def operating_pulse(sweep: GateTimeSweep) -> Pulse:
    """The first pulse below 1e-3 from the paper's operating KT on, or else the best that there is."""
    if not sweep.pulses:
        raise CalibrationError(f"no {sweep.series.label} pulse for {sweep.series.gate} keeps to the limit")
    earliest = OPERATING_KT[sweep.series.gate]
    good = (pulse for pulse in sweep.pulses if pulse.kt >= earliest and error_of(pulse) < DEFAULT_TARGET)
    return next(good, sweep.best()[0])


def _with_claimed_errors(rz: Pulse) -> Values:
    """The infidelity with each of `CLAIMED_RZ_ERRORS` alone, at its worse sign."""
    on_g0, on_g1 = CLAIMED_RZ_ERRORS
    errors = [[Deviation(real_gain=on_g0), Deviation(real_gain=-on_g0)]]
    errors += [[Deviation(imag_gain=on_g1), Deviation(imag_gain=-on_g1)]]
    return infidelity_grid(rz, [[NOMINAL]], errors, None)[0]


def _motions(pulses: Mapping[str, Pulse], pieces: ResumableCalls) -> list[PulseMotion]:
    starts = [(pulses["rz"], CATS[0]), *((pulses["rx"], cat) for cat in CATS)]
    shares = (0.0, 0.25, 0.5, 0.75, 1.0)
    calls = [partial(pulse_motion, *start, snapshots=shares) for start in starts]
    return pieces.run(calls, "Following the states")


def _loss_curves(
    sweeps: Mapping[str, GateTimeSweep],
    pulses: Mapping[str, Pulse],
    rates: tuple[float, ...],
    pieces: ResumableCalls,
) -> dict[str, tuple[LossCurve, ...]]:
    """Each gate's loss curves: of the examined pulse, of two longer ones, and of the shortest below 1e-3."""
    chosen = []
    for gate, sweep in sweeps.items():
        nearest = (
            np.abs(np.array(sweep.kts) - factor * pulses[gate].kt).argmin() for factor in LOSS_KT_FACTORS
        )
        own = {sweep.shortest() or pulses[gate], *(sweep.pulses[index] for index in nearest)}
        chosen += sorted(own, key=lambda pulse: pulse.kt)
    calls = [partial(loss_curve, pulse, rates, average="cardinal") for pulse in chosen]
    curves = pieces.run(calls, "Solving with photon loss")
    return {gate: tuple(curve for curve in curves if curve.pulse.gate == gate) for gate in sweeps}


def _counter_terms(analytic: Pulse, points: int, pieces: ResumableCalls) -> tuple[CounterTermScan, ...]:
    strengths = as_values(np.linspace(-2, 2, points))
    scan = partial(counter_term_scan, analytic.kt, strengths, mean_photons=analytic.system.mean_photons[0])
    calls = [
        partial(scan, coupling=coupling, counter_coupling=counter)
        for coupling in COUPLING_NAMES
        for counter in COUPLING_NAMES
    ]
    return tuple(pieces.run(calls, "Comparing counter terms"))


def sampled_controls(pulse: Pulse, points: int = 401) -> tuple[RealArray, RealArray, RealArray]:
    """Sample a pulse that has the paper's two controls.

    Args:
        pulse: A pulse with a gate pulse g0 and, if any, a counter term g1.
        points: How many times to take, evenly spread.

    Returns:
        The times in 1/K, then g0 and g1 in K.

    Raises:
        KPOError: The pulse has further controls, as an `assisted` one does.
    """
    controls = {track.control for track in pulse.tracks}
    if len({control.quadrature for control in controls}) < len(controls):
        raise KPOError(
            f"this {pulse.method} pulse has {len(controls)} controls, not just the paper's g0 and g1; "
            "use pulse.sample or pulse.draw, which keep its channels apart"
        )
    times = np.linspace(0, pulse.kt, points)
    total = np.sum(list(pulse.sample(times).values()), axis=0)
    return times, total.real, total.imag


def write_data(results: PaperResults, folder: PathLike) -> tuple[Path, ...]:
    """Write a CSV file for each topic of the report, and all in `results.json`. Return their paths."""
    path = made_folder(folder)
    tables = {
        "gate_times": _gate_times_rows(results),
        "waveforms": _waveforms_rows(results),
        "motion": _motion_rows(results),
        "wigner_rz": _wigner_rows([results.rz_motion]),
        "wigner_rx": _wigner_rows(results.rx_motions),
        "scaling": _scaling_rows(results),
        "amplitude_errors": _amplitude_errors_rows(results),
        "loss": _loss_rows(results),
        "couplings": _couplings_rows(results),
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


def _gate_times_rows(results: PaperResults) -> Rows:
    yield "gate", "method", "coupling", "doubled_counter_term", "max_amplitude", "kt", "infidelity", "peak"
    for sweep in results.sweeps:
        own = sweep.series
        coupling = own.coupling or ("squeeze" if own.gate == "rzz" else "")
        labels = (own.gate, own.method, coupling, own.doubled_counter_term, own.max_amplitude)
        yield from _rows(
            labels, sweep.kts, sweep.infidelities(), (each.peak_amplitude for each in sweep.pulses)
        )


def _waveforms_rows(results: PaperResults) -> Rows:
    yield "gate", "time", "g0", "g1"
    for gate, pulse in results.pulses.items():
        yield from _rows([gate], *map(as_values, sampled_controls(pulse)))


def _motion_rows(results: PaperResults) -> Rows:
    names = ("photon_number", "qubit_population", "vacuum_population", "eigenstate_overlap")
    yield "gate", "initial", "time", *names
    for motion in (results.rz_motion, *results.rx_motions):
        columns = (getattr(motion, name) for name in names)
        yield from _rows([motion.pulse.gate, motion.initial], motion.times, *columns)


def _wigner_rows(motions: Sequence[PulseMotion]) -> Rows:
    yield "initial", "time", "y", "x", "wigner"
    for motion in motions:
        for snapshot in motion.snapshots:
            for y, row in zip(snapshot.grid, snapshot.wigner, strict=True):
                yield from _rows([motion.initial, snapshot.time, y], snapshot.grid, row)


def _scaling_rows(results: PaperResults) -> Rows:
    yield "gate", "scale", "angle", "infidelity"
    for gate, scaling in results.scalings.items():
        yield from _rows([gate], scaling.scales, scaling.angles, scaling.infidelities)


def _amplitude_errors_rows(results: PaperResults) -> Rows:
    yield "gate", "g1_error", "g0_error", "infidelity"
    for gate, errors in results.error_maps.items():
        for counter_error, row in zip(errors.counter_errors, errors.infidelities, strict=True):
            yield from _rows([gate, counter_error], errors.gate_errors, row)


def _loss_rows(results: PaperResults) -> Rows:
    yield "gate", "kt", "loss_rate", "cardinal_infidelity", "idle", "idle_estimate"
    for gate, curves in results.loss_curves.items():
        for each in curves:
            yield gate, each.pulse.kt, 0.0, each.lossless, 0.0, 0.0
            yield from _rows(
                [gate, each.pulse.kt], each.rates, each.infidelities, each.idle, each.idle_estimate
            )


def _couplings_rows(results: PaperResults) -> Rows:
    yield "kt", "g0_coupling", "g1_coupling", "strength", "infidelity"
    for scan in results.counter_terms:
        yield from _rows([scan.kt, scan.coupling, scan.counter_coupling], scan.strengths, scan.infidelities)
