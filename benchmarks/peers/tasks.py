"""The same work, put to a general solver. Each function prepares and compiles, and returns what is timed."""

from collections.abc import Callable
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from kpo_backend import Pulse, score
from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.starts import paper_start
from kpo_backend.control.noisy_fidelity import channel_infidelity
from kpo_backend.control.problem import Case, Problem
from kpo_backend.control.referee import qubit_transform
from kpo_backend.dynamics.levels import kept_states
from kpo_backend.model.mode import Mode, well_transform
from kpo_backend.model.system import uniform_system
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Track
from peers import work
from peers.model import MEAN_PHOTONS, pulse_stretch, schedule_stretches

Timed = Callable[[], np.ndarray]

_MOST_ITERATIONS = 300


def _qubit_kets(width: int, cutoff: int) -> np.ndarray:
    return (qubit_transform(width) @ kept_states(uniform_system(width), 2, cutoff)).T.astype(complex)


def block(peer: ModuleType, cutoff: int, *setting: Any) -> Timed:
    kets = _qubit_kets(2, cutoff)
    evolve = peer.evolver(pulse_stretch(work.rzz_pulse(), cutoff), kets, *setting)
    return lambda: kets.T @ evolve(kets)


def _differentiator(peer: ModuleType, pulse: Pulse, gate: str, cutoff: int, *setting: Any) -> Callable:
    """From all the coefficients to the infidelity and its gradient, as one array."""
    kets, target = _qubit_kets(pulse.width, cutoff), GATES[gate].unitary(GATES[gate].reference_angle)

    def cost(finals: Any) -> Any:
        found, size = kets.T @ finals, len(target)
        overlap, kept = (found * target.conj()).sum(), (found * found.conj()).sum()
        return 1 - (overlap * overlap.conj() + kept).real / (size * (size + 1))

    both = peer.differentiator(pulse_stretch(pulse, cutoff), kets, cost, *setting)
    first = len(pulse.tracks[0].waveform.coefficients)

    def flat(coefficients: np.ndarray) -> np.ndarray:
        value, slopes = both(np.split(coefficients, [first]))
        return np.concatenate([[value], *slopes])

    return flat


def _coefficients(pulse: Pulse) -> np.ndarray:
    return np.concatenate([track.waveform.coefficients for track in pulse.tracks])


def gradient(peer: ModuleType, cutoff: int, *setting: Any) -> Timed:
    pulse = work.miscalibrated_pulse()
    both = _differentiator(peer, pulse, "rzz", cutoff, *setting)
    return lambda: both(_coefficients(pulse))


def optimize(peer: ModuleType, cutoff: int, *setting: Any) -> Timed:
    """BFGS with no amplitude limit. One oscillator gets twice the Fock states of each of two."""
    searches = [
        _search(peer, gate, 2 * cutoff // GATES[gate].width, *setting) for gate in work.OPTIMIZED_GATES
    ]
    return lambda: np.maximum([search() - work.TARGET_INFIDELITY for search in searches], 0)


def _search(peer: ModuleType, gate: str, cutoff: int, *setting: Any) -> Callable[[], float]:
    row, kt = GATES[gate], work.OPTIMIZED_GATES[gate][1]
    cases = (Case(row.reference_angle),)
    problem = Problem(gate, "sta", kt, uniform_system(row.width), cases, 20.0, row.form.couplings[0])
    blank = Ansatz(problem).pulse(np.zeros(Ansatz(problem).size))

    def pulse(parts: list[np.ndarray]) -> Pulse:
        pairs = zip(blank.tracks, parts, strict=True)
        return Pulse(
            kt, tuple(Track(t.control, t.waveform.with_coefficients(c)) for t, c in pairs), blank.system
        )

    first = [np.array(track.waveform.coefficients) for track in paper_start(problem).tracks]
    start = pulse([np.pad(c, (0, size - len(c))) for c, size in zip(first, (20, 10), strict=True)])
    both = _differentiator(peer, start, gate, cutoff, *setting)

    def confirmed(point: np.ndarray) -> float:
        return score(pulse(np.split(point, [20])), gate, row.reference_angle).infidelity

    def stop_when_good(intermediate_result: OptimizeResult) -> None:
        limit = work.TARGET_INFIDELITY
        if intermediate_result.fun < limit and confirmed(intermediate_result.x) < limit:
            raise StopIteration

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        values = both(point)
        return values[0], values[1:]

    options = {"method": "BFGS", "jac": True, "options": {"gtol": 1e-9, "maxiter": _MOST_ITERATIONS}}
    return lambda: confirmed(minimize(objective, _coefficients(start), callback=stop_when_good, **options).x)


def loss(peer: ModuleType, cutoff: int, *setting: Any) -> Timed:
    """Ten |i⟩⟨j| and their adjoints span the 36 states. A solver for Hermitian matrices needs sixteen."""
    kets = _qubit_kets(2, cutoff)
    units = np.eye(16).reshape(16, 4, 4)
    if peer.NEEDS_HERMITIAN:
        starts = ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2
    else:
        starts = units[np.triu(np.ones((4, 4))).ravel() > 0]
    densities = kets @ starts @ kets.T
    evolve = peer.evolver(pulse_stretch(work.rzz_pulse(), cutoff, work.KAPPA), densities, *setting)

    def with_adjoints(matrices: np.ndarray) -> np.ndarray:
        return np.concatenate([matrices, matrices.conj().swapaxes(1, 2)]).reshape(-1, 16)

    def run() -> np.ndarray:
        channel = np.linalg.lstsq(with_adjoints(starts), with_adjoints(kets.T @ evolve(densities) @ kets))[
            0
        ].T
        return np.array(
            channel_infidelity(channel, GATES["rzz"].unitary(GATES["rzz"].reference_angle), "cardinal")
        )

    return run


def _probabilities(name: str, peer: ModuleType, cutoff: int, *setting: Any) -> Timed:
    schedule = work.schedule(name)
    count = schedule.device.num_qubits
    wells = Mode(MEAN_PHOTONS).eigenbasis(cutoff, cutoff).vectors @ well_transform(cutoff)
    start = reduce(np.kron, [wells[:, :1].astype(complex)] * count)
    evolvers = [peer.evolver(stretch, start, *setting) for stretch in schedule_stretches(schedule, cutoff)]

    def run() -> np.ndarray:
        state = reduce(lambda ket, evolve: evolve(ket), evolvers, start).reshape((cutoff,) * count)
        for _ in range(count):
            state = np.tensordot(state, wells, axes=(0, 0))
        by_well = (
            (np.abs(state) ** 2).reshape((cutoff // 2, 2) * count).sum(axis=tuple(range(0, 2 * count, 2)))
        )
        by_bit = np.flip(by_well, [each.oscillator for each in schedule.measurements if each.inverted])
        order = sorted(schedule.measurements, key=lambda each: -each.clbit)
        return by_bit.transpose([each.oscillator for each in order]).ravel()

    return run


def ghz(peer: ModuleType, cutoff: int, *setting: Any) -> Timed:
    return _probabilities("ghz", peer, cutoff, *setting)


def qaoa(peer: ModuleType, cutoff: int, *setting: Any) -> Timed:
    return _probabilities("qaoa", peer, cutoff, *setting)
