"""Moved."""

from kpo_backend.compiler.compile import Sweep as Sweep
from kpo_backend.compiler.optimize.transpiling import transpile_program as transpile_program
