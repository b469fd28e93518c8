"""The limits on an OpenQASM file, and the line in a refusal."""

from kpo_backend.errors import KPOError, ResourceError

MAX_FILE_MEGABYTES = 50
MAX_DECLARED_BITS = 100_000


def require_few_bits(count: int) -> None:
    if count > MAX_DECLARED_BITS:
        raise ResourceError(
            f"the program declares more than {MAX_DECLARED_BITS:,} bits; use smaller registers"
        )


def line_at(code: str, position: int) -> int:
    return code.count("\n", 0, position) + 1


def on_line(line: int, error: KPOError) -> KPOError:
    return type(error)(f"line {line}: {error}")
