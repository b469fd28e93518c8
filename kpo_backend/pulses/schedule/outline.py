"""Moved."""

from kpo_backend.pulses.schedule.table import Block as Block
from kpo_backend.pulses.schedule.table import Stretch as Stretch
from kpo_backend.pulses.schedule.table import given_name as given_name
from kpo_backend.pulses.schedule.table import instruction_name as instruction_name
from kpo_backend.pulses.schedule.table import outline as outline
