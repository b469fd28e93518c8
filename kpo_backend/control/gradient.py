"""The gradient of any pulse's infidelity by its coefficients, for users' own optimizers.

With F = (|tr U0†U|² + tr UU†)/(d(d + 1)), dF = 2 Re tr(G†dU), where G = (U0 tr U0†U + U)/(d(d + 1)), and
dU = −i∫U(T, t) dH(t) U(t, 0) dt. So one pass forwards and one backwards serve any number of coefficients.
"""

import math
from dataclasses import replace

import numpy as np

from kpo_backend.control.scoring import (
    checked_tolerance,
    converged_cutoff,
    cutoff_within,
    infidelity,
    intended_gate,
    qubit_transform,
)
from kpo_backend.dynamics.levels import Numerics, evolve_levels, kept_states
from kpo_backend.dynamics.solver.bands import matrix_elements
from kpo_backend.dynamics.solver.integration import evolve
from kpo_backend.errors import ResourceError
from kpo_backend.model.mode import require_fock_cutoff
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import RealArray

MAX_STORED_ELEMENTS = 20_000_000

_NODES_PER_PANEL = 16


def infidelity_gradient(
    pulse: Pulse,
    gate: str | None = None,
    angle: float | None = None,
    *,
    fock_cutoff: int | None = None,
    accuracy: float = 1e-8,
    tolerance: float | None = None,
) -> tuple[float, list[RealArray]]:
    """A pulse's infidelity as a gate, and its exact gradient.

    Args:
        pulse: Any pulse.
        gate: The gate, by default the one that the pulse was made for.
        angle: That gate's angle in radians, by default the pulse's own.
        fock_cutoff: Fixes the Fock space. By default it grows until the pulse no longer reaches its edge.
        accuracy: The error that the integrator aims at in an amplitude.
        tolerance: About the error that the results may have. It chooses both the Fock space and
            `accuracy`, and a looser one is solved faster.

    Returns:
        The infidelity, and for each track its derivatives by that track's coefficients, in 1/K.

    Raises:
        KPOError: If no gate is named, or it acts on another number of oscillators.
        ResourceError: If the pulse is too long to keep its states in memory.
    """
    row, angle = intended_gate(pulse, gate, angle)
    pulse = replace(pulse, gate=row.name, angle=angle)
    if tolerance is not None:
        accuracy = checked_tolerance(tolerance, fock_cutoff)
        fock_cutoff = cutoff_within(pulse, accuracy)
    numerics = Numerics(2, accuracy)
    cutoff = converged_cutoff(pulse) if fock_cutoff is None else fock_cutoff
    require_fock_cutoff(cutoff, pulse.system.modes)
    times, weights = _quadrature(pulse, cutoff, accuracy)
    stops = [0.0, *times, pulse.kt]
    if row.from_vacuum:
        forward = np.array(list(evolve(pulse, np.eye(1, cutoff), cutoff, stops, accuracy=accuracy)))
    else:
        forward = np.array(list(evolve_levels(pulse, numerics, cutoff, stops)))
    block, kets = kept_states(pulse.system, 2, cutoff) @ forward[-1].T, forward[:-1]
    if pulse.is_time_symmetric and not row.from_vacuum:
        # U(T, t) = U(T − t, 0)ᵀ, so the forward pass is the backward one too.
        bras = kets[::-1]
    else:
        bras = np.array(list(evolve_levels(pulse, numerics, cutoff, [pulse.kt, *times[::-1]])))[::-1].conj()
    wells = qubit_transform(pulse.width)
    if row.from_vacuum:
        target = wells @ row.target(angle)
        slope = target * np.vdot(target, block)
    else:
        target = wells @ row.unitary(angle) @ wells
        slope = (target * np.vdot(target, block) + block) / (len(block) * (len(block) + 1))
    bras = slope.conj().T @ bras
    elements = {
        channel: matrix_elements(channel, bras, kets, pulse.width, cutoff) for channel in pulse.channels
    }
    gradient = []
    for track in pulse.tracks:
        (raised, lowered), unit = elements[track.control.channel], track.control.unit
        density = -2 * (unit * raised + np.conj(unit) * lowered).imag
        gradient.append((weights * density) @ track.waveform.basis(times / pulse.kt))
    return infidelity(block, target), gradient


def _quadrature(pulse: Pulse, cutoff: int, accuracy: float) -> tuple[RealArray, RealArray]:
    """Gauss–Legendre panels, symmetric about T/2, with no jump or knot of a waveform inside one."""
    waveforms = [track.waveform for track in pulse.tracks]
    pieces = math.lcm(
        *(len(each.coefficients) - 1 if each.shape == "spline" else each.jumps for each in waveforms)
    )
    # The integrand follows the waveforms, and turns at the energies of the levels that they reach.
    phase = math.pi * max((each.detail for each in waveforms), default=1) + pulse.kt * cutoff**2 / 4
    nodes = phase * -math.log10(min(accuracy, 1e-4)) / 14
    panels = pieces * math.ceil(nodes / (_NODES_PER_PANEL * pieces))
    count = min(_NODES_PER_PANEL, 3 + math.ceil(nodes / panels))
    if panels * count * (2 * cutoff) ** pulse.width > MAX_STORED_ELEMENTS:
        raise ResourceError(
            f"this gradient would store the states at {panels * count} times, more than "
            f"{MAX_STORED_ELEMENTS:,} numbers; use a shorter pulse or fewer samples"
        )
    points, weights = np.polynomial.legendre.leggauss(count)
    width = pulse.kt / panels
    return width * (np.arange(panels)[:, None] + (points + 1) / 2).ravel(), np.tile(
        weights * width / 2, panels
    )
