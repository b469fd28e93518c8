"""Moved."""

from kpo_backend.analysis.paper_report import markdown_table as markdown_table
