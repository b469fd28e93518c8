"""Moved."""

from kpo_backend.model.mode import PAULIS as PAULIS
