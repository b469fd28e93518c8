"""What each static error would add to a pulse's error budget."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from kpo_backend.analysis.common.report import SOLVER_ERROR, format_error
from kpo_backend.model.deviation import NOMINAL, Deviation, extremes_of, worst_at_once
from kpo_backend.model.device import Tolerances
from kpo_backend.model.device.tolerances import format_size, usual_sizes
from kpo_backend.pulses.pulse import Pulse

TOGETHER = "all stated at once"


@dataclass(frozen=True)
class StaticError:
    """What one static error would add to a budget, in the worse direction and on the worst line.

    Attributes:
        size: In 1/K for a skew, radians for a phase and K for a detuning, and otherwise relative.
        label: That size in ps, degrees, MHz or percent.
        is_stated: Whether the size is among the device's tolerances. If not, it is a usual one.
        added: The rise of the infidelity, solved without noise.
    """

    size: float
    label: str
    is_stated: bool
    added: float


def static_errors(
    pulse: Pulse, tolerances: Tolerances, kerr_hz: float, infidelity: Callable[[Deviation], float]
) -> tuple[dict[str, StaticError], float | None]:
    """What each error adds alone to `infidelity`, and what several stated ones add at once."""
    stated, infidelity = tolerances.in_units_of(kerr_hz), cache(infidelity)

    def added(deviation: Deviation) -> float:
        return max(infidelity(deviation) - infidelity(NOMINAL), 0.0)

    errors, is_symmetric = {}, pulse.is_time_symmetric
    for kind, size in (usual_sizes(kerr_hz) | stated).items():
        worst = max(map(added, extremes_of(kind, size, pulse.lines, is_time_symmetric=is_symmetric)))
        errors[kind] = StaticError(size, format_size(kind, size, kerr_hz), kind in stated, worst)
    if len(stated) < 2:
        return errors, None
    return errors, worst_at_once(stated, pulse.lines, added, is_time_symmetric=is_symmetric)


def error_name(kind: str, error: StaticError) -> str:
    """The error with its size. A usual detuning is in K, so that unequal oscillators share the name."""
    is_in_k = kind == "detuning" and not error.is_stated
    return f"{kind} of {format_size(kind, error.size) if is_in_k else error.label}"


def static_cells(errors: Mapping[str, StaticError], together: float | None) -> dict[str, str]:
    """The rows of a budget's table."""
    cells = {f"+ {error_name(kind, error)}": format_error(error.added) for kind, error in errors.items()}
    return cells | {f"+ {TOGETHER}": "" if together is None else format_error(together)}


def static_note(errors: Mapping[str, StaticError]) -> str:
    """What the rows of `static_cells` mean."""
    usual = [kind for kind, error in errors.items() if not error.is_stated]
    sizes = "The sizes are the device's tolerances"
    if len(usual) == len(errors):
        sizes = "The sizes are usual ones, since the device states no tolerances"
    elif usual:
        sizes += f", but usual ones for {' and '.join(usual)}"
    return f"Each + is what a static error would add to the total, at its worse sign. {sizes}."


def doubling_warnings(errors: Mapping[str, StaticError], total: float) -> Iterator[str]:
    """One warning for the usual errors that would each double `total`, and one for the stated ones."""
    for is_stated in (False, True):
        large = ", ".join(
            f"{kind} of {error.label} adds {error.added:.1e}"
            for kind, error in errors.items()
            if error.is_stated == is_stated and error.added >= max(total, 100 * SOLVER_ERROR)
        )
        if large and is_stated:
            yield f"its error can double within the tolerances: {large}"
        elif large:
            yield f"a usual static error would double its error: {large}; state the device's [tolerances]"
