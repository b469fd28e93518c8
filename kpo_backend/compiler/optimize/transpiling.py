"""Turns any program into a short one on a device's couplings, and on its longest-lived oscillators."""

from bisect import bisect_left
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache, partial
from itertools import combinations

import numpy as np
from qiskit.transpiler import TranspilerError
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from kpo_backend.compiler.operations import (
    PAIR_GATES,
    Op,
    Program,
    all_ops,
    measures,
    stretches,
    where_played,
)
from kpo_backend.compiler.optimize.merging import merge
from kpo_backend.compiler.optimize.optimizer import THOROUGH_OPERATIONS, Optimized, optimize
from kpo_backend.compiler.optimize.pairs import absorb_swaps
from kpo_backend.compiler.optimize.routing import Placed, exact_layout, routings, uncoupled_gate
from kpo_backend.compiler.pulse_source import TICKS_PER_SECOND, Costs, PulseSource
from kpo_backend.compiler.start_times import late_starts
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.schedule.exposure import NOTHING, PHASE_FLIPS, phase_flip_rate

# Routing is tried with several seeds while the program is small enough for that to go unnoticed.
_ROUTING_SEEDS = 4
_ROUTED_OPERATIONS = 2000
_MOST_FAILURES = 16
# In a longer program than this, a routing with so many times the errors of another is not worth optimizing.
_QUICK_OPERATIONS, _HOPELESS = 200, 1.5
# Some of the offered oscillators that are enough for a program, or None if all of them are not.
Choice = Callable[[Collection[int]], Collection[int] | None]


def transpile_program(
    program: Program, source: PulseSource, seed: int, *, drop_phases: bool, pinned: bool
) -> Placed:
    """`program` optimized and on coupled pairs.

    Qubit i stays on oscillator i unless the couplings call for another layout. If the qubits are `pinned`,
    each starts and ends there whatever the couplings, and every swap is played.
    """
    device = source.device
    costs = Costs(source.gate_time, source.has_any_rx, source.native_cx)
    in_place = list(range(device.num_qubits))
    zeroed: Collection[int] | None = in_place if drop_phases else None
    ends = in_place
    if not uncoupled_gate(program, device):
        program = _playable(program, source)
    program = _merged(program, zeroed)
    dropped = program.dropped
    entangled = {qubit for op in all_ops(program) if op.name in PAIR_GATES for qubit in op.qubits}
    is_fully_coupled = all(device.is_coupled(*pair) for pair in combinations(entangled, 2))
    is_small = len(program.ops) <= THOROUGH_OPERATIONS
    if not pinned and (is_fully_coupled or (is_small and uncoupled_gate(program, device))):
        program, ends = absorb_swaps(program, device.num_qubits)
    if is_small and uncoupled_gate(program, device):
        # Gates that cancel need no swaps.
        program = optimize(program, Costs(native_cx=source.native_cx), zeroed).program
    if not uncoupled_gate(program, device):
        return Placed(
            optimize(_playable(program, source), costs, zeroed).program, in_place, ends, drop_phases, dropped
        )
    routed = _best_routing(program, source, costs, seed, zeroed, pinned)
    return Placed(routed.program, routed.initial, [routed.final[wire] for wire in ends], drop_phases, dropped)


def _playable(program: Program, source: PulseSource) -> Program:
    return where_played(program, source.own_pulse) if source.own_gates else program


