"""`memory_experiment`: how often a logical qubit flips while its code is checked."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import combinations, cycle, islice
from typing import TYPE_CHECKING, Any

from kpo_backend.errors import KPOError, ResourceError, require_choice, require_integer, require_number
from kpo_backend.model.device import MAX_OSCILLATORS, Device
from kpo_backend.qec import require_qec
from kpo_backend.qec.rates import (
    CODE_NAMES,
    KINDS,
    SEVERAL,
    BudgetPart,
    Distance,
    LogicalRate,
    MemoryPoint,
    MemoryResult,
    format_distance,
    oscillators_of,
    rate_in_a_round,
    sum_of,
)

if TYPE_CHECKING:
    import stim

    from kpo_backend.qec.codes import Code
    from kpo_backend.qec.decoding import ErrorCount, Experiment
    from kpo_backend.qec.tables import GatePlayer
    from kpo_backend.qec.timeline import StimTimeline

MOST_CHECKS = 100_000
_DISTANCES, _MOST_SHOTS = (3, 5, 7), 10**12
# A shot of a long run has this many rounds, or more at a large distance. This share of them warms it up.
_LONG_RUN, _ROUNDS_PER_DISTANCE, _WARM_UP = 240, 16, 0.25
# Its leaks are those of a run that is this old, or so young that at most this share of the shots fail.
_STEADY_ROUNDS, _MOST_FAILED = 100_000, 0.36
_TRIAL_ROUNDS, _TRIAL_SHOTS = 12, 512


def memory_experiment(
    backend: Any,
    code: "str | stim.Circuit" = "repetition",
    *,
    distances: Iterable[Distance] = _DISTANCES,
    rounds: int | None = None,
    settling: float = 0.0,
    budget: bool = False,
    max_errors: int = 1000,
    max_shots: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> MemoryResult:
    """Measure a code's logical phase flips and bit flips in a round, under the noise of the pulses.

    A code gets the couplings that it needs, on the device's first oscillators, or on copies if all are equal.
    Each kind of flip has its own circuit, which is sampled as by `backend.sample_stim` and then matched.

    Args:
        backend: A `KPOBackend`. With `native_cx=True` the checks keep the noise bias.
        code: "repetition", which corrects phase flips alone; "xzzx", the XZZX surface code; or a noiseless
            Stim circuit of your own, with detectors and observables.
        distances: By default 3, 5 and 7. For "xzzx", a pair like (3, 9) is a rectangle with those distances
            against bit flips and against phase flips.
        rounds: By default the rate is that of a long run, with leakage in its steady state. With a number, a
            shot has that many rounds, and preparing and reading the data count too. Your circuit needs it.
        settling: The seconds that all wait before each layer of a code's gates, for cooling to remove leaks.
        budget: Whether to split each rate by operation and cause, which takes two or three times as long.
        max_errors: A circuit's sampling stops after the batch of shots that reaches this many errors.
        max_shots: It also stops at this many shots: by default 100,000 of a long run, or else 1,000,000.
        seed: Repeats the result, on any executor, with the same Stim and kind of processor. By default it
            is the backend's `seed_simulator`.
        executor: Where the batches run. By default it is the backend's, or else local cores for long work.

    Returns:
        The rates with their 95% confidence intervals. Print it, or call its `draw`, `footprint` or `to_dict`.

    Raises:
        KPOError: If the `qec` extra is not installed, an argument has a bad value, a device of unequal
            oscillators has too few, or your circuit cannot be decoded by matching.
        ResourceError: If a code needs more than 1,000 oscillators, or a shot more than 100,000 checks.

    Example:
        >>> from kpo_backend import Device, KPOBackend, memory_experiment
        >>> backend = KPOBackend(Device.uniform(1, t1=20e-6))
        >>> (point,) = memory_experiment(backend, distances=[3], max_errors=100, seed=1).points
        >>> point.oscillators, point.bit.low > point.phase.high
        (5, True)
    """
    if not all(hasattr(backend, name) for name in ("device", "library", "native_cx")):
        raise KPOError(f"backend must be a KPOBackend, got {type(backend).__name__}")
    rounds = None if rounds is None else require_integer("rounds", rounds, at_least=1)
    settling = require_number("settling", settling, at_least=0, at_most=1e-3)
    require_choice("budget", budget, (True, False))
    require_integer("max_errors", max_errors, at_least=1)
    max_shots = (10**6 if rounds else 10**5) if max_shots is None else max_shots
    require_integer("max_shots", max_shots, at_least=1, at_most=_MOST_SHOTS)
    seed = backend.options.seed_simulator if seed is None else require_integer("seed", seed)
    require_qec()
    from kpo_backend.qec.decoding import sample_until

    if isinstance(code, str):
        listed = _checked_distances(code, distances, rounds, backend.device)
        plans = [_code_plan(backend, code, distance, rounds, settling, budget) for distance in listed]
    elif distances is not _DISTANCES or settling:
        raise KPOError(
            "a circuit of your own takes no distances or settling; for a wait, use TICK[wait=10ns]"
        )
    elif rounds is None:
        raise KPOError("a circuit of your own needs the number of its rounds; pass rounds")
    else:
        plans = [_circuit_plan(backend, code, rounds, budget)]
    experiments = [experiment for _, runs in plans for experiment, _ in runs]
    executor = backend.options.executor if executor is None else executor
    counts, points = iter(sample_until(experiments, max_errors, max_shots, seed, executor)), []
    for (distance, oscillators, seconds), runs in plans:
        rates = [_rate(next(counts), *run) for run in runs]
        total, (phase, bit) = sum_of(rates), rates if rates[1:] else (None, None)
        points.append(MemoryPoint(distance, oscillators, total.rounds, seconds, phase, bit, total))
    name = code if isinstance(code, str) else "circuit"
    return MemoryResult(name, backend.native_cx, tuple(points), is_long_run=rounds is None)


# A point's distance, oscillators and seconds in a round, and each of its experiments with its rounds.
_Plan = tuple[tuple[Distance | None, int, float], list[tuple["Experiment", int]]]


def _code_plan(
    backend: Any, name: str, distance: Distance, rounds: int | None, settling: float, traces: bool
) -> _Plan:
    from kpo_backend.qec.codes import code_of, memory_circuit
    from kpo_backend.qec.decoding import Experiment
    from kpo_backend.qec.timeline import StimTimeline

    code = code_of(name, distance)
    player = player_for(code, backend)

    def timeline(kind: str, count: int) -> StimTimeline:
        return StimTimeline(
            memory_circuit(code, kind, count, settling=settling, perfect_ends=not rounds), player
        )

    side = max(distance) if isinstance(distance, tuple) else distance
    longest = min(max(_LONG_RUN, _ROUNDS_PER_DISTANCE * side), MOST_CHECKS // len(code.checks))
    runs = [
        (Experiment.of(timeline(kind, rounds), traces=traces), rounds)
        if rounds
        else _long_run(partial(timeline, kind), longest, traces)
        for kind in KINDS
    ]
    return (distance, len(code.qubits), timeline("bit", 2).seconds - timeline("bit", 1).seconds), runs


def _long_run(
    timeline: "Callable[[int], StimTimeline]", longest: int, traces: bool
) -> tuple["Experiment", int]:
    """The last rounds of a run that is as old as its memory allows, and how many of them count.

    The warm-up takes away what both ends add, and the flips of leaks that were there from the start.
    """
    from kpo_backend.qec.decoding import Experiment
    from kpo_backend.qec.mean_noise import last_leaks

    trial = Experiment.of(timeline(_TRIAL_ROUNDS))
    least = rate_in_a_round(trial.failures(_TRIAL_SHOTS, 0).errors, _TRIAL_SHOTS, _TRIAL_ROUNDS).low
    age = max(round(1 / max(least, 1 / _STEADY_ROUNDS)), 2)
    while True:
        count = min(age, longest)
        # A flip that no check sees comes once for each leak, so its rate is steady sooner without old ones.
        leaks = last_leaks(timeline(age - count)) if age > count and trial.sampler.detectors else None
        run = Experiment.of(timeline(count), leaks, traces=traces)
        if count == 2 or run.failures(_TRIAL_SHOTS, 0).failed <= _MOST_FAILED * _TRIAL_SHOTS:
            early = math.ceil(_WARM_UP * count)
            return run._replace(warm_up=Experiment.of(timeline(early), leaks, traces=traces)), count - early
        age = max(age // 4, count) if leaks is not None else max(2 * count // 3, 2)


def _circuit_plan(backend: Any, circuit: "stim.Circuit", rounds: int, traces: bool) -> _Plan:
    from kpo_backend.qec.decoding import Experiment
    from kpo_backend.qec.tables import GatePlayer
    from kpo_backend.qec.timeline import StimTimeline, used_places, without_feedback

    places, device = used_places(circuit), backend.device
    if not circuit.num_observables:
        raise KPOError("the circuit has no observable that could flip; add an OBSERVABLE_INCLUDE")
    if circuit.num_detectors > MOST_CHECKS:
        raise ResourceError(f"the circuit has over {MOST_CHECKS:,} detectors; take fewer rounds")
    if device.num_qubits == 1:
        pairs = {pair for place in places for pair in combinations(sorted(set(place)), 2)}
        device = Device(
            device.oscillators * max(circuit.num_qubits, 1), tuple(pairs), electronics=device.electronics
        )
    timeline = StimTimeline(without_feedback(circuit), GatePlayer(device, backend.library, backend.native_cx))
    oscillators = len({qubit for place in places for qubit in place})
    return (None, oscillators, timeline.seconds / rounds), [(Experiment.of(timeline, traces=traces), rounds)]


def _rate(count: "ErrorCount", experiment: "Experiment", rounds: int) -> LogicalRate:
    sampler = experiment.sampler
    rate = rate_in_a_round(
        count.failed, count.shots, rounds, sampler.observables, stayed=count.stayed, recovered=count.recovered
    )
    if not (rate.rate and sampler.origins):
        return rate
    blame, new = dict(zip(sampler.origins, count.blame.tolist(), strict=True)), count.failed - count.stayed
    shares = [*blame.items(), ((SEVERAL, SEVERAL, False), round(new - count.blame.sum()))]
    parts = [BudgetPart(*origin, rate.rate * errors / new) for origin, errors in shares if errors]
    return replace(rate, budget=tuple(sorted(parts, key=lambda part: -part.rate)))


def player_for(code: "Code", backend: Any) -> "GatePlayer":
    """The backend's pulses on the code's layout."""
    from kpo_backend.qec.tables import GatePlayer

    oscillators = tuple(islice(cycle(backend.device.oscillators), len(code.qubits)))
    device = Device(oscillators, code.couplings, electronics=backend.device.electronics)
    return GatePlayer(device, backend.library, backend.native_cx)


def _checked_distances(code: str, distances: object, rounds: int | None, device: Device) -> list[Distance]:
    """Those of the smallest codes first."""
    require_choice("code", code, CODE_NAMES)
    is_list = isinstance(distances, Iterable) and not isinstance(distances, str)
    listed = list(islice(distances, MAX_OSCILLATORS)) if is_list else []  # type: ignore[call-overload]
    if not listed:
        raise KPOError(f"distances must be a list like [3, 5, 7], got {distances!r}")
    checked = sorted(
        dict.fromkeys(_distance(code, each) for each in listed), key=partial(oscillators_of, code)
    )
    for distance in checked:
        size = oscillators_of(code, distance)
        name = f"the {CODE_NAMES[code]} of distance {format_distance(distance)}"
        if size > MAX_OSCILLATORS:
            raise ResourceError(
                f"{name} has {size:,} oscillators, and the limit is {MAX_OSCILLATORS:,}; "
                "choose smaller distances"
            )
        if size > device.num_qubits and len(set(device.oscillators)) > 1:
            raise KPOError(
                f"{name} needs {size} oscillators, and the device has only {device.num_qubits}, which "
                "differ; give a larger device, or one of a single oscillator that stands for all"
            )
        if rounds and (checks := rounds * (size // 2)) > MOST_CHECKS:
            raise ResourceError(
                f"{rounds:,} rounds of {name} make {checks:,} checks in a shot, and the limit is "
                f"{MOST_CHECKS:,}; take fewer rounds"
            )
    return checked


def _distance(code: str, value: object) -> Distance:
    if not isinstance(value, tuple | list):
        return require_integer("each distance", value, at_least=3)
    if code != "xzzx" or len(value) != 2:
        raise KPOError(f"only the xzzx code takes a pair of distances, like (3, 9), got {value!r}")
    bit, phase = (require_integer("each distance of a pair", each, at_least=2) for each in value)
    return bit, phase
