"""Moved."""

from kpo_backend.model.device.electronics import electronics_text as electronics_text
from kpo_backend.model.device.oscillator import OSCILLATOR_COLUMNS as OSCILLATOR_COLUMNS
