"""A pulse's infidelity under the worst of several static errors."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import chain

from kpo_backend.control.scoring import converged_cutoff, score
from kpo_backend.model.deviation import Deviation
from kpo_backend.model.mode import MAX_FOCK_CUTOFF
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.workers import map_work

_POINTS_PER_TASK = 16
_SECONDS_PER_POINT = {1: 0.005, 2: 0.03}


def worst_infidelities(
    pulse: Pulse, choices: Sequence[Sequence[Deviation]], executor: Executor | None
) -> list[float]:
    """For each list of errors, the largest infidelity that one of them causes."""
    distinct = list(dict.fromkeys(chain(*choices)))
    tasks = [distinct[at : at + _POINTS_PER_TASK] for at in range(0, len(distinct), _POINTS_PER_TASK)]
    seconds = _POINTS_PER_TASK * _SECONDS_PER_POINT[pulse.width]
    parts = map_work(
        partial(_score_all, pulse),
        tasks,
        executor=executor,
        description="Scanning errors",
        seconds_each=seconds,
    )
    found = dict(zip(distinct, chain(*parts), strict=True))
    return [max(found[each] for each in deviations) for deviations in choices]


def _score_all(pulse: Pulse, deviations: list[Deviation]) -> list[float]:
    return [score(pulse, deviation=each, fock_cutoff=_cutoff(pulse, each)).infidelity for each in deviations]


def _cutoff(pulse: Pulse, deviation: Deviation) -> int:
    """The pulse's own Fock space, with room for what the errors add to the cat or to the drive."""
    photons = max(mode.size for mode in pulse.system.modes)
    cat = (1 + deviation.pump + abs(deviation.detuning) / photons) / (1 + deviation.kerr)
    growth = max(cat, 1.0) * max(1 + deviation.real_gain, 1.0)
    return min(round(converged_cutoff(pulse) * growth), MAX_FOCK_CUTOFF)
