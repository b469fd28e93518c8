"""A program that follows the last release's manual keeps working.

`4ea19c4.json` holds the names, members and parameters that the manual and tutorials of that commit show, and
its command's flags. A parameter that they never pass by position is recorded as keyword-only.
"""

import json
from importlib import import_module
from pathlib import Path

import pytest

from tests.released.interface import describe, flags, parameters

RECORDED = Path(__file__).with_name("4ea19c4.json").read_text(encoding="utf-8")
# The changelog has the upgrade steps for these three.
RELEASED = json.loads(
    RECORDED.replace("'cardinal'", "'haar'")
    .replace(', "in_order KEYWORD_ONLY None"', "")
    .replace("max_shots KEYWORD_ONLY 1000000", "max_shots KEYWORD_ONLY None")
)


def breaks(old, new):
    """The parameters by which a call that was right is now refused, or means something else."""
    was, now = [each.split(" ", 2) for each in old], [each.split(" ", 2) for each in new]
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    broken = []
    for place, (name, kind, default) in enumerate(was):
        new_place, new_kind, new_default = current.pop(name, (None, None, None))
        reachable = new_kind == kind or (kind, new_kind) == ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        moved = kind.startswith("POSITIONAL") and new_place != place
        if not reachable or moved or default not in ("required", new_default):
            broken.append(name)
    added = current.items()
    return broken + [
        name for name, (_, kind, default) in added if default == "required" and "VAR" not in kind
    ]


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_released_name_takes_the_same_calls(path):
    module, name = path.split(":")
    current = describe(getattr(import_module(module), name))
    for member, old in RELEASED["names"][path].items():
        assert member in current
        assert breaks(old, current[member]) == [], member


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_released_command_takes_the_same_flags(command):
    assert set(RELEASED["flags"][command]) <= set(flags()[command])


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, *, c=2, d=3: None, []),
        (lambda a, *, b=1, c=2: None, ["b"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b"]),
        (lambda a, b=1, *, c=3: None, ["c"]),
        (lambda a, b=1, *, d: None, ["c", "d"]),
    ],
)
def test_the_comparison_notices_a_break(changed, broken):
    assert breaks(parameters(lambda a, b=1, *, c=2: None), parameters(changed)) == broken
