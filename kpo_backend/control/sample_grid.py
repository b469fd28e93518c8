"""Moved."""

from kpo_backend.control.problem import shortest_playable as shortest_playable
