"""How good a pulse is as a gate, without noise."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import chain

import numpy as np

from kpo_backend.control.placement import as_played
from kpo_backend.control.referee import Verdict, between_wells, infidelity, leakage_of
from kpo_backend.dynamics.levels import Numerics, cat_block, driven_cutoff, from_vacuum, kept_block
from kpo_backend.dynamics.propagator import propagator
from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.deviation import NOMINAL, Deviation
from kpo_backend.model.device import Device
from kpo_backend.model.mode import require_fock_cutoff
from kpo_backend.pulses.gates import Gate
from kpo_backend.pulses.own_gate import AnyGate, identified
from kpo_backend.pulses.pulse import Pulse, labelled, row_of
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.workers import map_work

_DEFAULT_TOLERANCE = 1e-8
_SCAN_TOLERANCE = 1e-7
_ROUGH_TOLERANCE = 1e-6
_ERRORS_PER_TASK = 16
_SECONDS_PER_SCORE = {1: 0.005, 2: 0.03}


@dataclass(frozen=True, eq=False)
class Score:
    """How good a pulse is as a gate, without noise.

    Attributes:
        infidelity: Averaged over all states, with leakage counted as error. With junctions, this, the leakage
            and the block are those of the whole circuit, at the worst of four phases of the carrier.
        leakage: The mean population that ends outside the qubit states.
        block: The propagator between the qubit states, oscillator 0 leftmost, never renormalised. For a
            preparation it is one column, the amplitudes that the vacuum ends with.
        pulse: The scored pulse, labelled with its gate, angle and infidelity, for `PulseLibrary.add`.
        fock_cutoff: The number of Fock states for each oscillator in which it was solved.
        effective_infidelity: With junctions, that of the effective Hamiltonian, in which runs are simulated.
    """

    infidelity: float
    leakage: float
    block: ComplexArray = field(repr=False)
    pulse: Pulse = field(repr=False)
    fock_cutoff: int
    effective_infidelity: float | None = None


def score(
    pulse: Pulse,
    gate: AnyGate = None,
    angle: float | None = None,
    *,
    device: Device | None = None,
    qubits: Sequence[int] | None = None,
    deviation: Deviation = NOMINAL,
    fock_cutoff: int | None = None,
    solver: str = "native",
    tolerance: float | None = None,
) -> Score:
    """Score any pulse as a gate: 1 − (|tr U0†U|² + tr UU†)/(d(d + 1)), with U its qubit block.

    As "prepare", the infidelity is 1 − |⟨C+|ψ(T)⟩|², where ψ starts as the vacuum.

    Args:
        pulse: Any pulse.
        gate: The gate U0: a name, a Qiskit gate or a unitary. By default it is the one that it was made for.
        angle: That gate's angle in radians, by default the pulse's own.
        device: Score its waveforms as this device would play them, with its junctions, cats and electronics,
            whatever the pulse was made for. The result's `pulse` is then one for that device.
        qubits: The device's oscillators that play it. By default they are the first that it was made for, or
            else oscillator 0 or the first coupled pair.
        deviation: A static error of the oscillators or the lines.
        fock_cutoff: Fixes the Fock space. By default it grows until the pulse no longer reaches its edge.
        solver: "native" or "qiskit-dynamics".
        tolerance: The error that each element of the block may have, by default 1e-8, or about 1e-4 with
            junctions. The infidelity then errs by at most a few times that. A looser one is solved faster.

    Returns:
        The infidelity, the leakage, the block and the labelled pulse.

    Raises:
        KPOError: If no gate is named, it acts on another number of oscillators, or the device lacks one of
            its lines or cannot reach its amplitude.
        ResourceError: If no Fock space that is solved holds the pulse.

    Example:
        >>> from kpo_backend import PulseLibrary
        >>> score(PulseLibrary().reference("rz")).infidelity < 1e-3
        True
    """
    row, angle = intended_gate(pulse, gate, angle)
    asked, tolerance = tolerance, checked_tolerance(tolerance, fock_cutoff)
    pulse = labelled(pulse, row, angle, interpolated=False)
    if device is not None:
        pulse = as_played(pulse, device, qubits)
    elif qubits is not None:
        raise KPOError("qubits names oscillators of a device; give the device too")
    if fock_cutoff is None and solver == "native":
        cats, cutoff = cat_block(pulse, tolerance, deviation)
        block = between_wells(cats)
    else:
        cutoff = cat_block(pulse, tolerance, deviation)[1] if fock_cutoff is None else fock_cutoff
        block = qubit_block(pulse, deviation=deviation, fock_cutoff=cutoff, solver=solver, accuracy=tolerance)
    target = row.target(angle)
    effective = infidelity(block, target) if pulse.system.has_junctions else None
    block = Verdict.on(pulse, block, deviation, asked).worst(target)
    error = infidelity(block, target)
    return Score(error, leakage_of(block), block, replace(pulse, infidelity=error), cutoff, effective)


def rough_score(pulse: Pulse, deviation: Deviation = NOMINAL) -> Score:
    """A quick `score` for comparing pulses. The whole circuit's default is rougher still."""
    return score(
        pulse, deviation=deviation, tolerance=None if pulse.system.has_junctions else _ROUGH_TOLERANCE
    )


