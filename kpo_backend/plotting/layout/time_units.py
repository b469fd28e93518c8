"""Moved."""

from kpo_backend.plotting.scene import time_unit as time_unit
