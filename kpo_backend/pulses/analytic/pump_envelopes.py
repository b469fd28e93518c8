"""Moved."""

from kpo_backend.pulses.controls import ramp_envelopes as ramp_envelopes
from kpo_backend.pulses.controls import turned_pump as turned_pump
