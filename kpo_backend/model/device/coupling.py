"""Which pairs of oscillators are coupled."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

from kpo_backend.errors import KPOError, require_integer

Coupling = str | Iterable[Sequence[int]]


def coupled_pairs(coupling: Coupling, count: int) -> tuple[tuple[int, int], ...]:
    """The sorted pairs q < r of a named or listed coupling among `count` oscillators."""
    if isinstance(coupling, str) or not isinstance(coupling, Iterable):
        line = [(index, index + 1) for index in range(count - 1)]
        named = {"full": combinations(range(count), 2), "line": line, "ring": line}
        if not isinstance(coupling, str) or coupling not in named:
            raise KPOError(f"coupling must be 'full', 'line', 'ring' or a list of pairs, got {coupling!r}")
        closing = [(0, count - 1)] if coupling == "ring" and count > 2 else []
        return tuple(sorted([*named[coupling], *closing]))
    pairs = set()
    for pair in coupling:
        members = list(pair) if isinstance(pair, Iterable) and not isinstance(pair, Mapping) else []
        # The edges of a networkx graph are a mapping, to an empty one where an edge carries nothing.
        carried = [coupling[pair]] if isinstance(coupling, Mapping) else members[2:]
        if any(not isinstance(each, Mapping) or each for each in carried):
            raise KPOError(
                f"a coupling is a pair of oscillators and has no strength, got {pair!r} with {carried[0]!r}; "
                "list the pairs alone, like [[0, 1]], and limit their pulses with a line's max_amplitude"
            )
        if len(members) != 2 or members[0] == members[1]:
            raise KPOError(f"each coupling must be two different oscillators, like [0, 1], got {pair!r}")
        first, second = sorted(
            require_integer("counting from 0, an oscillator in a coupling", member, at_most=count - 1)
            for member in members
        )
        pairs.add((first, second))
    return tuple(sorted(pairs))
