"""Moved."""

from kpo_backend.pulses.gates import coupling_notes as coupling_notes
from kpo_backend.pulses.gates import format_infidelity as format_infidelity
from kpo_backend.pulses.gates import gate_label as gate_label
from kpo_backend.pulses.gates import gate_title as gate_title
