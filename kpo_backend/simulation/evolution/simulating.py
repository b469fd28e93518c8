"""Following a schedule's groups of oscillators, and gathering their states at the times asked for."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError, ResourceError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.shot import Outcomes
from kpo_backend.simulation.distribution import chance_of_any
from kpo_backend.simulation.evolution.final_state import FinalState, unplayed_turns
from kpo_backend.simulation.evolution.initial_state import initial_qubits, is_vacuum, placed, vacuum_of
from kpo_backend.simulation.evolution.recording import fock_histories, pulse_phases, record, with_snapshots
from kpo_backend.simulation.evolution.result import Evolution
from kpo_backend.simulation.evolution.timeline import evolution_times, selected_bits, shown_duration
from kpo_backend.simulation.fock.levels import most_levels
from kpo_backend.simulation.fock.method import first_that_works
from kpo_backend.simulation.fock.ranking import require_fock_fits
from kpo_backend.simulation.options import MAX_SHOTS, RunOptions, beyond_budget, memory_budget
from kpo_backend.simulation.program import split_schedule
from kpo_backend.simulation.run import warn_if_rough
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.workers import single_threaded_blas

_TYPICAL_STATE_BYTES = 2 * 16 * 56**2


def simulate(
    schedule: Schedule,
    device: Device,
    *,
    initial_state: ArrayLike | str | None = None,
    times: ArrayLike | int | None = None,
    outcomes: Outcomes | None = None,
    qubits: Iterable[int] | None = None,
    tolerance: float | None = None,
    levels: int | None = None,
    fock_cutoff: int | None = None,
    representation: str | None = None,
    max_bond: int | None = None,
    solver: str = "native",
    trajectories: int = 256,
    seed: int | None = 0,
) -> Evolution:
    """Follow `schedule` with the noise of `device`.

    `initial_state` holds the amplitudes of the circuit's qubits in Qiskit's order, a label such as "0+", or
    "vacuum" for empty oscillators.
    `times` are ascending seconds, or how many to choose. Final measurements are ignored. The others are
    averaged over, unless `outcomes` (as for `Schedule.resolve`) says which results to follow; control flow
    needs them. `trajectories` and `seed` matter only where a density matrix would be too large.
    All oscillators are simulated, but with `qubits` only those are recorded, which is quicker.
    """
    shots = require_integer("trajectories", trajectories, at_least=1, at_most=MAX_SHOTS)
    options = RunOptions(shots, "fock", solver, tolerance, levels, fock_cutoff, representation, max_bond)
    root = np.random.SeedSequence(None if seed is None else require_integer("seed", seed))
    static, bits = selected_bits(schedule, outcomes)
    is_empty = is_vacuum(initial_state)
    start, end = None if is_empty else initial_qubits(static, initial_state), shown_duration(static)
    idle = [q for q in static.final_layout if q < device.num_qubits]
    programs = split_schedule(static, device, idle, () if start is None else static.initial_layout)
    recorded = _recorded(qubits, sorted(q for program in programs for q in program.oscillators))
    moments = _affordable_times(static, times, end, len(recorded))
    for program in programs:
        most_levels(program, options)
        require_fock_fits(program, options, "take only its counts with run, which reaches further")
    states: dict[int, ComplexArray] = {}
    groups, errors, sizes, sampled, bond = [], [], [2], False, 0
    phase, measurements = static.global_phase, static.measurements
    with single_threaded_blas():
        for program, own in zip(programs, root.spawn(len(programs)), strict=True):
            selected = [
                bit for bit, m in zip(bits, measurements, strict=True) if m.oscillator in program.oscillators
            ]
            first = (
                vacuum_of(program) if is_empty else placed(start, static.initial_layout, program.oscillators)
            )
            run = partial(record, first, own)
            recording, strategy, size = first_that_works(
                with_snapshots(program, end, selected), options, len(programs), run
            )
            axes = {q: axis for axis, q in enumerate(program.oscillators) if q in recorded}
            histories = fock_histories(recording, moments, list(axes.values()))
            states.update(zip(axes, map(_stacked, histories), strict=True))
            groups.append((program, recording.ends))
            errors.append(recording.truncation_error)
            sizes.append(size)
            bond = max(bond, recording.largest_bond)
            sampled |= strategy.sampled
            phase -= pulse_phases(recording.operators)
    error = chance_of_any(errors)
    warn_if_rough(error, options)
    final = FinalState(groups, static.final_layout, unplayed_turns(static), static.final_flips, phase)
    return Evolution(
        static,
        moments,
        error,
        max(sizes),
        trajectories if sampled else None,
        states,
        _final=final,
        largest_bond=bond or None,
        device=device,
        outcomes=tuple(bits),
    )


def _recorded(qubits: Iterable[int] | None, simulated: list[int]) -> set[int]:
    if qubits is None:
        return set(simulated)
    listed = qubits if isinstance(qubits, Iterable) else [qubits]
    chosen = {require_integer("each of qubits", each) for each in listed}
    if not chosen or not chosen <= set(simulated):
        raise KPOError(f"qubits must be among the schedule's oscillators, {simulated}, got {sorted(chosen)}")
    return chosen


def _affordable_times(schedule: Schedule, times: ArrayLike | int | None, end: float, width: int) -> RealArray:
    """A circuit so wide that the usual times would not fit in memory gets fewer."""
    moments, each = evolution_times(schedule, times, end), width * _TYPICAL_STATE_BYTES
    if times is None and each * len(moments) > memory_budget():
        moments = evolution_times(schedule, max(int(memory_budget() / 4 / each), 2), end)
    if each * len(moments) > memory_budget():
        raise ResourceError(
            f"{width} oscillators at {len(moments)} times need {beyond_budget(each * len(moments))}; "
            "ask for fewer times or qubits"
        )
    return moments


def _stacked(states: Sequence[ComplexArray]) -> ComplexArray:
    stack = np.zeros((len(states), *max(state.shape for state in states)), complex)
    for slot, state in zip(stack, states, strict=True):
        slot[: len(state), : len(state)] = state
    return stack
