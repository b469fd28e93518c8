"""From pulses to Pauli noise in Stim, and on to logical error rates. It needs the `qec` extra."""

from importlib.util import find_spec

from kpo_backend.errors import KPOError


def require_qec() -> None:
    """Refuse to go on without the extra, before a module that imports it is loaded."""
    missing = [name for name in ("stim", "pymatching", "sinter") if find_spec(name) is None]
    if missing:
        raise KPOError(
            f"error correction needs {' and '.join(missing)}; "
            "install the extra with pip install '.[qec]' in the project's folder"
        )
