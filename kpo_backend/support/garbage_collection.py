"""Moved."""

from kpo_backend.support.speed import rare_collections as rare_collections
