"""Which classical bits can still matter after each measurement: those that are read before being written."""

from typing import NamedTuple

from kpo_backend.pulses.schedule.conditions import Condition
from kpo_backend.pulses.schedule.control_flow import Body, Branch, ForLoop, Node, WhileLoop
from kpo_backend.pulses.schedule.instructions import Measure, Segment
from kpo_backend.simulation.program import PostSelection


class _Exits(NamedTuple):
    """The bits needed after the innermost loop, and after its present iteration."""

    after_break: int = 0
    after_continue: int = 0


class NeededBits:
    """Masks of bits, found by going backwards from the `results` that the end of `body` needs."""

    def __init__(self, body: Body, results: int) -> None:
        self._masks: dict[tuple[int, int], int] = {}
        self._before(body, results, _Exits())

    def after(self, segment: Segment, position: int) -> int:
        """Those needed once the measurement at `position` is done."""
        return self._masks[id(segment), position]

    def _before(self, body: Body, needed: int, exits: _Exits) -> int:
        for node in reversed(body):
            needed = self._before_node(node, needed, exits)
        return needed

    def _before_node(self, node: Node, needed: int, exits: _Exits) -> int:
        if isinstance(node, Segment):
            return self._before_segment(node, needed)
        if isinstance(node, Branch):
            then, otherwise = (self._before(each, needed, exits) for each in node.bodies)
            return then | otherwise | _mask(node.condition)
        if isinstance(node, ForLoop):
            after = needed
            for each in reversed(node.bodies):
                needed = self._before(each, needed, _Exits(after, needed))
            return needed
        if isinstance(node, WhileLoop):
            known, at_test = None, needed | _mask(node.condition)
            while at_test != known:
                known = at_test
                at_test |= self._before(node.body, at_test, _Exits(needed, at_test))
            return at_test
        return exits.after_break if node.kind == "break" else exits.after_continue

    def _before_segment(self, segment: Segment, needed: int) -> int:
        for position, item in reversed(list(enumerate(segment.instructions))):
            if isinstance(item, Measure):
                key = (id(segment), position)
                self._masks[key] = self._masks.get(key, 0) | needed
                needed &= ~(1 << item.clbit)
            elif isinstance(item, PostSelection):
                needed |= 1 << item.clbit
        return needed


def _mask(condition: Condition) -> int:
    return sum(1 << clbit for clbit in set(condition.clbits))
