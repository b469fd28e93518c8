"""The `kpo` command. It only parses and prints.

Each command imports the rest of the package when it runs, so that help and usage errors need no NumPy.
"""

from collections.abc import Sequence

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `kpo` with `arguments`, by default the process's own, and return the exit status."""
    try:
        from kpo_backend.cli.application import run_application

        return run_application(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
