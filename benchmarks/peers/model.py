"""Pulses and schedules as a general solver takes them: sparse operators in plain Fock space, with K = 1."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from kpo_backend import Pulse, Schedule
from kpo_backend.dynamics.integration import quadrature_operator
from kpo_backend.model.hamiltonian import kpo_hamiltonian, lowering_operator
from kpo_backend.model.mode import Mode
from kpo_backend.pulses.schedule.instructions import Play

MEAN_PHOTONS = 4.0


@dataclass(frozen=True)
class Term:
    """`operator` times a Fourier waveform, which runs from −`elapsed` to `kt` − `elapsed`."""

    operator: Any
    is_even: bool
    coefficients: np.ndarray
    kt: float
    elapsed: float = 0.0

    def value(self, time: Any, coefficients: Any = None, xp: Any = np) -> Any:
        """At one time, with NumPy or JAX."""
        orders = np.arange(1, len(self.coefficients) + 1)
        phases = orders * math.pi * (time + self.elapsed) / self.kt
        even = xp.where(orders % 2, xp.sin(phases), (1 - xp.cos(phases)) / 2)
        basis = even if self.is_even else xp.sin(2 * phases)
        return basis @ (self.coefficients if coefficients is None else coefficients)


@dataclass(frozen=True)
class Stretch:
    """A time in which no pulse starts or ends, so that a solver sees only the terms that are on."""

    duration: float
    static: Any
    terms: list[Term]
    jumps: list[Any]


def pulse_stretch(pulse: Pulse, cutoff: int, kappa: float = 0.0) -> Stretch:
    width = pulse.width
    jumps = [math.sqrt(kappa) * lowering_operator(index, width, cutoff) for index in range(width) if kappa]
    return Stretch(pulse.kt, _static(width, cutoff), _terms(pulse, tuple(range(width)), width, cutoff), jumps)


def schedule_stretches(schedule: Schedule, cutoff: int) -> list[Stretch]:
    count, kt = schedule.device.num_qubits, schedule.device.oscillators[0].kt
    plays = [(item, flipped) for item, flipped in schedule.framed_instructions() if isinstance(item, Play)]
    edges = sorted({round(kt(time), 9) for play, _ in plays for time in (play.start, play.end)})
    static = _static(count, cutoff)
    return [
        Stretch(
            end - start,
            static,
            [
                term
                for play, flipped in plays
                if kt(play.start) < (start + end) / 2 < kt(play.end)
                for term in _terms(
                    play.pulse,
                    play.oscillators,
                    count,
                    cutoff,
                    play.flips(flipped),
                    start - kt(play.start),
                )
            ],
            [],
        )
        for start, end in pairwise(edges)
    ]


def _static(count: int, cutoff: int) -> Any:
    return kpo_hamiltonian([1.0] * count, [Mode(MEAN_PHOTONS)] * count, cutoff)


def _terms(
    pulse: Pulse,
    oscillators: tuple[int, ...],
    count: int,
    cutoff: int,
    flips: tuple[int, ...] = (),
    elapsed: float = 0.0,
) -> list[Term]:
    return [
        Term(
            quadrature_operator(
                track.control.channel.on(oscillators), track.control.quadrature, count, cutoff
            ),
            track.waveform.shape == "even_fourier",
            np.array(track.waveform.coefficients) * track.control.channel.sign_under(flips),
            pulse.kt,
            elapsed,
        )
        for track in pulse.tracks
    ]
