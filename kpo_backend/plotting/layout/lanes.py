"""Moved."""

from kpo_backend.plotting.timeline_layout import role_color as role_color
