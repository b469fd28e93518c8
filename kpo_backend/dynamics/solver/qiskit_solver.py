"""Moved."""

from kpo_backend.dynamics.integration import quadrature_operator as quadrature_operator
from kpo_backend.dynamics.integration import require_qiskit_dynamics as require_qiskit_dynamics
