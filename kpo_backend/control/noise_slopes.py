"""Moved."""

from kpo_backend.control.noisy_fidelity import estimated_infidelity as estimated_infidelity
