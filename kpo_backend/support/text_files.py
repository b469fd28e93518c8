"""Moved."""

from kpo_backend.support.files import as_text as as_text
from kpo_backend.support.files import read_bytes as read_bytes
from kpo_backend.support.files import read_text as read_text
