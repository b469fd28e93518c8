"""Moved."""

from kpo_backend.pulses.schedule.control_flow import Outcomes as Outcomes
from kpo_backend.pulses.schedule.control_flow import one_shot as one_shot
from kpo_backend.pulses.schedule.control_flow import outcome_reader as outcome_reader
from kpo_backend.pulses.schedule.instructions import joined as joined
