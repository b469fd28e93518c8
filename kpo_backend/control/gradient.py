"""The gradient of any pulse's infidelity by its coefficients, for users' own optimizers.

With F = (|tr U0†U|² + tr UU†)/(d(d + 1)), dF = 2 Re tr(G†dU), where G = (U0 tr U0†U + U)/(d(d + 1)), and
dU = −i∫U(T, t) dH(t) U(t, 0) dt. So one pass forwards and one backwards serve any number of coefficients.
"""

import math
from functools import cache

import numpy as np

from kpo_backend.control.referee import infidelity, qubit_transform
from kpo_backend.control.scoring import checked_tolerance, intended_gate
from kpo_backend.dynamics.integration import evolve
from kpo_backend.dynamics.levels import Numerics, cat_block, driven_cutoff, evolve_levels, kept_states
from kpo_backend.errors import ResourceError
from kpo_backend.model.channels import Band
from kpo_backend.model.hamiltonian import Hamiltonian
from kpo_backend.model.mode import require_fock_cutoff
from kpo_backend.pulses.own_gate import AnyGate
from kpo_backend.pulses.pulse import Pulse, labelled
from kpo_backend.support.arrays import ComplexArray, RealArray

MAX_STORED_ELEMENTS = 20_000_000

_NODES_PER_PANEL = 16


def infidelity_gradient(
    pulse: Pulse,
    gate: AnyGate = None,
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
    pulse = labelled(pulse, row, angle)
    if tolerance is not None:
        accuracy = checked_tolerance(tolerance, fock_cutoff)
        fock_cutoff = cat_block(pulse, accuracy)[1]
    numerics = Numerics(2, accuracy)
    cutoff = driven_cutoff(pulse) if fock_cutoff is None else fock_cutoff
    require_fock_cutoff(cutoff, pulse.system.modes)
    terms = Hamiltonian(pulse.system.kerrs, pulse.system.modes, pulse.channels)
    times, weights = _quadrature(pulse, cutoff, accuracy, terms.degree)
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
    envelopes = terms.steady + terms.added_by(pulse.envelopes(times), times.shape)
    elements = cache(lambda band: _matrix_elements(terms.bands[band], bras, kets, pulse.width, cutoff))
    gradient = []
    for track in pulse.tracks:
        direction = terms.added_by({track.control.channel: track.control.unit})
        slopes, density = terms.slopes(envelopes, direction[None])[:, 0], np.zeros(len(times))
        for band in np.flatnonzero(slopes.any(axis=0)):
            raised, lowered = elements(band)
            density -= 2 * (slopes[:, band] * raised + slopes[:, band].conj() * lowered).imag
        gradient.append((weights * density) @ track.waveform.basis(times / pulse.kt))
    return infidelity(block, target), gradient


def _matrix_elements(
    band: Band, bras: ComplexArray, kets: ComplexArray, width: int, cutoff: int
) -> tuple[ComplexArray, ComplexArray]:
    """Σ braᵀ B ket and Σ braᵀ B† ket at each moment, for Fock states (moments, pairs, cutoff^width)."""
    weights, _ = band.cut_at(width, cutoff)
    shift = band.shift((cutoff, 1)[-width:])
    before = slice(max(-shift, 0), len(weights) - max(shift, 0))
    after = slice(before.start + shift, before.stop + shift)
    raised = (bras[..., after] * kets[..., before]).sum(axis=1) @ weights[before]
    lowered = (bras[..., before] * kets[..., after]).sum(axis=1) @ weights[before]
    return raised, lowered


def _quadrature(pulse: Pulse, cutoff: int, accuracy: float, degree: int) -> tuple[RealArray, RealArray]:
    """Gauss–Legendre panels, symmetric about T/2, with no jump or knot of a waveform inside one."""
    waveforms = [track.waveform for track in pulse.tracks]
    pieces = math.lcm(
        *(len(each.coefficients) - 1 if each.shape == "spline" else each.jumps for each in waveforms)
    )
    # The integrand follows products of `degree` waveforms, and turns at the energies that they reach.
    phase = math.pi * degree * max((each.detail for each in waveforms), default=1) + pulse.kt * cutoff**2 / 4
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
    times = width * (np.arange(panels)[:, None] + (points + 1) / 2)
    return times.ravel(), np.tile(weights * width / 2, panels)
