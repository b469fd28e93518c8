"""The recorded states of the oscillators, and what can be read off them."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kpo_backend.errors import KPOError, ResourceError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.model.mode import PAULIS, well_transform
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Barrier, Flip, Measure, Play, Reset
from kpo_backend.simulation.fock.state import in_wells
from kpo_backend.simulation.limits import beyond_budget, memory_budget
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_GRID_POINTS = 1001

# For each path, its probability and what gives the vectors (count, 2, …, 2) that its qubits end in.
Ends = Sequence[tuple[float, Callable[[], ComplexArray]]]

_PAULIS = np.array([PAULIS[letter] for letter in "XYZ"])


def wigner_function(density: ComplexArray, grid: ArrayLike) -> RealArray:
    """W(x, y) at x + iy = ⟨a⟩, with rows along y and columns along x, both at the points of `grid`.

    With q = √2·x and p = √2·y it is (2/π) ∫ ⟨q − u|ρ|q + u⟩ exp(2ipu) du, which integrates to tr ρ.
    """
    points = np.asarray(grid, dtype=float)
    if points.ndim != 1 or not 1 <= len(points) <= MAX_GRID_POINTS or not np.isfinite(points).all():
        raise KPOError(
            f"grid must be a list of 1 to {MAX_GRID_POINTS} finite numbers, like np.linspace(-4, 4, 81)"
        )
    left, right, waves = _kernel(points.tobytes(), len(density))
    real, imag = (
        np.einsum("xun,xun->ux", left @ part.copy(), right) for part in (density.real, density.imag)
    )
    return waves.real @ real - waves.imag @ imag


@lru_cache(maxsize=4)
def _kernel(grid: bytes, cutoff: int) -> tuple[RealArray, RealArray, ComplexArray]:
    """The Fock wave functions at q ∓ u, and the Fourier transform over u ≥ 0."""
    reach = math.sqrt(2 * cutoff) + 4
    # Past its reach the state is nothing, so far points need no finer steps.
    points = np.clip(math.sqrt(2) * np.frombuffer(grid), -reach, reach)
    # The integrand has no frequency above 2(reach + |p|), so the trapezoid rule with this step is exact.
    step = math.pi / (reach + np.abs(points).max())
    shifts = np.arange(0, reach, step)
    weights = np.where(shifts == 0, 1, 2) * 2 * step / math.pi
    waves = weights * np.exp(2j * np.outer(points, shifts))
    return (
        _wave_functions(points[:, None] - shifts, cutoff),
        _wave_functions(points[:, None] + shifts, cutoff),
        waves,
    )


def _wave_functions(positions: RealArray, cutoff: int) -> RealArray:
    values = [np.zeros_like(positions), np.exp(-(positions**2) / 2) / math.pi**0.25]
    for photons in range(1, cutoff):
        values.append(
            math.sqrt(2 / photons) * positions * values[-1] - math.sqrt(1 - 1 / photons) * values[-2]
        )
    return np.stack(values[1:], axis=-1)


def shown_duration(schedule: Schedule) -> float:
    """The schedule's duration, less the time that its last measurements take.

    A flip has no time of its own, so it makes the qubits wait for a readout only if a barrier comes first.
    """
    if not any(isinstance(item, Measure) and item.duration for item in schedule.instructions):
        return schedule.duration
    end, flipped_later = 0.0, set[int]()
    for item in reversed(schedule.instructions):
        if isinstance(item, Flip):
            flipped_later.update(item.oscillators)
        elif not isinstance(item, Barrier) or flipped_later.intersection(item.oscillators):
            end = max(end, item.start if isinstance(item, Measure) else item.end)
    return end


def unplayed_turns(schedule: Schedule) -> RealArray:
    """For each oscillator, the angle about its physical Z that was left out before its final measurement."""
    turns = np.zeros(schedule.device.num_qubits)
    for item, flipped in schedule.framed_instructions():
        if isinstance(item, Measure):
            angle = math.nan if item.unplayed_rz is None else item.unplayed_rz
            turns[item.oscillators] = -angle if item.oscillators[0] in flipped else angle
        elif isinstance(item, Play | Reset):
            turns[list(item.oscillators)] = 0
    return turns


@dataclass(frozen=True, eq=False)
class FinalState:
    """Each group with the ends of its paths, and the circuit's view of them.

    `turns` are the schedule's `unplayed_turns`, which come before the `flips`.
    """

    groups: Sequence[tuple[Timeline, Ends]]
    layout: tuple[int, ...]
    turns: RealArray
    flips: tuple[int, ...]
    phase: float

    def vector(self) -> ComplexArray | None:
        """Oscillators that only helped to route are taken in |0⟩, where they belong at the end."""
        if any(timeline.is_noisy or len(ends) > 1 for timeline, ends in self.groups):
            return None
        self._require_room(2)
        if any(len(ends[0][1]()) > 1 for _, ends in self.groups):
            return None
        factors = [(qubits, vectors[0]) for qubits, vectors in self._factors()]
        return cmath.exp(1j * self.phase) * self._product(factors, 1).ravel()

    def density(self) -> ComplexArray:
        self._require_room(4)
        factors = [
            (qubits, np.tensordot(vectors, vectors.conj(), (0, 0))) for qubits, vectors in self._factors()
        ]
        return self._product(factors, 2).reshape(2 ** len(self.layout), -1)

    def _factors(self) -> list[tuple[list[int], ComplexArray]]:
        """For each group, its oscillators that hold a qubit, and their mixture in the circuit's frame."""
        if np.isnan(self.turns).any():
            raise KPOError(
                "this schedule is from a file that does not say which phases were left out before its "
                "measurements, so the circuit's final state is unknown; compile the circuit again"
            )
        factors = []
        for timeline, ends in self.groups:
            group = timeline.oscillators
            mixture = np.concatenate([math.sqrt(share) * part() for share, part in ends])
            wells = in_wells(mixture, range(1, mixture.ndim))
            for axis, q in enumerate(group):
                if self.turns[q]:
                    phases = np.exp(0.5j * self.turns[q] * np.array([-1, 1]))
                    wells = wells * phases.reshape(2, *[1] * (len(group) - axis - 1))
            wells = np.flip(wells, tuple(axis + 1 for axis, q in enumerate(group) if q in self.flips))
            helpers = [axis + 1 for axis, q in enumerate(group) if q not in self.layout]
            qubits = [q for q in group if q in self.layout]
            factors.append(
                (qubits, np.moveaxis(wells, helpers, range(len(helpers))).reshape(-1, *[2] * len(qubits)))
            )
        return factors

    def _product(self, factors: list[tuple[list[int], ComplexArray]], sides: int) -> ComplexArray:
        tensor = reduce(np.multiply.outer, [factor for _, factor in factors], np.ones((), complex))
        names = [(side, q) for qubits, _ in factors for side in range(sides) for q in qubits]
        return tensor.transpose(
            [names.index((side, q)) for side in range(sides) for q in reversed(self.layout)]
        )

    def _require_room(self, entries_per_qubit: int) -> None:
        size = 32 * float(entries_per_qubit) ** min(len(self.layout), 400)
        size += sum(48 * len(ends) * 2.0 ** min(timeline.width, 400) for timeline, ends in self.groups)
        if size > memory_budget():
            raise ResourceError(
                f"the final state of {len(self.layout)} qubits needs {beyond_budget(size)}; "
                "use each oscillator's reduced state"
            )


