"""Moved."""

from kpo_backend.model.device import coupled_pairs as coupled_pairs
