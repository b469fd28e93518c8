"""Where a pulse's error comes from on a noisy device, and which Pauli errors it amounts to."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from kpo_backend.analysis.budget.result import MEASURED_FLIPS, ErrorBudget
from kpo_backend.analysis.common.model_warnings import pulse_warnings
from kpo_backend.analysis.common.report import SOLVER_ERROR
from kpo_backend.analysis.robustness.sensitivity import doubling_warnings, static_errors
from kpo_backend.control.calibration import place_of
from kpo_backend.control.noisy_fidelity import (
    Average,
    channel_infidelity,
    noisy_infidelity,
    qubit_superoperator,
)
from kpo_backend.control.scoring import Score, intended_gate, score
from kpo_backend.dynamics.levels import Numerics
from kpo_backend.errors import require_choice
from kpo_backend.model.device import Device
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.channel.qubit_channels import pulse_reduction
from kpo_backend.support.progress import track

__all__ = ["ErrorBudget", "error_budget", "solve_budget"]

# Kept levels to try in turn, by width, until what lies beyond them is too little to move the bit flips.
_PAULI_LEVELS = {1: (20, 32, 48), 2: (6, 8, 12, 16)}
_CUT_SHARE = 0.02
_ROUNDING = 1e-12


class _HeatingAlone(NoiseRates):
    """κn D[a†] without the loss that always comes with it."""

    @property
    def loss(self) -> float:
        return 0.0


def error_budget(
    pulse: Pulse,
    device: Device,
    *,
    qubits: Sequence[int] | None = None,
    gate: str | None = None,
    angle: float | None = None,
    average: Average = "haar",
) -> ErrorBudget:
    """Split the error of any pulse on a device into its causes.

    Args:
        pulse: A pulse that was made for oscillators of `device`.
        device: The device whose noise acts.
        qubits: The oscillators that play the pulse, a control first. By default, the first that it fits.
        gate: The gate to judge the pulse as. By default it is the pulse's own.
        angle: That gate's angle in radians. By default it is the pulse's own.
        average: "haar" for the mean over all qubit states, or "cardinal" for Kanao and Goto's six states or
            their 36 products. They differ only for a pair.

    Returns:
        The budget, which prints as a table.

    Raises:
        KPOError: No gate is named, or the pulse does not fit those oscillators or their electronics.

    Example:
        >>> from kpo_backend import Device, PulseLibrary, error_budget
        >>> budget = error_budget(PulseLibrary().reference("rz"), Device.uniform(1, t1=50e-6))
        >>> print(f"leakage {budget.leakage:.0e}, loss {budget.loss:.0e}")
        leakage 9e-04, loss 4e-04
    """
    row, angle = intended_gate(pulse, gate, angle)
    require_choice("average", average, get_args(Average))
    labelled = replace(pulse, gate=row.name, angle=angle)
    return solve_budget(labelled, device, place_of(labelled, device, qubits), average)


def solve_budget(pulse: Pulse, device: Device, qubits: tuple[int, ...], average: Average) -> ErrorBudget:
    """`error_budget` without asking whether the device's electronics can play the pulse."""
    row, angle = intended_gate(pulse, None, None)
    noise, first = device.noise(qubits), device.oscillators[qubits[0]]
    scored = score(pulse)
    noiseless = _noiseless(scored, average)
    added = _added_errors(pulse, noise, average)
    total = max(noiseless, 0.0) + added.pop("together")
    warnings = list(pulse_warnings(pulse, device, qubits))
    static, together = static_errors(
        pulse,
        device.tolerances,
        first.kerr_hz,
        lambda each: _noiseless(score(pulse, deviation=each), average),
    )
    warnings += doubling_warnings(static, total)
    peaks = _peaks(pulse, qubits)
    paulis, cut = _pauli_errors(pulse, noise)
    return ErrorBudget(
        gate=row.name,
        angle=angle,
        qubits=qubits,
        duration=first.seconds(pulse.kt),
        peak_drives_hz={name: peak * first.kerr_hz for name, peak in peaks.items()},
        average=average,
        total=total,
        coherent=max(noiseless - scored.leakage, 0.0),
        leakage=scored.leakage,
        loss=added["loss"],
        heating=added["heating"],
        dephasing=added["dephasing"],
        paulis=paulis,
        warnings=tuple(warnings),
        pulse=scored.pulse,
        measured_flips=added[MEASURED_FLIPS],
        static=static,
        static_together=together,
        pauli_uncertainty=max(cut, SOLVER_ERROR),
    )


def _noiseless(scored: Score, average: Average) -> float:
    row, angle = intended_gate(scored.pulse, None, None)
    if row.from_vacuum:
        return scored.infidelity
    return channel_infidelity(np.kron(scored.block, scored.block.conj()), row.unitary(angle), average)


def _added_errors(pulse: Pulse, noise: tuple[NoiseRates, ...], average: Average) -> dict[str, float]:
    """What each kind of noise adds alone, and what they add together."""
    sources: dict[str, Iterable[NoiseRates]] = {
        "loss": (NoiseRates(each.loss) for each in noise),
        "heating": (
            _HeatingAlone(each.kappa, each.thermal_population) if each.heating else NoiseRates()
            for each in noise
        ),
        "dephasing": (NoiseRates(dephasing=each.dephasing) for each in noise),
        MEASURED_FLIPS: (NoiseRates(parity_jumps=each.parity_jumps) for each in noise),
        "together": noise,
    }
    added = dict.fromkeys(sources, 0.0)
    if not any(noise):
        return added
    # From the same solver, so that its own error cancels even where the noise is faint.
    baseline = noisy_infidelity(pulse, 0.0, average=average)
    with track("Solving the error budget", len(sources)) as progress:
        for name, source in sources.items():
            if any(rates := tuple(source)):
                added[name] = noisy_infidelity(pulse, rates, average=average) - baseline
            progress.advance()
    return added


def _pauli_errors(pulse: Pulse, noise: tuple[NoiseRates, ...]) -> tuple[dict[str, float], float]:
    """Each Pauli error's chance, and the population beyond the kept levels, whose well is unknown."""
    if pulse.from_vacuum:
        odd = float(qubit_superoperator(pulse, noise).real.ravel() @ (1, -1, -1, 1)) / 2
        return {"X": 0.0, "Y": 0.0, "Z": odd if odd > _ROUNDING else 0.0}, 0.0
    for levels in _PAULI_LEVELS[pulse.width]:
        reduction = pulse_reduction(pulse, noise, Numerics(levels))
        chances = reduction.channel.pauli_errors()
        flips = sum(chance for label, chance in chances.items() if set(label) & set("XY"))
        if reduction.cut <= max(_CUT_SHARE * flips, SOLVER_ERROR):
            break
    return {
        label: chance if chance > _ROUNDING else 0.0 for label, chance in chances.items() if label.strip("I")
    }, reduction.cut


def _peaks(pulse: Pulse, qubits: tuple[int, ...]) -> dict[str, float]:
    peaks: dict[str, float] = {}
    for each in pulse.tracks:
        name = str(each.control.channel.on(qubits))
        peaks[name] = max(each.waveform.peak, peaks.get(name, 0.0))
    return peaks
