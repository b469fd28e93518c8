"""Forwards to `kpo_backend.samples`, until `provider/evolution.py` imports from there."""

from kpo_backend.samples.export import as_schedule as as_schedule
