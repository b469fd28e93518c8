"""Moved."""

from kpo_backend.pulses.schedule.table import Summary as Summary
from kpo_backend.pulses.schedule.table import splitting_turns as splitting_turns
from kpo_backend.pulses.schedule.table import summarize as summarize
