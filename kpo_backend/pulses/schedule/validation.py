"""Moved."""

from kpo_backend.pulses.schedule.file import MAX_CLBITS as MAX_CLBITS
from kpo_backend.pulses.schedule.file import check_body as check_body
from kpo_backend.pulses.schedule.file import check_labels as check_labels
