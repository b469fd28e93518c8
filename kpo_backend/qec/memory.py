"""`memory_experiment`: how often a logical qubit flips while its code is checked."""

from collections.abc import Iterable
from concurrent.futures import Executor
from itertools import islice
from typing import TYPE_CHECKING, Any

from kpo_backend.errors import KPOError, ResourceError, require_choice, require_integer
from kpo_backend.model.device import MAX_OSCILLATORS, Device
from kpo_backend.qec import require_qec
from kpo_backend.qec.rates import CODE_NAMES, MemoryPoint, MemoryResult, rate_in_a_round

if TYPE_CHECKING:
    from kpo_backend.qec.codes import Code
    from kpo_backend.qec.played_gates import GatePlayer

KINDS = ("phase", "bit")
MOST_CHECKS = 100_000
_MOST_SHOTS = 10**12


def memory_experiment(
    backend: Any,
    code: str = "repetition",
    *,
    distances: Iterable[int] = (3, 5, 7),
    rounds: int | None = None,
    max_errors: int = 1000,
    max_shots: int = 1_000_000,
    seed: int | None = None,
    executor: Executor | None = None,
) -> MemoryResult:
    """Measure a code's logical phase flips and bit flips in a round, under the noise of the pulses.

    The code gets the layout that it needs, of copies of the device's first oscillator, with the device's
    electronics and the backend's pulses. Each kind of flip has its own circuit, which Stim samples with the
    noise of `backend.noisy_stim`, and PyMatching decodes.

    Args:
        backend: A `KPOBackend` of any size. With `native_cx=True` the checks keep the noise bias.
        code: "repetition", which corrects phase flips alone, or "xzzx", the rotated XZZX surface code.
        distances: Each from 3 up to what 1,000 oscillators hold.
        rounds: The rounds of checks in a shot, by default the distance. Preparing and reading the data count
            as part of them.
        max_errors: A circuit's sampling stops after the batch of shots that reaches this many errors.
        max_shots: It also stops at this many shots.
        seed: Repeats the result, on any executor, with the same Stim and kind of processor. By default it
            is the backend's `seed_simulator`.
        executor: Where the batches run. By default it is the backend's, or else local cores for long work.

    Returns:
        The rates with their 95% confidence intervals. Print it, or call its `draw` or `to_dict`.

    Raises:
        KPOError: If the `qec` extra is not installed, or an argument has a bad value.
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
    lengths = checked_rounds(code, distances, rounds)
    require_integer("max_errors", max_errors, at_least=1)
    require_integer("max_shots", max_shots, at_least=1, at_most=_MOST_SHOTS)
    seed = backend.options.seed_simulator if seed is None else require_integer("seed", seed)
    require_qec()
    from kpo_backend.qec.codes import CODES, memory_circuit
    from kpo_backend.qec.decoding import sample_until
    from kpo_backend.qec.noisy_circuit import noisy_stim, playing_time

    circuits, shapes = [], []
    for distance, count in lengths.items():
        layout = CODES[code](distance)
        player = player_for(layout, backend)
        circuits += [noisy_stim(memory_circuit(layout, kind, count), player) for kind in KINDS]
        one, two = (playing_time(memory_circuit(layout, "bit", each), player) for each in (1, 2))
        shapes.append((distance, len(layout.qubits), count, two - one))
    executor = backend.options.executor if executor is None else executor
    tallies = iter(sample_until(circuits, max_errors, max_shots, seed, executor))
    points = []
    for shape in shapes:
        phase, bit = (rate_in_a_round(each.errors, each.shots, shape[2]) for each in islice(tallies, 2))
        points.append(MemoryPoint(*shape, phase, bit))
    return MemoryResult(code, backend.native_cx, tuple(points))


def player_for(code: "Code", backend: Any) -> "GatePlayer":
    """The backend's pulses on the code's layout, made of its device's first oscillator."""
    from kpo_backend.qec.played_gates import GatePlayer

    oscillators = backend.device.oscillators[:1] * len(code.qubits)
    device = Device(oscillators, code.couplings, electronics=backend.device.electronics)
    return GatePlayer(device, backend.library, backend.native_cx)


def checked_rounds(code: str, distances: object, rounds: int | None) -> dict[int, int]:
    """The rounds of each distance, ascending."""
    require_choice("code", code, CODE_NAMES)
    is_list = isinstance(distances, Iterable) and not isinstance(distances, str)
    listed = list(islice(distances, MAX_OSCILLATORS)) if is_list else []  # type: ignore[call-overload]
    if not listed:
        raise KPOError(f"distances must be a list like [3, 5, 7], got {distances!r}")
    lengths = {}
    for distance in sorted(require_integer("each distance", each, at_least=3) for each in listed):
        data = distance if code == "repetition" else distance**2
        if 2 * data - 1 > MAX_OSCILLATORS:
            raise ResourceError(
                f"the {CODE_NAMES[code]} of distance {distance} has {2 * data - 1:,} oscillators, and the "
                f"limit is {MAX_OSCILLATORS:,}; choose smaller distances"
            )
        lengths[distance] = distance if rounds is None else require_integer("rounds", rounds, at_least=1)
        if (checks := lengths[distance] * (data - 1)) > MOST_CHECKS:
            raise ResourceError(
                f"{lengths[distance]:,} rounds at distance {distance} make {checks:,} checks in a shot, "
                f"and the limit is {MOST_CHECKS:,}; take fewer rounds"
            )
    return lengths
