"""A schedule as timelines, one for each group of oscillators that has to be simulated together."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from threading import Lock

import numpy as np
from cachetools import LRUCache, cached

from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.system import System
from kpo_backend.model.units import format_time
from kpo_backend.pulses.pulse import Pulse, row_of
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import (
    Body,
    Branch,
    ForLoop,
    Node,
    WhileLoop,
    all_nodes,
    instructions_in,
)
from kpo_backend.pulses.schedule.instructions import (
    Barrier,
    Delay,
    Flip,
    Instruction,
    Measure,
    Play,
    Reset,
    Segment,
    SolverStep,
)
from kpo_backend.simulation.waits import FinalMeasure, with_waits

# About the number of solves that interpolate all three gates, and Rzz alone, whose solves are the slow ones.
_MANY_ANGLES, _MANY_PAIR_ANGLES = 100, 20
_MANY_REPEATS = 8


def require_same_oscillators(schedule: Schedule, device: Device) -> None:
    """Refuse a device on which the schedule's waveforms would not do what they were made for."""
    if schedule.device is device:
        return
    for index in active_oscillators(schedule):
        if index >= device.num_qubits:
            raise KPOError(
                f"the schedule uses oscillator {index}, but the device has only {device.num_qubits}; "
                "compile the circuit for this device"
            )
        made, here = schedule.device.oscillators[index], device.oscillators[index]
        if not _is_alike(made, here):
            raise KPOError(
                f"the schedule was made for {_described(made)} on oscillator {index}, but the device has "
                f"{_described(here)}; compile the circuit for this device"
            )
    plays = (item for item in schedule.all_instructions() if isinstance(item, Play))
    for play in {(id(play.pulse), play.oscillators): play for play in plays}.values():
        play.pulse.require_playable(device.system(play.oscillators))
    _require_same_waits(schedule, device)


def _require_same_waits(schedule: Schedule, device: Device) -> None:
    """A schedule's times are fixed, so another length of a readout or reset would be ignored."""
    for item in _awaited(schedule):
        index, key = item.oscillators[0], "reset_duration" if isinstance(item, Reset) else "readout_duration"
        if index < device.num_qubits:
            made, here = (getattr(each.oscillators[index], key) for each in (schedule.device, device))
            if not math.isclose(made, here):
                raise KPOError(
                    f"the schedule was made for a {key} of {format_time(made)} on oscillator {index}, but "
                    f"the device has {format_time(here)}; compile the circuit for this device"
                )


def _awaited(schedule: Schedule) -> Iterator[Instruction]:
    """The readouts and resets whose length may delay a pulse or a measurement."""
    has_control_flow = schedule.has_control_flow
    last_start, used_later = -math.inf, set[int]()
    for item in reversed(list(schedule.all_instructions())):
        if isinstance(item, Measure | Reset) and (
            has_control_flow or item.start < last_start or item.oscillators[0] in used_later
        ):
            yield item
        if isinstance(item, Play | Measure):
            last_start = max(last_start, item.start)
            used_later.update(item.oscillators)


def _is_alike(first: Oscillator, second: Oscillator) -> bool:
    return math.isclose(first.kerr_hz, second.kerr_hz) and System([first.mode]).matches(System([second.mode]))


def _described(oscillator: Oscillator) -> str:
    detuning = f", a detuning of {oscillator.detuning_hz:.10g} Hz" * bool(oscillator.detuning_hz)
    circuit = f", {oscillator.junctions} at {oscillator.frequency_hz} Hz" * bool(oscillator.junctions)
    return f"K/2π = {oscillator.kerr_hz:.10g} Hz{detuning}{circuit} and α² = {oscillator.mean_photons:.10g}"


def active_oscillators(schedule: Schedule) -> list[int]:
    """Those that are driven or measured. The others cannot change a result."""
    acting = (item for item in schedule.all_instructions() if isinstance(item, Play | Measure))
    return sorted({oscillator for item in acting for oscillator in item.oscillators})


@dataclass(frozen=True)
class NumberedPlay(Play):
    """A pulse with its place in the timeline's `pulses`, so that finding its operators hashes no waveform."""

    number: int = 0


@dataclass(frozen=True)
class PostSelection(SolverStep):
    """Ends the paths in which `clbit` is not `bit`."""

    clbit: int
    bit: int


