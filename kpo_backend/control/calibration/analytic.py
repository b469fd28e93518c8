"""Moved."""

from kpo_backend.control.calibration.starts import paper_start as paper_start
