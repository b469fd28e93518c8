"""A schedule as a `qiskit.pulse.Schedule`, with the qiskit-dynamics `Solver` that runs it."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import count
from operator import mul
from typing import Any

import numpy as np
from qiskit.quantum_info import DensityMatrix, Statevector
from scipy import sparse

from kpo_backend.dynamics.integration import quadrature_operator, require_qiskit_dynamics
from kpo_backend.dynamics.levels import driven_cutoff
from kpo_backend.errors import KPOError, ResourceError, require_number
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Oscillator
from kpo_backend.model.hamiltonian import kpo_hamiltonian, lowering_operator
from kpo_backend.model.mode import require_fock_cutoff, well_transform
from kpo_backend.pulses.controls import Control
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset
from kpo_backend.simulation.fock.processes import mixture_of
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.progress import track
from kpo_backend.workers import single_threaded_blas

MAX_STATE_ELEMENTS = 4_000_000
MAX_SAMPLES = 2_000_000

_SAMPLES_PER_DETAIL = 64
# The noise of a stretch acts at its middle. It is this long in 1/K at most, and has this chance of a jump.
_NOISE_KT, _NOISE_CHANCE = 0.01, 3e-4
_FAINTEST_VECTOR, _LAST_TERM = 1e-10, 1e-8
_EDGE_POPULATION = 1e-7


@dataclass(frozen=True, eq=False)
class QiskitPulse:
    """A schedule in the terms of qiskit-dynamics. It unpacks as `schedule, solver`.

    Attributes:
        schedule: The `qiskit.pulse.Schedule`, with each channel's samples scaled to a peak of 1.
        solver: The `qiskit_dynamics.Solver`, whose times are in seconds and operators in rad/s.
        dt: The sample period in seconds.
        oscillators: Those that the state holds, the first one rightmost as in Qiskit.
        fock_cutoff: The number of Fock states of each.
        channels: What each pulse channel, like "d0", carries, like "drive[0].real".
        initial_state: Every qubit in |0⟩, as a `Statevector`, or as a `DensityMatrix` under noise.
    """

    schedule: Any
    solver: Any
    dt: float
    oscillators: tuple[int, ...]
    fock_cutoff: int
    channels: dict[str, str]
    initial_state: Any
    _source: Schedule
    _samples: RealArray
    _longest_step: float

    def __iter__(self) -> Iterator[Any]:
        return iter((self.schedule, self.solver))

    def solve(self, **options: Any) -> Any:
        """Run the whole schedule from `initial_state`.

        Under noise and without options, the solver's own operators act on the few vectors that the state
        mixes. `Solver.solve` would step a whole density matrix, which for two oscillators takes an hour.

        Args:
            **options: For `Solver.solve`, in place of a fixed-step method that suits held samples.

        Returns:
            The final `Statevector`, or `DensityMatrix` under noise, in the Fock basis.
        """
        if not options and isinstance(self.initial_state, DensityMatrix):
            return self._solve_mixture()
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            # An adaptive method would stall at every edge between two samples. Lanczos steps are exact
            # for held samples, but serve only the Schrödinger equation.
            options = options or {
                "method": "lanczos_diag",
                "k_dim": 8,
                "max_dt": self._longest_step * (1 + 1e-9),
            }
            span = [0.0, self.schedule.duration * self.dt]
            return self.solver.solve(span, self.initial_state, self.schedule, **options).y[-1]

    def _solve_mixture(self) -> DensityMatrix:
        model, columns = self.solver.model, mixture_of(self.initial_state.data).T
        static, *drives = map(sparse.csr_array, [model.static_hamiltonian, *model.hamiltonian_operators])
        jumps = list(map(sparse.csr_array, model.static_dissipators))
        # Each J†J is diagonal in Fock space.
        rates = np.sum([(jump.conj().T @ jump).diagonal().real for jump in jumps], axis=0)[:, None]
        fastest = min(self._source.device.oscillators[index].seconds(_NOISE_KT) for index in self.oscillators)
        longest = min(fastest, _NOISE_CHANCE / float((rates * np.abs(columns) ** 2).sum()))
        steps = math.ceil(self.dt / min(self._longest_step, longest / 2))
        samples = self._samples.T.repeat(steps, axis=0)
        stretches = np.array_split(samples, math.ceil(self.schedule.duration * self.dt / longest))
        with track("Solving the master equation", len(stretches)) as progress, single_threaded_blas():
            for stretch in stretches:
                for place, held in enumerate(stretch):
                    if place == len(stretch) // 2:
                        columns = _after_noise(columns, jumps, rates, len(stretch) * self.dt / steps)
                    hamiltonian = sum(map(mul, drives, held), static)
                    columns = _exponential_on(columns, -1j * self.dt / steps * hamiltonian)
                progress.advance()
        return DensityMatrix(columns @ columns.conj().T, dims=self.initial_state.dims())

    def probabilities(self, state: Any) -> RealArray:
        """Read the qubits: find which well each oscillator is in, and undo its frame flips.

        Args:
            state: A state in the Fock basis, such as `solve` returns.

        Returns:
            The chance of each string of bits. Bit i of an index belongs to `oscillators[i]`.
        """
        for position, index in enumerate(self.oscillators):
            wells = _wells(self._source.device.oscillators[index], self.fock_cutoff)
            flipped = index in self._source.final_flips
            state = state.evolve(wells.T[np.arange(self.fock_cutoff) ^ flipped], [position])
        pairs_and_bits = state.probabilities().reshape((self.fock_cutoff // 2, 2) * len(self.oscillators))
        return pairs_and_bits.sum(axis=tuple(range(0, pairs_and_bits.ndim, 2))).ravel()


def _after_noise(columns: ComplexArray, jumps: list[Any], rates: RealArray, seconds: float) -> ComplexArray:
    """The fewest vectors that a mixture has become after a short time of noise alone."""
    jumping = np.sqrt(-np.expm1(-rates * seconds) / np.maximum(rates, 1e-300)) * columns
    every = np.hstack([np.exp(-rates * seconds / 2) * columns, *(jump @ jumping for jump in jumps)])
    weights, mixes = np.linalg.eigh(every.conj().T @ every)
    return every @ mixes[:, weights > _FAINTEST_VECTOR]


def _exponential_on(columns: ComplexArray, generator: Any) -> ComplexArray:
    """By its series. SciPy's `expm_multiply` would spend longer on estimating the norm."""
    term, total = columns, columns.copy()
    for order in count(1):
        term = generator / order @ term
        total += term
        if np.vdot(term, term).real < _LAST_TERM**2:
            break
    return total


