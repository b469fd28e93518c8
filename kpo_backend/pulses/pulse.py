"""A pulse: waveforms on the channels of one or two oscillators, without units."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError, require_choice, require_number
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.model.junction_mode import require_circuit_lines
from kpo_backend.model.system import System
from kpo_backend.pulses.controls import Control
from kpo_backend.pulses.gates import Gate, format_infidelity, gate_label, gate_named
from kpo_backend.pulses.own_gate import AnyGate, OwnGate, identified
from kpo_backend.pulses.sampling import (
    MeanPhotons,
    Waveforms,
    by_channel,
    finite_samples,
    quadratures,
    require_ascending,
    resolved_knots,
    system_for,
    through_electronics,
)
from kpo_backend.pulses.waveform import Waveform
from kpo_backend.support.arrays import ComplexArray, RealArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Origin = Literal["shipped", "cached", "optimized", "scaled", "custom"]

MAX_KT = 10_000.0


@dataclass(frozen=True)
class Track:
    """The waveform on one control."""

    control: Control
    waveform: Waveform


@dataclass(frozen=True)
class Pulse:
    """Waveforms of duration `kt`, in units of the first oscillator's K, made for `system`.

    Attributes:
        kt: The duration in 1/K.
        tracks: The waveform on each quadrature of each channel, in K.
        system: The oscillators and electronics that it was made for.
        gate: The gate that it is meant to be, if it names one.
        angle: That gate's angle in radians, if it has one.
        method: How it was made, such as "sta" or "custom".
        infidelity: The re-checked infidelity as that gate, or None if it was never scored.
        interpolated: Whether the infidelity is read off a curve between re-checked angles.
        scale: λ, where that applies.
        origin: "shipped", "cached", "optimized", "scaled" or "custom".
        worst_infidelity: The worst case over the tolerances that a robust pulse was made for.
        lineage: Its family and its place there, along which solvers interpolate. Files leave it out.
        definition: For a gate of your own, its `parameters` and its `matrix` in Qiskit's order.
    """

    kt: float
    tracks: tuple[Track, ...]
    system: System
    gate: str | None = None
    angle: float | None = None
    method: str = "custom"
    infidelity: float | None = None
    interpolated: bool = False
    scale: float | None = None
    origin: Origin = "custom"
    worst_infidelity: float | None = None
    lineage: tuple[Any, float] | None = field(default=None, compare=False, repr=False)
    definition: OwnGate | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "kt", require_number("kt", self.kt, above=0, at_most=MAX_KT))
        if self.definition is not None and self.definition.name != self.gate:
            raise KPOError(f"this pulse names the gate {self.gate!r}, and its definition another")
        has_angle = self.gate is not None and row_of(self).has_angle
        if has_angle != (self.angle is not None) and (has_angle or self.gate is None):
            raise KPOError("a pulse's gate and angle go together; give both or neither")
        if self.gate is not None:
            row_of(self).checked_angle(self.angle)
            if row_of(self).width != self.width:
                raise KPOError(f"{self.gate} does not act on {self.width} oscillator(s), as this pulse does")
        if self.system.has_junctions:
            require_circuit_lines(self.system.modes, self.lines)
        for track in self.tracks:
            channel = track.control.channel
            if not all(0 <= index < self.width for index in channel.oscillators):
                raise KPOError(f"{channel} is outside a pulse on {self.width} oscillator(s); count from 0")
            if track.control.quadrature == "imag" and channel.term.is_real:
                raise KPOError(f"{channel} must be real, because its term, like v·a†a, adds no photon")

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """A sweep looks pulses up thousands of times. Numbers alone hash alike in every process."""
        return hash((self.kt, self.angle or 0.0, *(track.waveform.coefficients for track in self.tracks)))

    @classmethod
    def from_functions(
        cls,
        functions: Mapping[str, Callable[[float], complex]],
        kt: float,
        *,
        gate: AnyGate = None,
        angle: float | None = None,
        mean_photons: MeanPhotons = None,
        device: Device | None = None,
        qubits: Sequence[int] | None = None,
    ) -> "Pulse":
        """A pulse from each channel's envelope as a function of time.

        Args:
            functions: For each channel, a function from a time in 1/K to a complex value in K. Channels
                count the pulse's own oscillators from 0.
            kt: The duration in 1/K.
            gate: The gate that it is meant to be: a name, a Qiskit gate or a unitary.
            angle: That gate's angle in radians.
            mean_photons: α², by default 4, or one value for each oscillator.
            device: Make it for this device, whose electronics sample and filter it and so lengthen it.
            qubits: The device's oscillators that play it, by default the first ones.

        Returns:
            The pulse, not yet scored.

        Raises:
            KPOError: If a channel is unknown, or a function is not finite or varies too fast to resolve.

        Example:
            >>> import math
            >>> bump = Pulse.from_functions({"drive[0]": lambda t: 0.3 * math.sin(math.pi * t / 2)}, kt=2.0)
            >>> round(bump.peak_amplitude, 3)
            0.3
        """
        kt = require_number("kt", kt, above=0, at_most=MAX_KT)
        channels = by_channel(functions)
        row, angle = (None, angle) if gate is None else identified(gate, angle)
        system = system_for(list(channels), row, mean_photons, device, qubits)
        knots = {channel: resolved_knots(each, kt, str(channel)) for channel, each in channels.items()}
        return cls._played(quadratures(knots, "spline"), kt, system, row, angle)

    @classmethod
    def from_samples(
        cls,
        samples: Mapping[str, ArrayLike],
        kt: float,
        *,
        interpolation: Literal["held", "spline"] = "held",
        gate: AnyGate = None,
        angle: float | None = None,
        mean_photons: MeanPhotons = None,
        device: Device | None = None,
        qubits: Sequence[int] | None = None,
    ) -> "Pulse":
        """A pulse from each channel's samples.

        Args:
            samples: For each channel, the same number of complex values in K.
            kt: The duration in 1/K.
            interpolation: "held" samples each last an equal share of `kt`. A "spline" passes through
                samples that are evenly spaced from 0 to `kt`, both included.
            gate: The gate that it is meant to be: a name, a Qiskit gate or a unitary.
            angle: That gate's angle in radians.
            mean_photons: α², by default 4, or one value for each oscillator.
            device: Make it for this device, whose electronics filter it and so lengthen it.
            qubits: The device's oscillators that play it, by default the first ones.

        Returns:
            The pulse, not yet scored.

        Raises:
            KPOError: If a channel is unknown, a sample is not finite, or they are off the device's clock.
        """
        require_choice("interpolation", interpolation, ("held", "spline"))
        kt = require_number("kt", kt, above=0, at_most=MAX_KT)
        values = {
            channel: finite_samples(each, str(channel)) for channel, each in by_channel(samples).items()
        }
        counts = sorted({len(each) for each in values.values()})
        if len(counts) > 1:
            raise KPOError(f"every channel needs the same number of samples, got {counts}")
        row, angle = (None, angle) if gate is None else identified(gate, angle)
        system = system_for(list(values), row, mean_photons, device, qubits)
        return cls._played(quadratures(values, interpolation), kt, system, row, angle)

    @classmethod
    def _played(
        cls, waveforms: Waveforms, kt: float, system: System, row: Gate | None, angle: float | None
    ) -> "Pulse":
        levels_before = row.levels_before(system) if row else {}
        kt, played = through_electronics(waveforms, kt, system, levels_before)
        tracks = tuple(Track(*pair) for pair in played.items())
        name, definition = (row.name, row.definition) if row else (None, None)
        return cls(kt, tracks, system, name, angle, definition=definition)

    @property
    def width(self) -> int:
        """The number of oscillators."""
        return self.system.width

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels that it uses."""
        return tuple(dict.fromkeys(track.control.channel for track in self.tracks))

    @property
    def lines(self) -> tuple[str, ...]:
        """The kinds of channel that it uses."""
        return tuple(dict.fromkeys(track.control.channel.kind for track in self.tracks))

    @cached_property
    def jump_times(self) -> RealArray:
        """The times in 1/K, in order, at which a waveform may jump inside the pulse."""
        pieces = {track.waveform.jumps for track in self.tracks}
        return np.unique(np.concatenate([[], *(np.arange(1, count) / count for count in pieces)])) * self.kt

    @property
    def detail(self) -> int:
        """About how many half oscillations its finest waveform can make."""
        return max((track.waveform.detail for track in self.tracks), default=1)

    @property
    def peak_amplitude(self) -> float:
        """The largest magnitude of any quadrature, in K."""
        return max((track.waveform.peak for track in self.tracks), default=0.0)

    @property
    def from_vacuum(self) -> bool:
        """Whether it is a preparation, before which the pump is off and the oscillator is empty."""
        return self.gate is not None and row_of(self).from_vacuum

    @property
    def is_time_symmetric(self) -> bool:
        """Whether H(T − t) = H(t)ᵀ: real quadratures even about T/2 and imaginary ones odd."""
        return all(
            track.waveform.has_parity(1 if track.control.quadrature == "real" else -1)
            for track in self.tracks
        )

    @property
    def is_exchange_symmetric(self) -> bool:
        """Whether swapping its two oscillators leaves H as it is."""
        if not self.system.is_exchange_symmetric:
            return False
        moved = ((*track.control.on((1, 0)), track.waveform) for track in self.tracks)
        swapped = [Track(to, each if sign == 1 else each.scaled(-1)) for to, sign, each in moved]
        return all(swapped.count(track) == self.tracks.count(track) for track in swapped)

    @property
    def is_directed(self) -> bool:
        """Whether its gate, or without one any of its channels, tells its two oscillators apart."""
        if self.gate is not None:
            return row_of(self).is_directed
        return any(channel.is_directed for channel in self.channels)

    def in_order(self, qubits: Sequence[int]) -> tuple[int, ...]:
        """The oscillators that play it, in the order in which it counts them.

        Args:
            qubits: Oscillators of a device.

        Returns:
            `qubits` as they are given if the pulse has a direction, and otherwise ascending.

        Raises:
            KPOError: They descend, and the pulse has no direction and names no gate, so the order matters.
        """
        if self.gate is None and not self.is_directed:
            require_ascending(qubits)
        return tuple(map(int, qubits if self.is_directed else sorted(qubits)))

    def envelopes(self, times: ArrayLike) -> dict[Channel, ComplexArray]:
        """Like `sample`, keyed by `Channel`.

        Args:
            times: In 1/K, from the start of the pulse.

        Returns:
            Each channel's complex envelope in K.
        """
        positions = np.asarray(times, dtype=float) / self.kt
        if np.isnan(positions).any():
            raise KPOError("times must be numbers, but one is NaN")
        inside = (positions >= 0) & (positions <= 1)
        envelopes = {channel: np.zeros(positions.shape, complex) for channel in self.channels}
        for track in self.tracks:
            envelopes[track.control.channel][inside] += track.control.unit * track.waveform(positions[inside])
        return envelopes

    def sample(self, times: ArrayLike) -> dict[str, ComplexArray]:
        """What the oscillators feel, after any filter.

        Args:
            times: In 1/K, from the start of the pulse.

        Returns:
            For each channel's name, its complex envelope in K. It is zero outside the pulse.

        Raises:
            KPOError: If a time is NaN.
        """
        return {str(channel): values for channel, values in self.envelopes(times).items()}

    def scaled(self, factor: float) -> "Pulse":
        """The pulse played stronger or weaker.

        Args:
            factor: Multiplies every waveform.

        Returns:
            A pulse that names no gate and is not scored.
        """
        tracks = tuple(Track(track.control, track.waveform.scaled(factor)) for track in self.tracks)
        return Pulse(self.kt, tracks, self.system)

    def negated(self) -> "Pulse":
        """The Rz or Rzz pulse of the opposite angle, which is exactly as good.

        Returns:
            The pulse as it is played while its first oscillator's frame is flipped.

        Raises:
            KPOError: If that does not negate its gate's angle.
        """
        if self.gate is None or self.angle is None or not row_of(self).is_negatable:
            raise KPOError("only an rz or rzz pulse can be negated")
        tracks = tuple(
            Track(track.control, track.waveform.scaled(track.control.channel.sign_under([0])))
            for track in self.tracks
        )
        return replace(self, tracks=tracks, angle=-self.angle, lineage=None)

    def require_playable(self, system: System) -> None:
        """Refuse oscillators that it was not made for, and hardware that cannot play it.

        Args:
            system: The oscillators and their electronics, from `Device.system`.

        Raises:
            KPOError: If they differ from the pulse's, lack one of its lines or cannot reach its amplitude.
        """
        name = f"this {self.gate or 'custom'} pulse"
        if not self.system.matches(system, self.lines):
            kerr = " on ideal Kerr oscillators" * (self.system.has_junctions != system.has_junctions)
            made, here = (f"{each}{kerr * (not each.has_junctions)}" for each in (self.system, system))
            raise KPOError(f"{name} was made for {made}, not for {here}; calibrate it for this device")
        missing = sorted(set(self.lines) - set(system.lines))
        if missing:
            raise KPOError(f"{name} needs a {missing[0]} line, which is not among the device's lines")
        for track in (
            sorted(self.tracks, key=lambda each: -each.waveform.peak) if system.has_amplitude_limit else ()
        ):
            line = system.line(track.control.channel.kind)
            if track.waveform.peak > (line.max_amplitude or math.inf) * (1 + 1e-9):
                fix = (
                    "check the unit of its values"
                    if self.method == "custom"
                    else "calibrate it for this device"
                )
                whose = f"the {line.kind} line's" if line in system.own_lines else "the device's"
                raise KPOError(
                    f"{name} peaks at {track.waveform.peak:.3g} K, above {whose} limit of "
                    f"{line.max_amplitude:.3g} K; {fix}"
                )

    def draw(self, *, kerr_hz: float | None = None) -> "Figure":
        """Draw its waveforms and their spectra.

        Args:
            kerr_hz: K/2π in Hz, to have the axes in ns and MHz. Without it they are in units of K.

        Returns:
            The Matplotlib figure.
        """
        from kpo_backend.plotting.pulse import draw_pulse

        return draw_pulse(self, kerr_hz=kerr_hz)

    def __repr__(self) -> str:
        name = f" {gate_label(self.gate, self.angle)}" if self.gate else ""
        score = format_infidelity(self.infidelity, self.interpolated)
        return (
            f"<Pulse{name}: {self.method}, KT = {self.kt:.4g}, peak {self.peak_amplitude:.3g} K, "
            f"{'' if self.infidelity is None else 'infidelity '}{score}, for {self.system}>"
        )

    def _repr_html_(self) -> str:
        from kpo_backend.plotting.pulse import pulse_html

        return pulse_html(self)


def row_of(pulse: Pulse) -> Gate:
    """The row of the gate that a pulse names."""
    return pulse.definition.row if pulse.definition else gate_named(str(pulse.gate))


def labelled(pulse: Pulse, row: Gate, angle: float | None, **changes: Any) -> Pulse:
    """The pulse, named for that gate and angle, with any other `changes` of its fields."""
    return replace(pulse, gate=row.name, angle=angle, definition=row.definition, **changes)
