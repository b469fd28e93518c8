"""A Qiskit backend for qubits made of Kerr parametric oscillators.

The public names are listed in `__init__.pyi`. They load on first use, so that the command starts without
NumPy or Qiskit.
"""

import lazy_loader

from kpo_backend.printing import spell_out_missing_signs

__version__ = "0.2.0"

spell_out_missing_signs()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
