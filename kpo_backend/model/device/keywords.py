"""Moved."""

from kpo_backend.model.device.fields import LONGEST_SECONDS as LONGEST_SECONDS
from kpo_backend.model.device.fields import TIMES as TIMES
