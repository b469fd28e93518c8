"""Moved."""

from kpo_backend.plotting.page import write_page as write_page
from kpo_backend.plotting.page import write_view as write_view