@dataclass(frozen=True, eq=False, repr=False)
class Evolution:
    """What each oscillator does during a schedule.

    Everything is keyed by the oscillator's number on the device, leakage included. The states are the
    physical ones, so a frame flip does not move them; `logical_bloch_vector` has the circuit's frame.

    Attributes:
        schedule: The schedule that was followed, with any control flow resolved.
        times: When the states were recorded, in seconds.
        truncation_error: The population that went beyond the kept levels, or that a bond dropped.
        approximation_error: The estimated total variation of the final wells, apart from sampling.
        levels: The most eigenstates that were kept for an oscillator.
        trajectories: How many were averaged, or None if the states are exact.
        largest_bond: The largest bond of a matrix product state, or None if there was none.
        device: The device whose noise was simulated, which may differ from the schedule's own.
        outcomes: For each of `schedule.measurements`, the result that was followed, or None if none was.
    """

    schedule: Schedule
    times: RealArray
    truncation_error: float
    levels: int
    trajectories: int | None
    _states: dict[int, ComplexArray]
    _final: FinalState = field(kw_only=True)
    approximation_error: float = field(kw_only=True)
    largest_bond: int | None = field(default=None, kw_only=True)
    device: Device = field(kw_only=True)
    outcomes: tuple[int | None, ...] = field(kw_only=True)

    @property
    def standard_error(self) -> float | None:
        """The most that sampling leaves in a Bloch component, or None if the states are exact."""
        return None if self.trajectories is None else self.trajectories**-0.5

    @property
    def oscillators(self) -> tuple[int, ...]:
        """The oscillators whose states were recorded, ascending."""
        return tuple(sorted(self._states))

    @cached_property
    def fock_populations(self) -> dict[int, RealArray]:
        """Shape (times, Fock states)."""
        return {q: np.einsum("tnn->tn", self._states[q]).real for q in self.oscillators}

    @cached_property
    def photon_number(self) -> dict[int, RealArray]:
        """⟨a†a⟩ at each time."""
        return {q: values @ np.arange(values.shape[1]) for q, values in self.fock_populations.items()}

    @cached_property
    def _qubit_states(self) -> dict[int, ComplexArray]:
        blocks = {}
        for q in self.oscillators:
            states = self._states[q]
            mode = self.schedule.device.oscillators[q].mode
            wells = mode.eigenbasis(2, states.shape[1]).vectors @ well_transform(2)
            blocks[q] = wells.T @ states @ wells
        return blocks

    @cached_property
    def qubit_population(self) -> dict[int, RealArray]:
        """The population of the qubit space."""
        return {q: np.einsum("tii->t", block).real for q, block in self._qubit_states.items()}

    @cached_property
    def bloch_vector(self) -> dict[int, RealArray]:
        """⟨X⟩, ⟨Y⟩ and ⟨Z⟩ on the qubit space, shape (times, 3), with Z = +1 in the well at +α."""
        return {q: np.einsum("pij,tji->tp", _PAULIS, block).real for q, block in self._qubit_states.items()}

    @cached_property
    def logical_bloch_vector(self) -> dict[int, RealArray]:
        """`bloch_vector` in the circuit's frame, which undoes what the compiler did without a pulse.

        Y and Z are negated while the frame is flipped. An Rz that was left out before a final measurement is
        added after the oscillator's last pulse; X and Y are NaN there if an old file lacks its angle.
        It is keyed by oscillator too: the circuit's qubit i ends on `schedule.final_layout[i]`.
        """
        plays = (item for item in self.schedule.instructions if isinstance(item, Play))
        last_pulse_ends = {q: play.end for play in plays for q in play.oscillators}
        vectors = {}
        for q in self.oscillators:
            x, y, z = self.bloch_vector[q].T
            angles = np.where(self.times >= last_pulse_ends.get(q, 0) * (1 - 1e-12), self._final.turns[q], 0)
            turned = (x + 1j * y) * np.exp(1j * angles)
            signs = np.where(self.frame_flipped[q], -1, 1)
            vectors[q] = np.stack([turned.real, signs * turned.imag, signs * z], axis=1)
        return vectors

    @cached_property
    def frame_flipped(self) -> dict[int, NDArray[np.bool_]]:
        """Whether the frame is flipped at each time, so that the well at +α stands for |1⟩."""
        frames = {q: np.zeros(len(self.times), bool) for q in self.oscillators}
        end = shown_duration(self.schedule)
        for item, flipped in self.schedule.framed_instructions():
            if isinstance(item, Flip | Reset) and (q := item.oscillators[0]) in frames:
                later = self.times >= min(item.end, end) * (1 - 1e-12)
                frames[q][later] = isinstance(item, Flip) and q not in flipped
        return frames

    def reduced_state(self, oscillator: int, index: int = -1) -> ComplexArray:
        """Give one oscillator's state at one time.

        Args:
            oscillator: Its number on the device.
            index: A position in `times`, by default the last.

        Returns:
            The density matrix in the Fock basis.

        Raises:
            KPOError: That oscillator was not simulated, or the index is out of range.
        """
        if oscillator not in self._states:
            raise KPOError(
                f"oscillator must be one of those simulated, {self.oscillators}, got {oscillator!r}"
            )
        require_integer("index", index, at_least=-len(self.times), at_most=len(self.times) - 1)
        return self._states[oscillator][index].copy()

    def wigner(self, oscillator: int, index: int = -1, grid: ArrayLike | None = None) -> RealArray:
        """Compute one oscillator's Wigner function, with x = (a + a†)/2, so that the wells are at ±α.

        Args:
            oscillator: Its number on the device.
            index: A position in `times`, by default the last.
            grid: The points along both x and y, by default `default_grid`.

        Returns:
            W(x, y), with a row for each y and a column for each x.

        Raises:
            KPOError: That oscillator was not simulated, or the index is out of range.
        """
        state = self.reduced_state(oscillator, index)
        return wigner_function(state, self.default_grid if grid is None else grid)

    @property
    def default_grid(self) -> RealArray:
        """The points along x and y that `wigner` takes by default."""
        reach = 2.5 + math.sqrt(max(member.mode.size for member in self.schedule.device.oscillators))
        return np.linspace(-reach, reach, 81)

    @cached_property
    def final_vector(self) -> ComplexArray | None:
        """The final amplitudes on the qubit space in the circuit's order, frame and global phase.

        Qubit 0 is the least significant bit, as in Qiskit. It is None if the state is mixed.
        """
        return self._final.vector()

    @cached_property
    def final_density(self) -> ComplexArray:
        """The final density matrix on the qubit space, ordered like `final_vector`."""
        return self._final.density()

    def draw(
        self,
        quantities: str | Sequence[str] | None = None,
        *,
        window: tuple[float, float] | None = None,
        qubits: Sequence[int] | None = None,
        unit: str = "ns",
    ) -> "Figure":
        """Draw a row of curves for each oscillator, with its pulses shaded behind them.

        Args:
            quantities: One or more of "photon_number", "qubit_population", "leakage", "bloch_vector",
                "logical_bloch_vector" and "fock_populations".
            window: The start and the end of the part to show, in seconds.
            qubits: The oscillators to show.
            unit: That of the time axis: "ns", "us" or "kt".

        Returns:
            A Matplotlib figure.

        Raises:
            KPOError: A name is unknown, or the window or an oscillator is out of range.
        """
        from kpo_backend.plotting.evolution import draw_evolution

        return draw_evolution(self, quantities, window=window, qubits=qubits, unit=unit)

    def draw_wigner(
        self, times: int | Sequence[float] = 5, *, qubits: Sequence[int] | None = None, unit: str = "ns"
    ) -> "Figure":
        """Draw a row of Wigner functions for each oscillator.

        Args:
            times: How many snapshots to spread from start to end, or a list of times in seconds, for which
                the nearest recorded ones are shown. The limit is 16.
            qubits: The oscillators to show.
            unit: That of the times in the titles: "ns", "us" or "kt".

        Returns:
            A Matplotlib figure.

        Raises:
            KPOError: A time or an oscillator is out of range.
        """
        from kpo_backend.plotting.evolution import draw_wigner

        return draw_wigner(self, times=times, qubits=qubits, unit=unit)

    def save_animation(
        self, path: PathLike, *, qubits: Sequence[int] | None = None, frames: int = 80, fps: float = 15
    ) -> None:
        """Write the Wigner functions as an animation.

        Args:
            path: The file, ending in .gif.
            qubits: The oscillators to show.
            frames: The most frames to take from the recorded times, up to 400.
            fps: Frames per second.

        Raises:
            KPOError: An option is out of range, or the file cannot be written.
        """
        from kpo_backend.plotting.evolution import save_wigner_animation

        save_wigner_animation(self, path, qubits=qubits, frames=frames, fps=fps)

    def save_page(self, path: PathLike, *, qubits: Sequence[int] | None = None, unit: str = "ns") -> None:
        """Write an offline page: the timeline, with a time cursor that moves each oscillator's state.

        Args:
            path: The file, ending in .html.
            qubits: The oscillators to show.
            unit: That of the time axis: "ns", "us" or "kt".

        Raises:
            KPOError: An argument is not valid, or the file cannot be written.
        """
        from kpo_backend.plotting.page import write_page

        write_page(self.schedule, path, self, qubits=qubits, unit=unit)

    def _repr_html_(self) -> str:
        from kpo_backend.plotting.evolution import evolution_html

        return evolution_html(self)

    def __repr__(self) -> str:
        return f"<Evolution of oscillators {self.oscillators} at {len(self.times)} times>"
