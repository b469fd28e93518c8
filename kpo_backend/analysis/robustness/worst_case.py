"""Moved."""

from kpo_backend.control.scoring import worst_infidelities as worst_infidelities
