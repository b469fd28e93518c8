"""The options that several commands share, in groups."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from kpo_backend.errors import KPOError

_GROUPED_OR_POWER = re.compile(r"\s*([1-9]\d{0,2}(,\d{3})+|\d{1,30}(\.\d{1,30})?[eE]\+?\d\d?)\s*", re.ASCII)


def option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def integer_option(text: str) -> Any:
    return typer.Option(metavar="N", help=text, show_default=False, parser=_integer)


def _integer(text: str) -> int:
    """1000, 1_000, 1,000 or 1e3. Not 1.000, which is a thousand to some and one to others."""
    with suppress(ValueError):
        return int(text)
    from fractions import Fraction

    if _GROUPED_OR_POWER.fullmatch(text) and (value := Fraction(text.replace(",", ""))).denominator == 1:
        return int(value)
    raise typer.BadParameter(f"{text!r} is not a whole number like 1000, 1_000 or 1e3")


def switch(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def output_option(text: str, metavar: str = "FILE") -> Any:
    return option(metavar, text, "--output", "-o")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


_DEVICE_HELP = "A device file, TOML or JSON. Without one: fully coupled, noiseless oscillators."
SETS = "adiabatic, counterdiabatic, shaped, sta (the default) or assisted"

Source = Annotated[Path, argument("FILE", "An OpenQASM 2 or 3 file, or a saved schedule.")]
AsJson = Annotated[bool, switch("--json", "Print JSON, in seconds and hertz.")]
NoNoise = Annotated[bool, switch("--no-noise", "Leave out the file's decay, cooling and misreads.")]
NativeCX = Annotated[bool, switch("--native-cx", "Make cx one pulse, which keeps the noise bias.")]
Seed = Annotated[int | None, integer_option("Makes the shots repeatable.")]
Shot = Annotated[
    str | None, option("BITS", "One shot: a key of the counts, or each result in turn, like 1,0.")
]
Scheduler = Annotated[str | None, option("ADDRESS", "Split the work over the Dask cluster at this address.")]


@dataclass(frozen=True)
class DeviceOptions:
    """Each value replaces that of every oscillator in the file."""

    device: Annotated[Path | None, option("FILE", _DEVICE_HELP, "--device", "-d")] = None
    mean_photons: Annotated[str | None, option("NUMBER", "α² of every oscillator; 4 without a file.")] = None
    kerr: Annotated[str | None, option("FREQUENCY", "K/2π of −(K/2)a†²a²; 10MHz without a file.")] = None
    coupling: Annotated[str | None, option("PAIRS", "full, line, ring, or pairs like 0-1,1-2.")] = None
    t1: Annotated[str | None, option("TIME", "The photon lifetime, like 50us.")] = None
    thermal_population: Annotated[str | None, option("NUMBER", "Heating, like 0.02 or 2%.")] = None
    white_dephasing: Annotated[str | None, option("FREQUENCY", "Dephasing, like 230Hz.")] = None
    detuning: Annotated[str | None, option("FREQUENCY", "A static detuning Δ/2π, like 10MHz.")] = None
    cooling: Annotated[str | None, option("FREQUENCY", "Two-photon loss κ₂/2π in waits, like 500kHz.")] = None
    bit_flip_time: Annotated[str | None, option("TIME", "A measured bit-flip time, like 150us.")] = None
    readout_error: Annotated[str | None, option("NUMBER", "The chance of a misread bit.")] = None
    no_noise: NoNoise = False


@dataclass(frozen=True)
class PulseOptions:
    pulses: Annotated[str | None, option("SET", f"{SETS}, or a file from `kpo calibrate`.")] = None
    durations: Annotated[
        str | None, option("KTS", "'best' for the least error under the noise, or like rz=0.7,rx=1.2.")
    ] = None


@dataclass(frozen=True)
class CompileOptions:
    transpile: Annotated[
        str | None, option("WHEN", "auto (the default) plays a native circuit as written; always; never.")
    ] = None
    scheduling: Annotated[str | None, option("RULE", "alap (the default) or asap.")] = None
    seed_transpiler: Annotated[int | None, integer_option("The seed of the routing; 0 by default.")] = None
    keep_phases: Annotated[bool, switch("--keep-phases", "Play phases that no measurement can see.")] = False
    native_cx: NativeCX = False
    max_iterations: Annotated[int | None, integer_option("The cap on a while loop; 1000 by default.")] = None
    set: Annotated[
        list[str] | None, option("NAME=VALUE", "The value of an OpenQASM 3 input. Repeatable.")
    ] = None


@dataclass(frozen=True)
class CircuitOptions:
    """All that turns a circuit's file into a schedule."""

    hardware: DeviceOptions
    pulse_set: PulseOptions
    compiling: CompileOptions
    scheduler: Scheduler = None


def given(group: Any) -> dict[str, Any]:
    """The options of a group that were typed."""
    return {name: value for name, value in vars(group).items() if _was_typed(value)}


def _was_typed(value: Any) -> bool:
    return not (value is None or value is False or value == [])


def refuse_unused(options: Mapping[str, Any], reason: str) -> None:
    """An option that would be ignored is an error."""
    for name, value in options.items():
        if _was_typed(value):
            raise KPOError(f"{flag_of(name)} does not apply {reason}; leave it out")


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter as its fields, and hand the command the dataclass."""

    @wraps(command)
    def expanded(**values: Any) -> None:
        _called(command, values)

    parameters = list(_options_of(command))
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _options_of(function: Any) -> Iterator[inspect.Parameter]:
    for each in inspect.signature(function).parameters.values():
        if is_dataclass(each.annotation):
            yield from _options_of(each.annotation)
        else:
            yield each.replace(kind=inspect.Parameter.KEYWORD_ONLY)


def _called(function: Any, values: Mapping[str, Any]) -> Any:
    kinds = {name: each.annotation for name, each in inspect.signature(function).parameters.items()}
    groups = {name: _called(kind, values) for name, kind in kinds.items() if is_dataclass(kind)}
    return function(**{name: groups.get(name) or values[name] for name in kinds})
