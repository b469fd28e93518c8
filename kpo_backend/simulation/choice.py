"""Which method runs a schedule's groups. `automatic` gives up leakage only where little is lost by it."""

import math
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from kpo_backend.errors import ResourceError
from kpo_backend.simulation.channel.method import ChannelPlan, choose_simulator, plan_channel, run_channel
from kpo_backend.simulation.distribution import Tally, chance_of_any
from kpo_backend.simulation.fock.levels import FEWEST_LEVELS, most_levels
from kpo_backend.simulation.fock.method import run_fock
from kpo_backend.simulation.fock.ranking import require_fock_fits, strategies
from kpo_backend.simulation.options import ROUGH_ERROR, Request
from kpo_backend.simulation.program import Program

# In modelled seconds: a Fock run that is quick, and the longest that is preferred to a rough answer.
QUICK_SECONDS = 20.0
LONGEST_SECONDS = 600.0


class MethodChoice:
    """The groups of one run. Making it refuses, without solving a pulse, what can be seen not to run."""

    def __init__(self, programs: list[Program], request: Request) -> None:
        self._programs, self._options = programs, request.options
        self._request = replace(request, parts=len(programs))
        self._method = self._options.method
        if self._method == "automatic" and self._is_fock_best():
            self._method = "fock"
        for program in programs:
            most_levels(program, self._options, as_channel=self._method != "fock")
            if self._method == "fock":
                require_fock_fits(program, self._options)
            else:
                choose_simulator(program, self._options)

    @property
    def seconds(self) -> float:
        """The modelled time on one core, without the solves of the pulses, which both methods need."""
        return self._fock_seconds if self._method == "fock" else self._channel_seconds

    def run(self, seed: np.random.SeedSequence) -> tuple[list[Tally], str]:
        """Each group's tally, and the method that ran."""
        seeds = copy(seed).spawn(len(self._programs))
        if self._method == "channel" or (
            self._method == "automatic" and self._fock_seconds > LONGEST_SECONDS
        ):
            return self._run_channel(seeds), "channel"
        rough = None
        if self._method == "automatic" and self._channel_error() < self._accepted_error:
            rough = self._run_channel(seeds)
            # Only the run itself tells how often a while loop goes round.
            if chance_of_any([tally.approximation_error for tally in rough]) < self._accepted_error:
                return rough, "channel"
        try:
            return self._run_fock(seeds), "fock"
        except ResourceError:
            # A state can turn out too entangled. A tolerance that is out of reach must still be refused.
            if self._options.method == "fock" or self._options.tolerance or math.isinf(self._channel_seconds):
                raise
        return rough or self._run_channel(seeds), "channel"

    def _is_fock_best(self) -> bool:
        """Whether that is plain before the channels and their error are known."""
        if self._fock_seconds <= QUICK_SECONDS:
            return not self._only_channel_is_exact()
        return self._channel_seconds > max(self._fock_seconds, LONGEST_SECONDS)

    def _only_channel_is_exact(self) -> bool:
        """Sampling would spoil an expectation value more than a small approximation error does."""
        return (
            bool(self._request.masks)
            and any(strategies(program, self._options)[0].sampled for program in self._programs)
            and math.isfinite(self._channel_seconds)
            and all(choose_simulator(program, self._options).is_exact for program in self._programs)
        )

    @cached_property
    def _accepted_error(self) -> float:
        """Shot noise would miss a tolerance too, so there `channel` stays, and warns."""
        return ROUGH_ERROR if self._only_channel_is_exact() else self._options.accepted_approximation

    @cached_property
    def _fock_seconds(self) -> float:
        """Infinite if a group does not fit."""
        seconds = 0.0
        for program in self._programs:
            fitting = strategies(program, self._options)
            if not fitting:
                return math.inf
            seconds += fitting[0].walking_seconds(self._options.levels or FEWEST_LEVELS)
        return seconds

    @cached_property
    def _channel_seconds(self) -> float:
        """Infinite if a group does not fit."""
        with suppress(ResourceError):
            return sum(choose_simulator(program, self._options).seconds for program in self._programs)
        return math.inf

    @cached_property
    def _plans(self) -> list[ChannelPlan]:
        return [plan_channel(program, self._request) for program in self._programs]

    def _channel_error(self) -> float:
        """1 if the channels cannot meet the tolerance."""
        with suppress(ResourceError):
            return chance_of_any([plan.error for plan in self._plans])
        return 1.0

    def _run_channel(self, seeds: list[np.random.SeedSequence]) -> list[Tally]:
        return [run_channel(plan, self._request, seed) for plan, seed in zip(self._plans, seeds, strict=True)]

    def _run_fock(self, seeds: list[np.random.SeedSequence]) -> list[Tally]:
        return [run_fock(each, self._request, seed) for each, seed in zip(self._programs, seeds, strict=True)]
