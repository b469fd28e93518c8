"""Forwards to `kpo_backend.samples`, until `cli/tasks/calibration.py` imports from there."""

from kpo_backend.samples.export import export as export
