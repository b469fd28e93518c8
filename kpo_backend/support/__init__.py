"""Plumbing that knows no physics: files, progress, tables and array types."""
