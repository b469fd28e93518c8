"""Moved."""

from kpo_backend.support.speed import keep_compiled as keep_compiled
