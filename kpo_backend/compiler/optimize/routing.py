"""Places a program's qubits on oscillators, and adds the swaps that the couplings call for.

Qiskit's VF2 and Sabre passes do the search, on a skeleton that holds only what constrains it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Barrier, Instruction, QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager, TranspilerError
from qiskit.transpiler.passes import SabreLayout, SabreSwap, VF2Layout
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree, shortest_path

from kpo_backend.compiler.decompose.matrices import SWAP
from kpo_backend.compiler.decompose.rules import swap_by_cx
from kpo_backend.compiler.operations import PAIR_GATES, Flow, Op, Program, all_ops, stretches
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device

# Qiskit's default is the number of cores, which would make a seed's result depend on the machine.
_TRIALS = 8
_VF2_CALLS = 100_000

Swap = tuple[int, ...]


class Placed(NamedTuple):
    """A program on oscillators, the one where each qubit starts and ends, and whether it lacks phases."""

    program: Program
    initial: list[int]
    final: list[int]
    phases_dropped: bool = False
    num_dropped_phases: int = 0


def uncoupled_gate(program: Program, device: Device) -> Op | None:
    """The first gate on a pair that is not coupled."""
    gates = (op for op in all_ops(program) if op.name in PAIR_GATES)
    return next((op for op in gates if not device.is_coupled(*op.qubits)), None)


def routings(
    program: Program,
    device: Device,
    seeds: Sequence[int],
    region: Collection[int],
    ranking: Sequence[int] | None,
    *,
    native_cx: bool,
    pinned: bool,
) -> list[Placed]:
    """Distinct ways to put `program` on coupled pairs. Swaps hold gates as matrices, so optimize them next.

    Entangled qubits keep to the oscillators of `region`, and others take the first free ones of `ranking`.
    If the qubits are `pinned`, qubit i starts on oscillator i instead, and is swapped back there.
    """
    pairs = [op.qubits for op in all_ops(program) if op.name in PAIR_GATES]

    def by_sabre(seed: int) -> dict[int, int]:
        sabre = partial(SabreLayout, seed=seed, swap_trials=_TRIALS, layout_trials=_TRIALS, skip_routing=True)
        return _searched(sabre, pairs, device, region) or {}

    def routed(seed: int, chosen: dict[int, int]) -> Placed:
        initial = _with_the_rest(chosen, program, device, ranking)
        router = _Router(device, _coupling(device, region), seed, list(initial), native_cx, swaps_back=pinned)
        return Placed(router.program(program), initial, router.places)

    try:
        fixed = dict(enumerate(range(device.num_qubits))) if pinned else exact_layout(pairs, device, region)
        found = [routed(seed, fixed or by_sabre(seed)) for seed in seeds]
    except TranspilerError as error:
        raise KPOError(
            "the circuit is written for particular oscillators, and entangles some that no chain of "
            "couplings connects; add couplings, or use other oscillators"
            if pinned
            else "the circuit entangles more qubits than the device's couplings connect; "
            "add couplings, or use a smaller circuit"
        ) from error
    # Sabre's random starts scatter a long chain. Laid whole, chains may lie in parts that nothing connects.
    with suppress(TranspilerError):
        if not fixed and (chains := exact_layout(_as_chains(pairs), device, region)):
            found.append(routed(seeds[0], chains))
    return [each for index, each in enumerate(found) if each not in found[:index]]


def exact_layout(
    pairs: Sequence[tuple[int, ...]], device: Device, region: Collection[int]
) -> dict[int, int] | None:
    """Oscillators of `region` on which all these pairs of qubits are coupled, if VF2 finds any."""
    return _searched(partial(VF2Layout, seed=-1, call_limit=_VF2_CALLS, max_trials=1), pairs, device, region)


def _coupling(device: Device, region: Collection[int]) -> CouplingMap:
    coupling, inside = CouplingMap(), set(region)
    pairs = list(filter(inside.issuperset, device.couplings))
    coupling.graph.add_nodes_from(range(device.num_qubits))
    coupling.graph.add_edges_from_no_data([edge for pair in pairs for edge in (pair, pair[::-1])])
    return coupling


def _searched(
    layout_pass: Callable[[CouplingMap], Any],
    pairs: Sequence[tuple[int, ...]],
    device: Device,
    region: Collection[int],
) -> dict[int, int] | None:
    active = {qubit: index for index, qubit in enumerate(sorted({q for pair in pairs for q in pair}))}
    skeleton = QuantumCircuit(len(active))
    for first, second in pairs:
        skeleton.cz(active[first], active[second])
    coupling = _coupling(device, region)
    if not coupling.get_edges():
        raise TranspilerError("no couplings")
    search = PassManager(layout_pass(coupling))
    search.run(skeleton)
    layout = search.property_set["layout"]
    return None if layout is None else {qubit: layout[skeleton.qubits[at]] for qubit, at in active.items()}


def _with_the_rest(
    chosen: dict[int, int], program: Program, device: Device, ranking: Sequence[int] | None
) -> list[int]:
    """The oscillator of each qubit, with idle qubits up to the device's width."""
    everyone, taken = range(device.num_qubits), set(chosen.values())
    waiting = [qubit for qubit in everyone if qubit not in chosen]
    if ranking:
        busy = {qubit for op in all_ops(program) if op.name != "barrier" for qubit in op.qubits}
        waiting.sort(key=lambda qubit: qubit not in busy)
    free = (each for each in ranking or everyone if each not in taken)
    places = chosen | dict(zip(waiting, free, strict=True))
    return [places[qubit] for qubit in everyone]