@dataclass(frozen=True, eq=False)
class Timeline:
    """Every step of one group of oscillators: its pulses, waits, flips, measurements and resets.

    `body` counts the oscillators from 0, and `oscillators` names them on the device. `pulses` lists each
    distinct pulse with the noise that it meets. `clbit_mask` has the classical bits whose last value this
    group writes.
    """

    oscillators: tuple[int, ...]
    members: tuple[Oscillator, ...]
    body: Body
    pulses: tuple[tuple[Pulse, tuple[NoiseRates, ...]], ...]
    clbit_mask: int

    @property
    def width(self) -> int:
        return len(self.oscillators)

    @property
    def is_noisy(self) -> bool:
        return any(member.is_noisy for member in self.members)

    @property
    def has_control_flow(self) -> bool:
        return not all(isinstance(node, Segment) for node in self.body)

    @property
    def is_unitary(self) -> bool:
        """Whether it has no control flow, no reset, and no measurement in mid-circuit."""
        collapses = (item for item in self.instructions() if isinstance(item, Measure | Reset))
        return not self.has_control_flow and all(isinstance(item, FinalMeasure) for item in collapses)

    @cached_property
    def has_many_angles(self) -> bool:
        """Whether its pulses are interpolated from the start.

        In a sampled run its own pulses decide that, never earlier runs: a last digit can change every jump.
        """
        pairs = sum(pulse.lineage is not None and pulse.width == 2 for pulse, _ in self.pulses)
        return (
            pairs > _MANY_PAIR_ANGLES
            or sum(pulse.lineage is not None for pulse, _ in self.pulses) > _MANY_ANGLES
        )

    @cached_property
    def plays(self) -> list[Pulse]:
        """Each pulse as often as it stands in any branch."""
        return [item.pulse for item in self.instructions() if isinstance(item, Play)]

    @cached_property
    def repeated(self) -> set[int]:
        """The numbers of the pulses that may be played so often that a small error in them would add up."""
        if any(isinstance(node, WhileLoop) for node in all_nodes(self.body)):
            return set(range(len(self.pulses)))
        counts = Counter(item.number for item in self.instructions() if isinstance(item, NumberedPlay))
        return {number for number, count in counts.items() if count > _MANY_REPEATS * self.width}

    @cached_property
    def longest_train(self) -> float:
        """The most pulses that the same oscillators play while none of them is turned far out of its well.

        Their leaks then interfere in full. In a while loop that has no end.
        """
        if any(isinstance(node, WhileLoop) for node in all_nodes(self.body)):
            return math.inf
        turns, trains = [0.0] * self.width, Counter[Hashable]()
        for play in (item for item in self.instructions() if isinstance(item, Play)):
            if play.pulse.gate and not row_of(play.pulse).is_diagonal:
                turns[play.oscillators[-1]] += abs(play.pulse.angle or 0) / (math.pi / 2)
            trains[frozenset((axis, int(turns[axis] + 1e-6)) for axis in play.oscillators)] += 1
        return max(trains.values(), default=0)

    @cached_property
    def pair_jumps(self) -> set[int]:
        """How many kinds of jump each oscillator can make in the pulses on pairs."""
        noises = {rates for pulse, noise in self.pulses if pulse.width == 2 for rates in noise}
        return {len(rates.jump_operators(*np.eye(3))) for rates in noises}

    def instructions(self) -> Iterator[Instruction]:
        """Those of every branch, in written order."""
        return instructions_in(self.body)


def split_schedule(
    schedule: Schedule, device: Device, also: Iterable[int] = (), together: Iterable[int] = ()
) -> list[Timeline]:
    """One timeline for each group of oscillators that never meets another; `also` adds idle ones.

    Those `together` start entangled. Control flow makes one group of all, since a branch decides how long
    every oscillator waits. A device that the schedule does not fit is refused.
    """
    require_same_oscillators(schedule, device)
    entangled = tuple(sorted(together))
    active = sorted({*active_oscillators(schedule), *also, *entangled})
    if schedule.has_control_flow:
        # Even with nothing to measure it is walked, since a loop may never end.
        return [_timeline(tuple(active or [0]), schedule.body, device, -1)]
    pairs = [item.oscillators for item in schedule.instructions if isinstance(item, Play)]
    groups = _groups(active, [*pairs, *pairwise(entangled)])
    number_of = {oscillator: number for number, group in enumerate(groups) for oscillator in group}
    parts: list[list[Instruction]] = [[] for _ in groups]
    writers = {}
    for item in schedule.instructions:
        if item.oscillators and item.oscillators[0] in number_of:
            parts[number_of[item.oscillators[0]]].append(item)
        if isinstance(item, Measure):
            writers[item.clbit] = number_of[item.oscillators[0]]
    masks = [0] * len(groups)
    for clbit, number in writers.items():
        masks[number] |= 1 << clbit
    return [
        _timeline(group, (Segment(tuple(items), schedule.duration),), device, mask)
        for group, items, mask in zip(groups, parts, masks, strict=True)
    ]


