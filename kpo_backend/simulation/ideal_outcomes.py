"""What a schedule would measure with ideal gates in place of its pulses, and no noise."""

import heapq
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.fock.method import run_fock
from kpo_backend.simulation.options import Request, RunOptions
from kpo_backend.simulation.program import split_schedule

# The most weight that a matrix product state may drop from an ideal state.
_IDEAL_TOLERANCE = 1e-6


@dataclass(frozen=True)
class IdealOutcomes:
    """Bit i of an outcome is classical bit i. `shots` is None if the probabilities are exact.

    `factors` holds the mask and the distribution of each independent group of bits. Their product is never
    listed, since fifty fair coins have too many outcomes.
    """

    factors: tuple[tuple[int, Mapping[int, float]], ...]
    shots: int | None

    def probability(self, bits: int) -> float:
        if bits & ~sum(mask for mask, _ in self.factors):
            return 0.0
        return math.prod((chances.get(bits & mask, 0.0) for mask, chances in self.factors), start=1.0)

    def likeliest(self, count: int) -> list[int]:
        best = [(1.0, 0)]
        for _, chances in self.factors:
            own = heapq.nlargest(count, chances, key=chances.__getitem__)
            best = heapq.nlargest(count, ((p * chances[new], bits | new) for p, bits in best for new in own))
        return [bits for _, bits in best]

    def distance(self, probabilities: Mapping[int, float]) -> float:
        """The total variation distance from a distribution that sums to 1."""
        shared = math.fsum(min(chance, self.probability(bits)) for bits, chance in probabilities.items())
        return max(1 - shared, 0.0)


def ideal_outcomes(schedule: Schedule, *, shots: int = 1024, seed: int = 0) -> IdealOutcomes:
    """The outcomes with ideal gates and no noise. Where they cannot all be listed, `shots` are drawn."""
    if any(isinstance(item, Play) and item.pulse.gate is None for item in schedule.all_instructions()):
        raise KPOError("a pulse of this schedule names no gate, so it has no ideal outcomes")
    request = Request(RunOptions(shots, "fock", tolerance=_IDEAL_TOLERANCE, levels=2))
    noiseless = Device.uniform(schedule.device.num_qubits, coupling=())
    programs = [
        each for each in split_schedule(replace(schedule, device=noiseless), noiseless) if each.clbit_mask
    ]
    seeds = np.random.SeedSequence(require_integer("seed", seed)).spawn(len(programs))
    factors, is_sampled = [], False
    for program, own in zip(programs, seeds, strict=True):
        tally = run_fock(replace(program, is_ideal=True), request, own)
        chances = tally.probabilities()
        if chances is None:
            counts, is_sampled = Counter(tally.draw(shots, np.random.default_rng(own))), True
            chances = {bits: count / shots for bits, count in counts.items()}
        factors.append((program.clbit_mask, chances))
    return IdealOutcomes(tuple(factors), shots if is_sampled else None)
