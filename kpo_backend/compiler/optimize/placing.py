"""Chooses the oscillators to route on, where some live longer than others."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from qiskit.transpiler import TranspilerError
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from kpo_backend.compiler.operations import PAIR_GATES, Program, all_ops
from kpo_backend.compiler.optimize.routing import Placed, exact_layout
from kpo_backend.compiler.timing.pulse_source import PulseSource
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.pulses.gates import GATES

# Some of the offered oscillators that are enough for a program, or None if all of them are not.
Choice = Callable[[Collection[int]], Collection[int] | None]


def has_unequal_lifetimes(device: Device) -> bool:
    rates = [_error_rate(oscillator) for oscillator in device.oscillators]
    return max(rates) > min(rates) * (1 + 1e-9)


def ranked_oscillators(device: Device, seconds: float, *, is_measured: bool) -> list[int]:
    """From the least to the most likely to spoil a program that takes `seconds`."""
    risks = [
        _error_rate(oscillator) * seconds + is_measured * _misread(oscillator)
        for oscillator in device.oscillators
    ]
    return sorted(range(device.num_qubits), key=risks.__getitem__)


def best_regions(program: Program, device: Device, ranking: list[int]) -> list[frozenset[int]]:
    """The best oscillators that can hold the entangled qubits: with swaps, and without if there are such."""
    pairs = sorted({op.qubits for op in all_ops(program) if op.name in PAIR_GATES})
    choices = partial(_connected, pairs, device), partial(_embedded, pairs, device)
    return list(dict.fromkeys(region for choose in choices if (region := _pruned(ranking, choose))))


def expected_errors(placed: Placed, seconds: float, source: PulseSource) -> float:
    """Roughly how many errors a shot has: from its pulses, its readout, and noise for as long as it lasts."""
    oscillators, ops = source.device.oscillators, list(all_ops(placed.program))
    used = {qubit for op in ops if op.name in GATES for qubit in op.qubits}
    return (
        sum(source.reference(op.name, op.qubits).infidelity or 0.0 for op in ops if op.name in GATES)
        + sum(_misread(oscillators[op.qubits[0]]) for op in ops if op.name == "measure")
        + seconds * sum(_error_rate(oscillators[qubit]) for qubit in used)
    )


def _error_rate(oscillator: Oscillator) -> float:
    """Jumps a second that change a waiting cat. Dephasing acts through the spread of its photon number."""
    noise, photons = oscillator.noise(), oscillator.mode.size
    jumps = (noise.loss + noise.dephasing) * photons + noise.heating * (photons + 1) + noise.parity_jumps
    return oscillator.kt(1.0) * jumps


def _misread(oscillator: Oscillator) -> float:
    return sum(oscillator.readout_error) / 2


def _pruned(ranking: list[int], choose: Choice) -> frozenset[int] | None:
    """What is left when each oscillator, the worst first, is dropped unless the program needs it."""
    region, chosen = set(ranking), choose(ranking)
    if chosen is None:
        return None
    for oscillator in reversed(ranking):
        if oscillator in chosen:
            other = choose(region - {oscillator})
            if other is None:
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
    """Swaps need each group of entangled qubits to lie within one connected part of the region."""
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
