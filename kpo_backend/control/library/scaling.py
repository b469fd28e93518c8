"""Moved."""

from kpo_backend.control.library.families import angle_curve as angle_curve
