"""Turns any program into a short one on a device's couplings."""

from collections.abc import Collection
from contextlib import suppress
from itertools import combinations

from kpo_backend.compiler.operations import PAIR_GATES, Op, Program, all_ops, measures, stretches
from kpo_backend.compiler.optimize.blocks import absorb_swaps
from kpo_backend.compiler.optimize.costs import TICKS_PER_SECOND, TYPICAL_SECONDS, Costs
from kpo_backend.compiler.optimize.merging import merge
from kpo_backend.compiler.optimize.optimizer import THOROUGH_OPERATIONS, optimize
from kpo_backend.compiler.optimize.placing import (
    best_regions,
    expected_errors,
    has_unequal_lifetimes,
    ranked_oscillators,
)
from kpo_backend.compiler.optimize.routing import Placed, route, route_in_place, uncoupled_gate
from kpo_backend.compiler.timing.pulse_source import PulseSource
from kpo_backend.errors import KPOError

# Routing is tried with several seeds while the program is small enough for that to go unnoticed.
_ROUTING_SEEDS = 4
_ROUTED_OPERATIONS = 2000


def transpile_program(
    program: Program, source: PulseSource, seed: int, *, drop_phases: bool, pinned: bool
) -> Placed:
    """Qubit i stays on oscillator i unless the couplings call for another layout.

    If the qubits are `pinned`, each starts and ends there whatever the couplings, and every swap is played.
    """
    device = source.device
    costs = Costs(source.gate_time, source.has_any_rx, source.native_cx)
    in_place = list(range(device.num_qubits))
    zeroed: Collection[int] | None = in_place if drop_phases else None
    ends = in_place
    program = _merged(program, zeroed)
    entangled = {qubit for op in all_ops(program) if op.name in PAIR_GATES for qubit in op.qubits}
    is_fully_coupled = all(device.is_coupled(*pair) for pair in combinations(entangled, 2))
    is_small = len(program.ops) <= THOROUGH_OPERATIONS
    if not pinned and (is_fully_coupled or (is_small and uncoupled_gate(program, device))):
        program, ends = absorb_swaps(program, device.num_qubits)
    if is_small and uncoupled_gate(program, device):
        # Gates that cancel need no swaps.
        program = optimize(program, _typical_costs(source.native_cx), zeroed).program
    if not uncoupled_gate(program, device):
        return Placed(optimize(program, costs, zeroed).program, in_place, ends)
    routed = _best_routing(program, source, costs, seed, zeroed, pinned)
    return routed._replace(final=[routed.final[wire] for wire in ends])


def _best_routing(
    program: Program,
    source: PulseSource,
    costs: Costs,
    seed: int,
    zeroed: Collection[int] | None,
    pinned: bool,
) -> Placed:
    """The shortest, or where lifetimes differ the one with the fewest errors."""
    device, size = source.device, sum(1 for _ in all_ops(program))
    seeds = range(seed, seed + max(1, min(_ROUTING_SEEDS, _ROUTED_OPERATIONS // size)))

    def shortest(region: Collection[int] | None, ranking: list[int] | None) -> tuple[Placed, float]:
        routings = [
            route_in_place(program, device, each, source.native_cx)
            if pinned
            else route(program, device, each, region, ranking, source.native_cx)
            for each in seeds
        ]
        distinct = [routed for index, routed in enumerate(routings) if routed not in routings[:index]]
        results = [(optimize(routed.program, costs, zeroed), routed) for routed in distinct]
        best, routed = min(results, key=lambda result: result[0].cost)
        return routed._replace(program=best.program), best.length / TICKS_PER_SECOND

    anywhere, seconds = shortest(None, None)
    if pinned or not has_unequal_lifetimes(device):
        return anywhere
    ranking = ranked_oscillators(device, seconds, is_measured=measures(program))
    candidates = [(anywhere, seconds)]
    for region in best_regions(program, device, ranking):
        # Sabre does not try every way to share a region's parts out, so it may fail where a way exists.
        with suppress(KPOError):
            candidates.append(shortest(region, ranking))
    return min(candidates, key=lambda each: expected_errors(each[0], each[1], source))[0]


def _typical_costs(native_cx: bool = False) -> Costs:
    return Costs(lambda gate, _: TYPICAL_SECONDS[gate], lambda _: True, native_cx)


def _merged(program: Program, zeroed: Collection[int] | None) -> Program:
    """Unseen Rzz go only here, where they stand as written.

    Rewriting can move all of a small algorithm's entanglement onto |00⟩, and leave no pulse to study.
    """
    result = Program(phase=program.phase)
    for ops, flow in stretches(program):
        part = merge(ops, _typical_costs(), zeroed, drop_rzz=True)
        result.ops += part.ops + ([Op("flow", (), flow)] if flow else [])
        result.phase += part.phase
        zeroed = None if zeroed is None else ()
    return result
