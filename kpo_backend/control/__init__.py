"""Fidelity, pulse optimization, λ scaling and the pulse library."""