def _best_routing(
    program: Program,
    source: PulseSource,
    costs: Costs,
    seed: int,
    zeroed: Collection[int] | None,
    pinned: bool,
) -> Placed:
    """The shortest of several routings, or under noise the one with the fewest errors."""
    device, size = source.device, sum(1 for _ in all_ops(program))
    seeds = range(seed, seed + max(1, min(_ROUTING_SEEDS, _ROUTED_OPERATIONS // size)))
    may_skip, outlooks = size > _QUICK_OPERATIONS, list[float]()

    def found(region: Collection[int], ranking: list[int] | None) -> list[tuple[Optimized, Placed]]:
        distinct = routings(
            program, device, seeds, region, ranking, native_cx=source.native_cx, pinned=pinned
        )
        programs = [_playable(routed.program, source) for routed in distinct]
        own = [
            _expected_errors(_merged(each, zeroed), source, costs) if may_skip else 0.0 for each in programs
        ]
        outlooks.extend(own)
        results = [
            (optimize(each, costs, zeroed), routed)
            for each, routed, outlook in zip(programs, distinct, own, strict=True)
            if outlook <= _HOPELESS * min(outlooks)
        ]
        return sorted(results, key=lambda result: result[0].cost)

    candidates = found(range(device.num_qubits), None)
    if not pinned and _has_unequal_lifetimes(device):
        seconds = candidates[0][0].length / TICKS_PER_SECOND
        ranking = _ranked_oscillators(device, seconds, is_measured=measures(program))
        for region in _best_regions(program, device, ranking):
            # Sabre does not try every way to share a region's parts out, so it may fail where a way exists.
            with suppress(KPOError):
                candidates += found(region, ranking)
    if source.is_noisy and len(candidates) > 1:
        candidates.sort(key=lambda each: _expected_errors(each[0].program, source, costs))
    best, routed = candidates[0]
    return routed._replace(program=best.program)


def _merged(program: Program, zeroed: Collection[int] | None) -> Program:
    """`program` with its rotations merged, and without the Rzz that no measurement can see.

    Those Rzz are dropped only from the circuit as the user wrote it. Later rewriting can move all of a small
    algorithm's entanglement onto |00⟩, and dropping it then would leave no pulse to study.
    """
    result = Program(phase=program.phase)
    for ops, flow in stretches(program):
        part = merge(ops, Costs(), zeroed, drop_rzz=True)
        result.ops += part.ops + ([Op("flow", (), flow)] if flow else [])
        result.phase, result.dropped = result.phase + part.phase, result.dropped + part.dropped
        zeroed = None if zeroed is None else ()
    return result


def _has_unequal_lifetimes(device: Device) -> bool:
    rates = [_error_rate(oscillator) for oscillator in device.oscillators]
    return max(rates) > min(rates) * (1 + 1e-9)


def _ranked_oscillators(device: Device, seconds: float, *, is_measured: bool) -> list[int]:
    """The oscillators, from the least to the most likely to spoil a program that takes `seconds`."""
    risks = [
        _error_rate(oscillator) * seconds + is_measured * _misread(oscillator)
        for oscillator in device.oscillators
    ]
    return sorted(range(device.num_qubits), key=risks.__getitem__)


def _best_regions(program: Program, device: Device, ranking: list[int]) -> list[frozenset[int]]:
    """The best oscillators that can hold the entangled qubits: with swaps, and without if there are such."""
    pairs = sorted({op.qubits for op in all_ops(program) if op.name in PAIR_GATES})
    choices = partial(_connected, pairs, device), partial(_embedded, pairs, device)
    return list(dict.fromkeys(region for choose in choices if (region := _pruned(ranking, choose))))


def _expected_errors(program: Program, source: PulseSource, costs: Costs) -> float:
    """Roughly how many errors that matter a shot has, with every branch taken once."""
    oscillators, ops = source.device.oscillators, [op for op in all_ops(program) if op.name != "flow"]
    lengths = [costs.of(op) / TICKS_PER_SECOND for op in ops]
    exposed = source.exposed(ops, (), [NOTHING if measures(program) else PHASE_FLIPS] * len(oscillators))
    starts, seconds = late_starts(ops, lengths, exposed)
    ends = [*map(sum, zip(starts, lengths, strict=True)), seconds]
    used = [oscillators[qubit] for qubit in {qubit for op in ops if op.name in GATES for qubit in op.qubits}]
    return (
        sum(source.reference(op.name, op.qubits).infidelity or 0.0 for op in ops if op.name in GATES)
        + sum(_misread(oscillators[op.qubits[0]]) for op in ops if op.name == "measure")
        + sum(rate * (ends[span.last] - starts[span.first]) for span, rate in exposed.items())
        + seconds * sum(_error_rate(each) - phase_flip_rate(each) for each in used)
    )


def _error_rate(oscillator: Oscillator) -> float:
    """The jumps per second that change a waiting cat. Dephasing acts through its photon number's spread."""
    noise, photons = oscillator.noise(), oscillator.mode.size
    jumps = (noise.loss + noise.dephasing) * photons + noise.heating * (photons + 1) + noise.parity_jumps
    return oscillator.kt(1.0) * jumps


def _misread(oscillator: Oscillator) -> float:
    return oscillator.readout.mean_error


def _pruned(ranking: list[int], choose: Choice) -> frozenset[int] | None:
    """What is left when each oscillator, the worst first, is dropped unless the program needs it.

    A search that fails is slow, so after a few of them the last choice stands.
    """
    among_best = cache(lambda count: choose(ranking[:count]))
    enough = bisect_left(range(len(ranking) + 1), True, key=lambda count: among_best(count) is not None)
    if enough > len(ranking):
        return None
    region, chosen, failures = set(ranking[:enough]), among_best(enough) or (), 0
    for oscillator in reversed(ranking[: enough - 1]):
        if oscillator in chosen:
            other = choose(region - {oscillator}) if failures < _MOST_FAILURES else None
            if other is None:
                failures += 1
                continue
            chosen = other
        region.remove(oscillator)
    return frozenset(region)


def _embedded(pairs: list[tuple[int, ...]], device: Device, region: Collection[int]) -> set[int] | None:
    try:
        layout = exact_layout(pairs, device, region)
    except TranspilerError:
        return None
    return None if layout is None else set(layout.values())


def _connected(pairs: list[tuple[int, ...]], device: Device, region: Collection[int]) -> set[int] | None:
    """`region`, if each group of entangled qubits fits into one connected part of it, as swaps need."""
    inside = set(region)
    rooms = _part_sizes([pair for pair in device.couplings if inside.issuperset(pair)], device.num_qubits)
    for size in _part_sizes(pairs, device.num_qubits):
        fitting = next((index for index, room in enumerate(rooms) if room >= size), None)
        if fitting is None:
            return None
        rooms[fitting] -= size
    return inside


def _part_sizes(pairs: Collection[tuple[int, ...]], width: int) -> list[int]:
    """The sizes of the groups that the pairs join, the largest first."""
    ends = np.array(pairs, int).reshape(-1, 2).T
    _, labels = connected_components(coo_array((np.ones(len(pairs)), ends), (width, width)), directed=False)
    return sorted((size for size in np.bincount(labels).tolist() if size > 1), reverse=True)