def to_qiskit_pulse(
    schedule: Schedule, *, fock_cutoff: int | None = None, dt: float | None = None
) -> QiskitPulse:
    """Convert a schedule for qiskit-dynamics, which needs Qiskit 1 and the extra `dynamics`.

    Each quadrature becomes one real channel. Each sample is the mean of what the oscillator feels during it,
    after any filter. Only oscillators that play a pulse are in the model.

    Args:
        schedule: A schedule from `backend.compile`.
        fock_cutoff: The Fock states of each oscillator; an odd number is rounded up. By default, as many as
            the pulses reach.
        dt: The sample period in seconds. By default, one that resolves the fastest pulse.

    Returns:
        The `qiskit.pulse.Schedule`, and a `Solver` with the noise of the schedule's device.

    Raises:
        KPOError: If qiskit-dynamics is missing, or the schedule plays no pulse, branches, resets, or
            measures in mid-circuit, or an oscillator is cooled or has junctions.
        ResourceError: If it needs more than 2,000,000 samples, or a state of more than 4,000,000 numbers.
    """
    plays = _plays(schedule)
    indices = tuple(sorted({index for play in plays for index in play.oscillators}))
    oscillators = [schedule.device.oscillators[index] for index in indices]
    if any(each.cooling_hz for each in oscillators):
        raise KPOError(
            "cooling is on only between pulses, and this Solver's noise is static; "
            "run this schedule with backend.run(..., solver='qiskit-dynamics')"
        )
    if any(each.junctions for each in oscillators):
        raise KPOError(
            "junctions add products of envelopes to H, and this Solver has one operator for each channel; "
            "run this schedule with backend.run(..., solver='qiskit-dynamics')"
        )
    dynamics = require_qiskit_dynamics()
    cutoff = _cutoff(plays, oscillators, fock_cutoff)
    dt = _sample_period(schedule, plays, dt)
    quadratures = _quadratures(schedule, dt)
    # The model's operators have the first oscillator leftmost.
    order = np.arange(cutoff ** len(indices)).reshape((cutoff,) * len(indices)).T.ravel()
    kerrs = [math.tau * each.kerr_hz for each in oscillators]
    static = kpo_hamiltonian(kerrs, [each.mode for each in oscillators], cutoff)
    drives = [
        math.tau * np.abs(values).max() * _operator(control, indices, cutoff)
        for control, values in quadratures.items()
    ]
    jumps = list(_jump_operators(oscillators, cutoff))
    names = [f"d{number}" for number in range(len(drives))]
    solver = dynamics.Solver(
        static_hamiltonian=static[order][:, order],
        hamiltonian_operators=[each[order][:, order] for each in drives],
        static_dissipators=[each[order][:, order] for each in jumps] or None,
        hamiltonian_channels=names,
        channel_carrier_freqs=dict.fromkeys(names, 0.0),
        dt=dt,
        array_library="scipy_sparse",
    )
    norm = float(sum(map(abs, drives), abs(static)).sum(axis=1).max())
    start = reduce(np.kron, [_wells(each, cutoff)[:, 0] for each in reversed(oscillators)])
    state = Statevector(start, dims=(cutoff,) * len(indices))
    # Qiskit's samples are at most 1, so each channel's peak is in the solver's operator.
    samples = np.array([values / np.abs(values).max() for values in quadratures.values()])
    return QiskitPulse(
        _pulse_schedule(schedule.name, samples),
        solver,
        dt,
        indices,
        cutoff,
        {name: f"{each.channel}.{each.quadrature}" for name, each in zip(names, quadratures, strict=True)},
        DensityMatrix(state) if jumps else state,
        schedule,
        samples,
        dt / math.ceil(dt * norm / 2),
    )


