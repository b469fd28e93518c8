"""How options are declared, and those that several commands share, in groups."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from kpo_backend.errors import KPOError

_GROUPED_OR_POWER = re.compile(r"\s*([1-9]\d{0,2}(,\d{3})+|\d{1,30}(\.\d{1,30})?[eE]\+?\d\d?)\s*", re.ASCII)


def option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def parsed_option(form: str, text: str, *flags: str) -> Any:
    """An option that reaches the command as a value, read by the entry of `values.READERS` for its `form`."""

    def read(param: typer.CallbackParam, value: Any) -> Any:
        if value is None:
            return None
        from kpo_backend.cli.values import READERS

        return READERS[form](value, param.opts[0])

    return typer.Option(*flags, metavar=form, help=text, show_default=False, parser=str, callback=read)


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


SETS = "adiabatic, counterdiabatic, shaped, sta (the default) or assisted"

Source = Annotated[
    Path,
    argument(
        "FILE",
        "An OpenQASM 2 or 3 file, or a saved schedule. A schedule is played as it is: it takes other noise, "
        "but no options for pulses or compiling.",
    ),
]
AsJson = Annotated[
    bool, switch("--json", "Print one JSON object, in seconds and hertz, with null for infinity.")
]
NativeCX = Annotated[bool, switch("--native-cx", "Make cx one pulse, which keeps the noise bias.")]
Seed = Annotated[int | None, integer_option("Makes the shots repeatable; drawn afresh by default.")]
Angle = Annotated[
    float | None,
    parsed_option(
        "ANGLE", "Like 0.3 (radians), pi/2 or 90deg; by default pi for rz, and pi/2 for rx and rzz."
    ),
]
Shot = Annotated[
    Any,
    parsed_option(
        "BITS",
        "One shot of a circuit: a key of the counts like 01, or where a bit is measured twice, each result "
        "in the circuit's order like 1,0.",
    ),
]
Scheduler = Annotated[
    str | None,
    option(
        "ADDRESS", "Split the work over a Dask cluster, like tcp://host:8786. It needs the cluster extra."
    ),
]


@dataclass(frozen=True)
class DeviceFlags:
    """A device file, and values for all its oscillators. Those have the names of `Oscillator`'s fields."""

    device: Annotated[
        Path | None,
        option(
            "FILE",
            "A device file, TOML or JSON. By default a saved schedule's own, or else as many fully coupled, "
            "noiseless oscillators as are needed. The next options replace the value of every oscillator.",
            "--device",
            "-d",
        ),
    ] = None
    mean_photons: Annotated[float | None, parsed_option("NUMBER", "α²; 4 without a file.")] = None
    kerr_hz: Annotated[
        float | None,
        parsed_option(
            "FREQUENCY",
            "K/2π of −(K/2)a†²a², whatever the file's convention; 10MHz without a file.",
            "--kerr",
        ),
    ] = None
    coupling: Annotated[Any, parsed_option("PAIRS", "full, line, ring, or pairs like 0-1,1-2.")] = None
    t1: Annotated[float | None, parsed_option("TIME", "The photon lifetime, like 50us.")] = None
    thermal_population: Annotated[float | None, parsed_option("NUMBER", "Heating, like 0.02 or 2%.")] = None
    white_dephasing_hz: Annotated[
        float | None, parsed_option("RATE", "Dephasing, like 230Hz.", "--white-dephasing")
    ] = None
    detuning_hz: Annotated[
        float | None, parsed_option("FREQUENCY", "A static detuning Δ/2π, like 10MHz.", "--detuning")
    ] = None
    cooling_hz: Annotated[
        float | None, parsed_option("FREQUENCY", "Two-photon loss κ₂/2π in waits, like 500kHz.", "--cooling")
    ] = None
    bit_flip_time: Annotated[float | None, parsed_option("TIME", "A measured bit-flip time, like 150us.")] = (
        None
    )
    readout_error: Annotated[float | None, parsed_option("NUMBER", "The chance of a misread bit.")] = None
    no_noise: Annotated[
        bool, switch("--no-noise", "Leave out the file's decay, cooling, measured bit flips and misreads.")
    ] = False


@dataclass(frozen=True)
class PulseFlags:
    pulses: Annotated[
        str | None,
        option("SET", f"{SETS}, or a .json from `kpo calibrate`. Missing pulses are calibrated and cached."),
    ] = None
    durations: Annotated[
        str | None,
        option(
            "KTS", "'best' for each gate's least error under the noise, or some in 1/K, like rz=0.7,rx=1.2."
        ),
    ] = None


@dataclass(frozen=True)
class CompileFlags:
    transpile: Annotated[
        Literal["auto", "always", "never"] | None,
        option(
            "WHEN",
            "auto (the default) plays a native circuit as written, and transpiles any other; always; or "
            "never, which refuses what is not native.",
        ),
    ] = None
    scheduling: Annotated[
        Literal["least_noise", "alap", "asap"] | None,
        option(
            "RULE",
            "Start each pulse when phase flips do the least harm (least_noise, the default), as late as it "
            "can (alap) or as early (asap).",
        ),
    ] = None
    seed_transpiler: Annotated[int | None, integer_option("The seed of the routing; 0 by default.")] = None
    keep_phases: Annotated[bool, switch("--keep-phases", "Play phases that no measurement can see.")] = False
    native_cx: NativeCX = False
    max_iterations: Annotated[int | None, integer_option("The cap on a while loop; 1000 by default.")] = None
    set: Annotated[
        list[str] | None,
        option("NAME=VALUE", "The value of an OpenQASM 3 input, like theta=pi/2. Repeatable."),
    ] = None


@dataclass(frozen=True)
class CircuitFlags:
    """All that turns a circuit's file into a schedule."""

    hardware: DeviceFlags
    pulse_set: PulseFlags
    compiling: CompileFlags
    scheduler: Scheduler = None


def given(group: Any) -> dict[str, Any]:
    """The options of a group that were typed."""
    return {name: value for name, value in vars(group).items() if _was_typed(value)}


def _was_typed(value: Any) -> bool:
    return not (value is None or value is False or value == [])


def refuse_unused(options: Mapping[str, Any], reason: str) -> None:
    """Refuse the first of `options` that was typed, since it would be ignored."""
    for name, value in options.items():
        if _was_typed(value):
            flag = name.removesuffix("_hz").replace("_", "-")
            raise KPOError(f"--{flag} does not apply {reason}; leave it out")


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
