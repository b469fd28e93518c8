"""The solvers of a pulse's Schrödinger equation: our own banded one, and qiskit-dynamics."""