def _as_chains(pairs: Sequence[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Each group of entangled qubits as the links of one open chain, which fits on nearly any device.

    It follows the longest path through a tree of the busiest pairs, and takes in each branch where it forks.
    """
    ranked = np.array([pair for pair, _ in Counter(tuple(sorted(pair)) for pair in pairs).most_common()])
    graph = csr_matrix((1 + np.arange(len(ranked)), ranked.T), (ranked.max() + 1,) * 2)
    tree, links = minimum_spanning_tree(graph), list[tuple[int, ...]]()
    count, groups = connected_components(tree, directed=False)
    for qubits in (np.flatnonzero(groups == group) for group in range(count)):
        steps = shortest_path(tree[qubits][:, qubits], directed=False, unweighted=True)
        from_start, from_end = steps[list(divmod(steps.argmax(), len(qubits)))]
        links += pairwise(qubits[np.lexsort((from_start, from_start - from_end))].tolist())
    return links


class _Router:
    """Adds swaps, with each qubit's oscillator in `places`. Each body of control flow undoes its own."""

    def __init__(
        self,
        device: Device,
        coupling: CouplingMap,
        seed: int,
        places: list[int],
        native_cx: bool,
        swaps_back: bool,
    ) -> None:
        self._swaps_back = swaps_back
        self._device = device
        self._native_cx = native_cx
        self._sabre = SabreSwap(coupling, heuristic="decay", seed=seed, trials=_TRIALS)
        self.places = places
        self._swaps: list[Swap] = []
        self._swaps_before_loop = 0

    def program(self, program: Program) -> Program:
        routed = Program(phase=program.phase)
        for ops, flow in stretches(program):
            self._add_stretch(ops, routed)
            if flow is not None:
                self._add_flow(flow, routed)
        return routed

    def _add_flow(self, flow: Flow, routed: Program) -> None:
        outer = self._swaps_before_loop
        if flow.kind in ("break", "continue"):
            # What follows in this body never runs, so the record of places need not follow these swaps.
            for swap in reversed(self._swaps[outer:]):
                self._add_swap(swap, routed)
        elif flow.kind != "if":
            self._swaps_before_loop = len(self._swaps)
        routed.ops.append(Op("flow", (), flow.mapped(self._body)))
        self._swaps_before_loop = outer

    def _body(self, body: Program) -> Program:
        before = len(self._swaps)
        routed = self.program(body)
        while len(self._swaps) > before:
            self._swap(self._swaps.pop(), routed)
        return routed

    def _swap(self, swap: Swap, routed: Program) -> None:
        first, second = map(self.places.index, swap)
        self.places[first], self.places[second] = self.places[second], self.places[first]
        self._add_swap(swap, routed)

    def _add_swap(self, swap: Swap, routed: Program) -> None:
        ops, phase = swap_by_cx(*swap) if self._native_cx else (SWAP.ops(swap), SWAP.phase)
        routed.ops += ops
        routed.phase += phase

    def _add_stretch(self, ops: list[Op], routed: Program) -> None:
        if uncoupled_gate(Program([op.on(self.places) for op in ops if op.name in PAIR_GATES]), self._device):
            groups, ops = _grouped(ops)
            skeleton = self._sabre(self._skeleton([group[-1].on(self.places) for group in groups]))
            for item in skeleton.data:
                if item.name == "swap":
                    self._swaps.append(tuple(skeleton.find_bit(qubit).index for qubit in item.qubits))
                    self._swap(self._swaps[-1], routed)
                else:
                    index = int(item.label if item.name == "barrier" else item.params[0])
                    routed.ops += [op.on(self.places) for op in groups[index]]
            while self._swaps_back and self._swaps:
                self._swap(self._swaps.pop(), routed)
        routed.ops += [op.on(self.places) for op in ops]

    def _skeleton(self, anchors: list[Op]) -> QuantumCircuit:
        """A circuit in which each instruction carries its position among `anchors`."""
        num_clbits = 1 + max((clbit for op in anchors for clbit in op.clbits), default=-1)
        skeleton = QuantumCircuit(self._device.num_qubits, num_clbits)
        for index, op in enumerate(anchors):
            if op.name in PAIR_GATES:
                skeleton.rzz(index, *op.qubits)
            elif op.name == "barrier":
                skeleton.append(Barrier(len(op.qubits), label=str(index)), op.qubits)
            else:
                skeleton.append(Instruction("anchor", 1, 1, [index]), op.qubits, op.clbits)
        return skeleton


def _grouped(ops: list[Op]) -> tuple[list[list[Op]], list[Op]]:
    """Each operation on several wires after the single-wire ones that lead to it, and then the rest.

    The rest is what no pair gate waits for. It follows every swap, so final measurements stay final.
    """
    needed: set[int] = set()
    early: list[Op] = []
    rest: list[Op] = []
    for op in reversed(ops):
        if op.name in PAIR_GATES or not needed.isdisjoint(op.wires):
            needed.update(op.wires)
            early.append(op)
        else:
            rest.append(op)
    waiting: defaultdict[int, list[Op]] = defaultdict(list)
    groups = []
    for op in reversed(early):
        if len(op.wires) == 1:
            waiting[op.qubits[0]].append(op)
        else:
            groups.append([*(item for qubit in op.qubits for item in waiting.pop(qubit, ())), op])
    return groups, rest[::-1]
