"""Moved."""

from kpo_backend.support.speed import Function as Function
from kpo_backend.support.speed import memo_table as memo_table
from kpo_backend.support.speed import memoized as memoized
