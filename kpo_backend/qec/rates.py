"""Moved."""

from kpo_backend.qec.memory import rate_in_a_round as rate_in_a_round
