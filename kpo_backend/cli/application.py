"""The list of commands, and how their warnings and failures reach the user."""

import sys
import warnings
from collections.abc import Callable, Container, Sequence
from functools import cache
from typing import Annotated, Any

import typer

from kpo_backend import __version__
from kpo_backend.cli import calibrate, compile, device, export, memory, profile, reproduce, run, show
from kpo_backend.cli.options import with_option_groups
from kpo_backend.cli.output import print_text, tell
from kpo_backend.errors import KPOError

BAD_INPUT = 2
INTERRUPTED = 130

# Some versions of Typer raise Click's errors, and others those of their own copy of Click.
_UsageFailure: Any = next(kind for kind in typer.BadParameter.__mro__ if kind.__name__ == "ClickException")
# The library's messages name its keyword arguments.
_AS_FLAGS = {
    "load it with Device.load": "give it as --device, after the circuit",
    "in order, like [1, 0]": "in order, like --outcomes 1,0",
    "give channel=": "give --channel ",
    "give unit=": "give --unit ",
    "give full_scale_hz": "give --full-scale",
    "give sample_rate_hz": "give --sample-rate",
    "choose them with qubits": "choose them with --qubits",
    "transpile the circuit for this backend, or pass transpile='auto'": "leave out --transpile never",
    "max_errors must": "--max-errors must",
    "max_shots must": "--max-shots must",
    "raise max_iterations": "raise --max-iterations",
    "method='fock'": "--method fock",
    "kappa is for": "--against-loss is for",
    "leave out kt": "leave out --kt and --duration",
    "bind it with assign_parameters": "give it a value with --set NAME=VALUE",
    "name a gate and its angle, like 'rz', math.pi": "name one, like --gate rz --angle pi",
}

_VALUES = (
    "A TIME, FREQUENCY or RATE needs its unit, and a frequency is ω/2π. "
    "A count N may be typed as 1000, 1_000, 1,000 or 1e3. An option that does not apply is an error."
)

_COMMANDS: tuple[Callable[..., None], ...] = (
    run.run,
    compile.compile,
    show.show,
    profile.profile,
    calibrate.calibrate,
    reproduce.reproduce,
    device.device,
    export.export,
    memory.memory,
)


def application(named: Container[str] | None = None) -> typer.Typer:
    """The Typer application. Options are slow to build, so only the `named` commands, or all, get theirs."""
    built = typer.Typer(
        callback=_before_any_command,
        invoke_without_command=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for command in _COMMANDS:
        name = command.__name__
        runs = with_option_groups(command) if named is None or name in named else lambda: None
        built.command(name, help=command.__doc__, epilog=_VALUES)(runs)
    return built


def _before_any_command(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Play quantum circuits as pulses on Kerr-cat qubits.

    Run `kpo COMMAND --help` for a command's options. Results go to standard output. Progress, warnings and
    the names of written files go to standard error.

    \b
    Exit status:
      0    Done
      2    Bad input, a request that cannot be met, or a lost worker
      130  Interrupted; finished calibrations and pieces of reproduce are kept
      141  The reader of standard output left

    \b
    Environment:
      KPO_CACHE_DIR   The folder of calibrated pulses
      KPO_MEMORY_GB   The memory that a simulation may take
      KPO_PROGRESS=0  No progress reports
    """
    if version or context.invoked_subcommand is None:
        print_text(f"kpo {__version__}" if version else context.get_help())
        raise typer.Exit


def run_application(arguments: Sequence[str] | None) -> int:
    words = sys.argv[1:] if arguments is None else arguments
    tell_once = cache(tell)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {_as_flags(str(message))}")
            status = application(words)(arguments, prog_name="kpo", standalone_mode=False) or 0
    except KPOError as error:
        return _refused(_as_flags(str(error)))
    except _UsageFailure as error:
        command = getattr(getattr(error, "ctx", None), "command_path", "kpo")
        cause = error.format_message().rstrip()
        stop = "" if cause.endswith((".", "?", "?)")) else "."
        return _refused(f"{cause}{stop} See '{command} --help'.")
    except MemoryError:
        return _refused("the machine ran out of memory; set KPO_MEMORY_GB to what is free")
    except typer.Abort as abort:
        # Typer takes any EOFError for the end of a prompt, and no command prompts.
        if isinstance(abort.__context__, EOFError):
            raise abort.__context__ from None
        status = INTERRUPTED
    except RuntimeError as error:
        # Imported here, since it would slow down the help.
        from concurrent.futures import BrokenExecutor

        if not isinstance(error, BrokenExecutor):
            raise
        return _refused(_as_flags(str(error)))
    if status == INTERRUPTED:
        tell("interrupted")
    return int(status)


def _refused(cause: str) -> int:
    tell(f"error: {cause}")
    return BAD_INPUT


def _as_flags(message: str) -> str:
    for keyword, flag in _AS_FLAGS.items():
        message = message.replace(keyword, flag)
    return message
