"""The `kpo` command. It only parses and prints.

Each command imports the rest of the package when it runs, so that help and usage errors need no NumPy.
"""

import signal
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `kpo` command.

    Args:
        arguments: The words after `kpo`; by default those of this process.

    Returns:
        The exit status: 0 for success, 2 for refused input, 130 after an interruption, and 141 if the
        reader of the output has gone. A refusal is printed as one line on standard error, and not raised.

    Example:
        >>> main(["--version"])  # doctest: +ELLIPSIS
        kpo ...
        0
    """
    try:
        from kpo_backend.cli.application import run_application

        return run_application(arguments)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
