"""Static errors: the ways in which real oscillators and lines differ from those that a pulse was made for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, reduce
from itertools import product

from kpo_backend.errors import require_choice, require_number
from kpo_backend.model.channels import CHANNEL_KINDS


@dataclass(frozen=True)
class Deviation:
    """A static error on every oscillator of a pulse. The qubit states stay the nominal ones.

    Attributes:
        detuning: Adds detuning·K·a†a, with the K of the pulse's first oscillator.
        kerr: The relative error of K.
        pump: The relative error of the steady pump.
        real_gain: The relative error of the gain on the real quadratures.
        imag_gain: The same on the imaginary ones.
        skew: By how much `late_line` is later than the pulse's other lines, in 1/K.
        phase: The angle in radians by which the carrier of `turned_line` multiplies its envelope by
            exp(i·phase). The steady pump keeps its phase.
        late_line: A kind of channel. By default it is every line but the pulse's first.
        turned_line: A kind of channel. By default it is every line that has a carrier.
    """

    detuning: float = 0.0
    kerr: float = 0.0
    pump: float = 0.0
    real_gain: float = 0.0
    imag_gain: float = 0.0
    skew: float = 0.0
    phase: float = 0.0
    late_line: str | None = None
    turned_line: str | None = None

    def __post_init__(self) -> None:
        for name in ("skew", "phase"):
            require_number(name, getattr(self, name))
        for name in ("late_line", "turned_line"):
            require_choice(name, getattr(self, name), (None, *CHANNEL_KINDS))

    def together_with(self, other: "Deviation") -> "Deviation":
        """This error and one of another kind, at once."""
        given = {each.name: value for each in fields(other) if (value := getattr(other, each.name))}
        return replace(self, **given)


NOMINAL = Deviation()


@dataclass(frozen=True)
class ErrorKind:
    """The largest size that is taken of an error, and the unit in which a plain number gives it."""

    largest: float
    unit: str


_RELATIVE = ErrorKind(0.5, "relative, so 0.01 for 1%")
ERROR_KINDS = {
    "detuning": ErrorKind(2.0, "in K"),
    "kerr": _RELATIVE,
    "pump": _RELATIVE,
    "gain": _RELATIVE,
    "skew": ErrorKind(0.5, "in 1/K"),
    "phase": ErrorKind(0.8, "in radians"),
}


def deviations_of(kind: str, size: float, lines: Iterable[str]) -> list[Deviation]:
    """Each way in which one error can strike a pulse on `lines`. It is `NOMINAL` if there is none.

    Any line may be the late one, and any with a carrier the turned one.
    """
    require_choice("each kind of error", kind, ERROR_KINDS)
    lines = list(dict.fromkeys(lines))
    if not size:
        return [NOMINAL]
    if kind == "skew":
        # Of two lines, one that is late is the other that is early.
        late = lines if len(lines) > 2 else lines[1:]
        return [Deviation(skew=size, late_line=line) for line in late] or [NOMINAL]
    if kind == "phase":
        turned = [line for line in lines if not CHANNEL_KINDS[line].is_real]
        return [Deviation(phase=size, turned_line=line) for line in turned] or [NOMINAL]
    if kind == "gain":
        return [Deviation(real_gain=size, imag_gain=size)]
    return [replace(NOMINAL, **{kind: size})]  # type: ignore[arg-type]


def extremes_of(kind: str, size: float, lines: Iterable[str], *, is_time_symmetric: bool) -> list[Deviation]:
    """The errors at both ends of a tolerance.

    Reversing time turns a skew or a phase into its opposite, so for a symmetric pulse one end tells of both.
    """
    signs, lines = (1,) if is_time_symmetric and kind in ("skew", "phase") else (1, -1), list(lines)
    return list(dict.fromkeys(each for sign in signs for each in deviations_of(kind, sign * size, lines)))


def worst_at_once(
    sizes: Mapping[str, float],
    lines: Sequence[str],
    error: Callable[[Deviation], float],
    *,
    is_time_symmetric: bool,
) -> float:
    """The largest `error` of all `sizes` at once, with any signs, each on the line that it harms most."""
    error, alone, corners = cache(error), [], []
    for kind, size in sizes.items():
        worst = max(extremes_of(kind, size, lines, is_time_symmetric=is_time_symmetric), key=error)
        ends = (each for sign in (1, -1) for each in deviations_of(kind, sign * size, lines))
        line = worst.late_line or worst.turned_line
        corners.append([each for each in ends if line == (each.late_line or each.turned_line)])
        alone.append(worst)
    return max(map(error, [*alone, *(reduce(Deviation.together_with, each) for each in product(*corners))]))
