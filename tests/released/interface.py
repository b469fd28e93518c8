"""What a program can rely on, described as data that two releases can be compared by."""

import dataclasses
import inspect

import typer

from kpo_backend.cli.application import application

PLAIN = (type(None), bool, int, float, str)


def parameters(function):
    """Each parameter as "name kind default", where a default that is no plain value is only noted."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [f"{each.name} {each.kind.name} {_default(each.default)}" for each in listed]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, PLAIN) else "optional"


def members(kind):
    """The public members that the package gives a class, with the parameters of those that are called."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("kpo_backend")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}
    return {
        name: parameters(value) if inspect.isroutine(value) and callable(value) else []
        for name, value in found.items()
    }


def describe(value):
    return {"": parameters(value), **(members(value) if inspect.isclass(value) else {})}


def flags():
    """Each command's flags, and the names of its arguments."""
    commands = typer.main.get_command(application()).commands
    return {
        name: sorted(flag for option in command.params for flag in option.opts + option.secondary_opts)
        for name, command in commands.items()
    }
