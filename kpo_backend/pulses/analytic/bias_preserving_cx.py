"""Moved."""

from kpo_backend.pulses.controls import CX_CHANNELS as CX_CHANNELS
from kpo_backend.pulses.controls import cx_envelopes as cx_envelopes
from kpo_backend.pulses.controls import require_cx_lines as require_cx_lines
