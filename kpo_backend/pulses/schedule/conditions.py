"""Moved."""

from kpo_backend.pulses.schedule.control_flow import BINARY_OPERATORS as BINARY_OPERATORS
from kpo_backend.pulses.schedule.control_flow import Bits as Bits
from kpo_backend.pulses.schedule.control_flow import Condition as Condition
from kpo_backend.pulses.schedule.control_flow import Constant as Constant
from kpo_backend.pulses.schedule.control_flow import Operation as Operation
from kpo_backend.pulses.schedule.control_flow import Registers as Registers
from kpo_backend.pulses.schedule.control_flow import bit_name as bit_name
