"""Moved."""

from kpo_backend.plotting.scene import pulse_curves as pulse_curves
from kpo_backend.plotting.scene import role_of as role_of