def _plays(schedule: Schedule) -> list[Play]:
    if not isinstance(schedule, Schedule):
        raise KPOError(f"schedule must be a Schedule, from backend.compile, got a {type(schedule).__name__}")
    measured: set[int] = set()
    for item in schedule.instructions:
        if isinstance(item, Reset) or (isinstance(item, Play) and measured.intersection(item.oscillators)):
            raise KPOError(
                "a Solver cannot collapse the state for a reset or a measurement in mid-circuit; "
                "run this schedule with backend.run(..., solver='qiskit-dynamics')"
            )
        measured.update(item.oscillators if isinstance(item, Measure) else ())
    plays = [item for item in schedule.instructions if isinstance(item, Play)]
    if not any(play.pulse.peak_amplitude for play in plays):
        raise KPOError("there is nothing to convert: the schedule plays no pulse")
    return plays


def _cutoff(plays: list[Play], oscillators: list[Oscillator], chosen: int | None) -> int:
    if chosen is None:
        chosen = max(driven_cutoff(pulse, _EDGE_POPULATION) for pulse in {play.pulse for play in plays})
    cutoff = require_fock_cutoff(chosen, [each.mode for each in oscillators])
    cutoff += cutoff % 2
    factors = len(oscillators) * (2 if any(each.is_noisy for each in oscillators) else 1)
    if cutoff**factors > MAX_STATE_ELEMENTS:
        raise ResourceError(
            f"a Solver for {len(oscillators)} oscillators needs a state of {cutoff}^{factors} numbers, "
            f"and the limit is {MAX_STATE_ELEMENTS:,}; use backend.run(..., solver='qiskit-dynamics'), "
            "which solves one pulse at a time"
        )
    return cutoff


def _sample_period(schedule: Schedule, plays: list[Play], dt: float | None) -> float:
    if dt is None:
        finest = min(play.duration / track.waveform.detail for play in plays for track in play.pulse.tracks)
        clock = schedule.device.dt if schedule.device.electronics.sample_rate_hz else schedule.duration
        dt = clock / math.ceil(clock * _SAMPLES_PER_DETAIL / finest)
    if schedule.duration / require_number("dt (in seconds)", dt, above=0) > MAX_SAMPLES:
        raise ResourceError(
            f"this schedule needs {schedule.duration / dt:.1e} samples, and the limit is {MAX_SAMPLES:,}; "
            "shorten its delays, or give a longer dt"
        )
    return dt


def _quadratures(schedule: Schedule, dt: float) -> dict[Control, RealArray]:
    """The samples in Hz of each quadrature that is used."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    times = (np.arange(math.ceil(schedule.duration / dt - 1e-6))[:, None] + (nodes + 1) / 2) * dt
    means = {Channel.parse(name): values @ weights / 2 for name, values in schedule.sample(times).items()}
    parts = {Control(channel, "real"): values.real for channel, values in means.items()}
    parts |= {Control(channel, "imag"): values.imag for channel, values in means.items()}
    return {control: parts[control] for control in sorted(parts) if parts[control].any()}


def _operator(control: Control, indices: tuple[int, ...], cutoff: int) -> Any:
    local = Channel(control.channel.kind, tuple(map(indices.index, control.channel.oscillators)))
    return quadrature_operator(local, control.quadrature, len(indices), cutoff)


def _jump_operators(oscillators: list[Oscillator], cutoff: int) -> Iterator[Any]:
    for position, oscillator in enumerate(oscillators):
        lowering = lowering_operator(position, len(oscillators), cutoff)
        number = lowering.T @ lowering
        parity = sparse.diags((-1.0) ** np.rint(number.diagonal().real))
        for jump in oscillator.noise().jump_operators(lowering, number, parity):
            yield sparse.csr_matrix(math.sqrt(oscillator.kt(1.0)) * jump)


def _wells(oscillator: Oscillator, cutoff: int) -> RealArray:
    """Column 2k + b is the k-th state that reads b."""
    return oscillator.mode.eigenbasis(cutoff, cutoff).vectors @ well_transform(cutoff)


def _pulse_schedule(name: str, channels: RealArray) -> Any:
    # Qiskit 1.3 announces on every use that 2.0 removes the module.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        from qiskit import pulse

        result = pulse.Schedule(name=name or None)
        for number, values in enumerate(channels):
            play = pulse.Play(pulse.Waveform(values), pulse.DriveChannel(number))
            result.insert(0, play, inplace=True)
    return result