def verdict_on(pulse: Pulse, deviation: Deviation = NOMINAL, fock_cutoff: int | None = None) -> Verdict:
    """A pulse's `qubit_block`, and with junctions the whole circuit's."""
    return Verdict.on(pulse, qubit_block(pulse, deviation=deviation, fock_cutoff=fock_cutoff), deviation)


def unsimulated_error(pulse: Pulse) -> float:
    """What the whole circuit adds to a pulse's simulated infidelity. If that is much, it is refused."""
    return _unsimulated_error(pulse) if pulse.system.has_junctions else 0.0


@lru_cache(maxsize=1024)
def _unsimulated_error(pulse: Pulse) -> float:
    verdict = verdict_on(pulse)
    if pulse.gate is not None:
        target = row_of(pulse).target(pulse.angle)
    else:
        # The gate that it comes nearest to.
        left, _, right = np.linalg.svd(verdict.simulated)
        target = left @ right
    played = verdict.checked_infidelity(target)
    simulated = verdict.simulated if pulse.from_vacuum else between_wells(propagator(pulse, Numerics(2)))
    return played - infidelity(simulated, target)


def checked_tolerance(tolerance: float | None, fock_cutoff: int | None) -> float:
    """A user's tolerance on a noiseless solve, or the default one."""
    if tolerance is None:
        return _DEFAULT_TOLERANCE
    if fock_cutoff is not None:
        raise KPOError("a tolerance chooses its own Fock space; give tolerance or fock_cutoff, not both")
    return require_number("tolerance", tolerance, at_least=1e-11, at_most=1e-2)


def intended_gate(pulse: Pulse, gate: AnyGate, angle: float | None) -> tuple[Gate, float | None]:
    """The gate and angle that were named, or else the pulse's own."""
    if not isinstance(pulse, Pulse):
        raise KPOError(f"pulse must be a Pulse, got a {type(pulse).__name__}")
    if gate is None and pulse.gate is None:
        raise KPOError(
            "this pulse does not say which gate it is; name a gate and its angle, like 'rz', math.pi"
        )
    if gate is None or (isinstance(gate, str) and gate == pulse.gate):
        row, angle = row_of(pulse), pulse.angle if angle is None else angle
    else:
        row, angle = identified(gate, angle)
    if angle is None and row.has_angle:
        raise KPOError(
            f"this pulse has no angle as {row.name}; name a gate and its angle, like 'rz', math.pi"
        )
    if row.width != pulse.width:
        raise KPOError(f"{row.name} acts on {row.width} oscillator(s), and this pulse on {pulse.width}")
    return row, row.checked_angle(angle)


def worst_infidelities(
    pulse: Pulse, choices: Sequence[Sequence[Deviation]], executor: Executor | None
) -> list[float]:
    """For each list of static errors, the largest infidelity that one of them causes."""
    distinct = list(dict.fromkeys(chain(*choices)))
    tasks = [distinct[at : at + _ERRORS_PER_TASK] for at in range(0, len(distinct), _ERRORS_PER_TASK)]
    seconds = _ERRORS_PER_TASK * _SECONDS_PER_SCORE[pulse.width] * (10 if pulse.system.has_junctions else 1)
    work = partial(_infidelities, pulse)
    parts = map_work(work, tasks, executor=executor, description="Scanning errors", seconds_each=seconds)
    found = dict(zip(distinct, chain(*parts), strict=True))
    return [max(found[each] for each in deviations) for deviations in choices]


def _infidelities(pulse: Pulse, deviations: list[Deviation]) -> list[float]:
    row, angle = intended_gate(pulse, None, None)
    solve = partial(cat_block, pulse, _SCAN_TOLERANCE, nominal_cutoff=driven_cutoff(pulse))
    verdicts = (Verdict.on(pulse, between_wells(solve(each)[0]), each) for each in deviations)
    return [each.infidelity(row.target(angle)) for each in verdicts]


def qubit_block(
    pulse: Pulse,
    *,
    deviation: Deviation = NOMINAL,
    fock_cutoff: int | None = None,
    solver: str = "native",
    accuracy: float = _DEFAULT_TOLERANCE,
) -> ComplexArray:
    """The propagator between the qubit states |0⟩ and |1⟩ of each oscillator, or from the vacuum."""
    cutoff = driven_cutoff(pulse) if fock_cutoff is None else fock_cutoff
    require_fock_cutoff(cutoff, pulse.system.modes)
    solve = from_vacuum if pulse.from_vacuum else kept_block
    return between_wells(solve(pulse, Numerics(2, accuracy, solver=solver), cutoff, deviation))
