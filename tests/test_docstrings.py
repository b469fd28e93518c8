"""`help(name)` explains every argument and result of whatever a user can reach by a public name."""

import dataclasses
import importlib
import inspect
import re
import sys
from functools import cached_property

import pytest

import kpo_backend
from tests.released.test_interface import RELEASED


def public_values():

    values = [getattr(kpo_backend, name) for name in kpo_backend.__all__]
    for path in RELEASED["names"]:
        module, name = path.split(":")
        values.append(getattr(importlib.import_module(module), name))
    return values


def is_ours(value):
    return getattr(value, "__module__", "").startswith("kpo_backend.")


def members(kind):
    """The public methods and properties that the package gives a class."""
    ours = (base for base in reversed(kind.__mro__) if is_ours(base))
    found = {name: value for base in ours for name, value in vars(base).items() if not name.startswith("_")}
    kinds = (property, cached_property, classmethod, staticmethod)
    return [
        getattr(value, "__func__", value)
        for value in found.values()
        if isinstance(value, kinds) or (inspect.isfunction(value) and is_ours(value))
    ]


def function_of(value):
    return inspect.unwrap(getattr(value, "fget", None) or getattr(value, "func", value))


def returned_classes(function):
    """By name, since an annotation may be a string, a union or a container."""
    names = re.findall(r"\w+", str(function.__annotations__.get("return")))
    found = (getattr(sys.modules[function.__module__], name, None) for name in names)
    return [each for each in found if inspect.isclass(each) and is_ours(each)]


def with_members(values):
    return [*values, *(member for value in values if inspect.isclass(value) for member in members(value))]


def reachable():
    """The public names and their members, then the classes that those return and their members."""
    public = with_members(public_values())
    functions = (function_of(value) for value in public if not inspect.isclass(value))
    results = with_members([kind for function in functions for kind in returned_classes(function)])
    named = {
        f"{function_of(each).__module__}.{function_of(each).__qualname__}": each for each in public + results
    }
    return dict(sorted(named.items()))


def section(docstring, *titles):
    pattern = rf"^(?:{'|'.join(titles)}):\n((?:(?: {{4}}.*)?\n)+)"
    return "".join(re.findall(pattern, docstring + "\n", re.MULTILINE))


def entries(text):
    return set(re.findall(r"^ {4}\**(\w+)(?: \(.*?\))?:\s+\S", text, re.MULTILINE))


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self", "cls"}


def gaps(value):
    """What the docstring lacks, and what it describes that does not exist."""
    docstring = inspect.cleandoc(value.__doc__ or "")
    # A dataclass without a docstring is given its signature as one.
    if not docstring or docstring.startswith(f"{function_of(value).__name__}("):
        return ["a docstring"]
    if isinstance(value, property | cached_property):
        return []
    if inspect.isclass(value):
        return class_gaps(value, docstring)
    wanted, described = arguments(value), entries(section(docstring, "Args"))
    found = [f"Args: {name}" for name in sorted(wanted - described)]
    if not inspect.getfullargspec(inspect.unwrap(value)).varkw:
        found += [f"no such argument: {name}" for name in sorted(described - wanted)]
    returns = inspect.signature(value).return_annotation not in (None, "None")
    return found + ["Returns"] * (returns and not section(docstring, "Returns", "Yields").strip())


def class_gaps(kind, docstring):
    """A class describes its fields, or its constructor's arguments, here, in a base or in `__init__`."""
    wanted = set()
    if dataclasses.is_dataclass(kind):
        wanted = {field.name for field in dataclasses.fields(kind) if field.init}
        docstring = "\n\n".join(
            inspect.cleandoc(base.__doc__ or "") for base in kind.__mro__ if is_ours(base)
        )
    elif "__init__" in vars(kind):
        wanted = arguments(kind.__init__)
        docstring += "\n\n" + inspect.cleandoc(kind.__init__.__doc__ or "")
    missing = wanted - entries(section(docstring, "Args", "Attributes"))
    return [f"Args or Attributes: {name}" for name in sorted(missing) if not name.startswith("_")]


REACHABLE = reachable()


@pytest.mark.parametrize("name", REACHABLE)
def test_a_docstring_describes_every_argument_and_the_result(name):
    assert gaps(REACHABLE[name]) == []


def test_the_walk_reaches_members_and_results():
    qualified = {function_of(value).__qualname__ for value in REACHABLE.values()}
    assert {"Device.uniform", "Schedule.duration", "ErrorBudget.bias", "Evolution.wigner"} <= qualified


def test_a_missing_argument_a_stale_one_and_a_missing_result_are_found():
    def careless(kt: float, angle: float) -> float:
        """Summary.

        Args:
            kt: A duration.
            gate: A name.
        """

    assert gaps(careless) == ["Args: angle", "no such argument: gate", "Returns"]