@cached(LRUCache(16), key=lambda schedule, device: (id(schedule), id(device)), lock=Lock())
def _split_once(schedule: Schedule, device: Device) -> tuple[list[Timeline], Schedule, Device]:
    """The arguments are kept with the result, so that their ids stay their own."""
    return split_schedule(schedule, device), schedule, device


def timelines_to_run(schedule: Schedule, device: Device) -> list[Timeline]:
    """Those of `split_schedule`, remembered, since a job checks its schedules before it runs them."""
    return _split_once(schedule, device)[0]


def _groups(oscillators: list[int], links: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The smaller of two groups joins the larger, so that a long line takes no quadratic time."""
    group_of = {oscillator: [oscillator] for oscillator in oscillators}
    for link in links:
        smaller, larger = sorted((group_of[link[0]], group_of[link[-1]]), key=len)
        if smaller is not larger:
            larger += smaller
            group_of.update(dict.fromkeys(smaller, larger))
    return sorted(tuple(sorted(group)) for first, group in group_of.items() if first == group[0])


def _timeline(group: tuple[int, ...], body: Body, device: Device, clbit_mask: int) -> Timeline:
    rewriter = _Rewriter(group, device)
    members = tuple(device.oscillators[index] for index in group)
    rewritten = with_segments(rewriter.body(body), partial(with_waits, members=dict(enumerate(members))))
    return Timeline(group, members, rewritten, tuple(rewriter.numbers), clbit_mask)


def with_segments(body: Body, change: Callable[[Segment], Segment]) -> Body:
    """The same control flow around changed segments, which are met in written order."""

    def changed(node: Node) -> Node:
        if isinstance(node, Segment):
            return change(node)
        bodies = tuple(with_segments(inner, change) for inner in node.bodies)
        if isinstance(node, Branch):
            return Branch(node.condition, *bodies)
        if isinstance(node, ForLoop):
            return ForLoop(bodies)
        return replace(node, body=bodies[0]) if isinstance(node, WhileLoop) else node

    return tuple(map(changed, body))


class _Rewriter:
    """Renumbers a body for one group. It goes backwards, to know what comes after each measurement."""

    def __init__(self, group: tuple[int, ...], device: Device) -> None:
        self.numbers: dict[tuple[Pulse, tuple[NoiseRates, ...]], int] = {}
        self._local = {oscillator: place for place, oscillator in enumerate(group)}
        self._device = device
        self._noise: dict[tuple[int, ...], tuple[NoiseRates, ...]] = {}
        self._used_later: set[int] = set()
        self._read_later: set[int] = set()

    def body(self, body: Body) -> Body:
        return tuple(self._node(node) for node in reversed(body))[::-1]

    def _node(self, node: Node) -> Node:
        if isinstance(node, Segment):
            kept = [self._instruction(item) for item in reversed(node.instructions) if self._matters(item)]
            return Segment(tuple(kept[::-1]), node.duration)
        if isinstance(node, Branch):
            branch = Branch(node.condition, self.body(node.then), self.body(node.otherwise))
            self._read_later.update(node.condition.clbits)
            return branch
        if isinstance(node, ForLoop):
            return ForLoop(tuple(map(self.body, reversed(node.bodies)))[::-1])
        if isinstance(node, WhileLoop):
            # All that is in a loop also comes after it, in the next iteration.
            for inner in all_nodes((node,)):
                if isinstance(inner, Branch | WhileLoop):
                    self._read_later.update(inner.condition.clbits)
            for item in filter(self._matters, instructions_in(node.body)):
                self._used_later.update(item.oscillators)
            return replace(node, body=self.body(node.body))
        return node

    def _matters(self, item: Instruction) -> bool:
        return not isinstance(item, Delay | Barrier) and item.oscillators[0] in self._local

    def _instruction(self, item: Instruction) -> Instruction:
        local = tuple(self._local[oscillator] for oscillator in item.oscillators)
        is_last = item.oscillators[0] not in self._used_later
        if not isinstance(item, Flip):
            self._used_later.update(item.oscillators)
        if isinstance(item, Play):
            if item.oscillators not in self._noise:
                self._noise[item.oscillators] = self._device.noise(item.oscillators)
            number = self.numbers.setdefault((item.pulse, self._noise[item.oscillators]), len(self.numbers))
            return NumberedPlay(item.start, item.duration, local, item.pulse, item.sign, number)
        if isinstance(item, Measure) and is_last and item.clbit not in self._read_later:
            return FinalMeasure(item.start, item.duration, local, item.clbit)
        return replace(item, oscillators=local)
