"""Moved."""

from kpo_backend.pulses.sampling import MeanPhotons as MeanPhotons
from kpo_backend.pulses.sampling import by_channel as by_channel
from kpo_backend.pulses.sampling import quadratures as quadratures
from kpo_backend.pulses.sampling import system_for as system_for
