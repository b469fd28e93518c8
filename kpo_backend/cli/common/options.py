"""The options that several commands share, in groups."""

import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from fractions import Fraction
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

_GROUPED_OR_POWER = re.compile(r"\s*([1-9]\d{0,2}(,\d{3})+|\d{1,30}(\.\d{1,30})?[eE]\+?\d\d?)\s*", re.ASCII)


def option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def integer_option(text: str) -> Any:
    return typer.Option(metavar="N", help=text, show_default=False, parser=_integer)


def _integer(text: str) -> int:
    """1000, 1_000, 1,000 or 1e3. Not 1.000, which is a thousand to some and one to others."""
    with suppress(ValueError):
        return int(text)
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


SETS = "adiabatic, counterdiabatic, shaped, sta (the default) or assisted"

Source = Annotated[Path, argument("FILE", "An OpenQASM 2 or 3 file, or a saved schedule.")]
AsJson = Annotated[bool, switch("--json", "Print JSON, in seconds and hertz.")]
NativeCX = Annotated[bool, switch("--native-cx", "Make cx one pulse, which keeps the noise bias.")]
Shot = Annotated[
    str | None, option("BITS", "One shot: a key of the counts, or each result in turn, like 1,0.")
]
Scheduler = Annotated[str | None, option("ADDRESS", "Split the work over the Dask cluster at this address.")]


@dataclass(frozen=True)
class DeviceOptions:
    """Each value replaces that of every oscillator in the file."""

    device: Annotated[
        Path | None,
        option(
            "FILE",
            "A device file, TOML or JSON. Without one: fully coupled, noiseless oscillators.",
            "--device",
            "-d",
        ),
    ] = None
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
    no_noise: Annotated[bool, switch("--no-noise", "Leave out the file's decay, cooling and misreads.")] = (
        False
    )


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


def given(group: Any) -> dict[str, Any]:
    """The options of a group that were typed."""
    return {
        name: value
        for name, value in vars(group).items()
        if not (value is None or value is False or value == [])
    }


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter as its fields, and hand the command the dataclass."""
    parameters, groups = [], dict[str, Any]()
    for name, parameter in inspect.signature(command).parameters.items():
        own = [parameter]
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            own = list(inspect.signature(groups[name]).parameters.values())
        parameters += [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in own]

    @wraps(command)
    def expanded(**values: Any) -> None:
        built = {
            name: group(**{each.name: values.pop(each.name) for each in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
