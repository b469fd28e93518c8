"""The search for a gate of the user's own, or on lines of the user's choice: its start and its controls."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain, combinations

import numpy as np

from kpo_backend.control.calibration.starts import native_controls
from kpo_backend.control.problem import Case, Problem
from kpo_backend.errors import KPOError
from kpo_backend.model.channels import CHANNEL_KINDS, Channel
from kpo_backend.model.system import System
from kpo_backend.pulses.controls import Layered, Rotation, controls_of
from kpo_backend.pulses.gates import Gate, in_other_order
from kpo_backend.pulses.own_gate import own_gate


def as_own(
    problem: Problem, system: System, row: Gate, angle: float | None, channels: Sequence[str] | None
) -> Problem:
    """The problem of shaping any lines, starting from the native pulses of the gate."""
    from kpo_backend.compiler.own_gates import layers_of

    if not problem.method.optimized:
        raise KPOError(f"the {problem.method_name!r} method has no pulse for a gate of your own; use 'sta'")
    gate = row.definition or own_gate(row.name.upper(), (), in_other_order(row.unitary(angle)))
    # The identity still needs a line to shape.
    layers = layers_of(gate.matrix) or (tuple(Rotation("rz", 0.0, (each,)) for each in range(row.width)),)
    if channels is None:
        shape = native_controls(problem, layers, system.lines)
    else:
        shape = tuple(dict.fromkeys(controls_of(*_channel_names(channels, row.width))))
    own = gate, Layered(layers, shape)
    problem = replace(problem, system=system, cases=(Case(math.pi),), coupling="", own=own)
    _require_reachable(problem)
    return replace(problem, kt=problem.gate.durations[problem.method_name])


def _channel_names(channels: Sequence[str], width: int) -> list[str]:
    """A kind of line stands for all its channels on the gate's oscillators."""
    if isinstance(channels, str) or not (isinstance(channels, Collection) and channels):
        raise KPOError(f"channels must be a list like ['drive', 'pump[0]'], got {channels!r}")
    names: list[str] = []
    for name in map(str, channels):
        places = combinations(range(width), CHANNEL_KINDS[name].width) if name in CHANNEL_KINDS else None
        found = [Channel.parse(name)] if places is None else [Channel(name, place) for place in places]
        if not found or max(found[0].oscillators) >= width:
            raise KPOError(f"{name} is no channel of a gate on {width} oscillator(s), which count from 0")
        names += map(str, found)
    return names


def _require_reachable(problem: Problem) -> None:
    """Refuse lines that conserve a photon parity which the gate changes."""
    row, lines = problem.gate, [group.channel for group in chain(*problem.control_groups())]
    for flipped in [(0,), (1,), (0, 1)][: 2 * row.width - 1]:
        is_kept = np.allclose(row.unitary(None, flipped), row.unitary(None), 0, 1e-6)
        if not is_kept and all(channel.sign_under(flipped) > 0 for channel in lines):
            raise KPOError(
                f"these channels keep the photon parity of oscillator(s) {list(flipped)}, which {row.name} "
                "changes; add a drive, or for a pair a coupling"
            )
