"""Moved."""

from kpo_backend.compiler.pulse_source import whole_samples as whole_samples
