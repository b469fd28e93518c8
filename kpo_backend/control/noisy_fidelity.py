"""How good a pulse is as a gate under loss, heating and dephasing, from the master equation."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import Literal, get_args

import numpy as np

from kpo_backend.control.referee import qubit_transform
from kpo_backend.control.scoring import intended_gate, unsimulated_error
from kpo_backend.dynamics.levels import Numerics, cat_block, resting_cutoff
from kpo_backend.dynamics.noisy import idle_superoperator, noisy_propagator
from kpo_backend.errors import KPOError, ResourceError, require_choice, require_number
from kpo_backend.model.device.oscillator import require_noise_fits
from kpo_backend.model.mode import MAX_FOCK_CUTOFF
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.system import System, uniform_system
from kpo_backend.pulses.own_gate import AnyGate
from kpo_backend.pulses.pulse import Pulse, labelled
from kpo_backend.support.arrays import ComplexArray, IndexArray

Average = Literal["cardinal", "haar"]
Noise = float | NoiseRates | Sequence[NoiseRates]

# Kept levels to try in turn, by width, until the channel stops changing.
_LEVELS = {1: (12, 20, 32, 48), 2: (4, 6, 8, 12, 16)}
_SETTLED = 2e-6
_SETTLED_SHARE = 1e-3

_CARDINAL_STATES = np.array(
    [[math.sqrt(2), 0], [0, math.sqrt(2)], [1, 1], [1, -1], [1, 1j], [1, -1j]]
) / math.sqrt(2)

# In units of K: weak enough to act linearly, and strong enough to stand above the solver's error.
_PROBE = 2e-4
_QUIET = NoiseRates()
_LOSS = NoiseRates(_PROBE)
_WARM_LOSS = NoiseRates(_PROBE, thermal_population=1.0)
_DEPHASING = NoiseRates(dephasing=_PROBE)
_PARITY_JUMPS = NoiseRates(parity_jumps=_PROBE)


def noisy_infidelity(
    pulse: Pulse,
    noise: Noise,
    *,
    gate: AnyGate = None,
    angle: float | None = None,
    average: Average = "haar",
    solver: str = "native",
    tolerance: float | None = None,
) -> float:
    """1 − the mean of ⟨ψ|U0† ρ(T) U0|ψ⟩ over initial states ψ, with leakage counted as error.

    As "prepare", it is 1 − ⟨C+|ρ(T)|C+⟩, where ρ starts as the vacuum.

    Args:
        pulse: Any pulse.
        noise: κ/K for photon loss alone, the `NoiseRates` of every oscillator, one entry for each, or
            `device.noise(qubits)` of the oscillators that the pulse was made for.
        gate: The gate U0, by default the one that the pulse was made for.
        angle: That gate's angle in radians, by default the pulse's own.
        average: "haar" for the mean over all qubit states, or "cardinal" for Kanao and Goto's six states or
            their 36 products. They differ only for a pair.
        solver: "native" or "qiskit-dynamics".
        tolerance: The error that the result may have, from 1e-8 up. By default it is about 1e-5, or a
            thousandth of the result if that is more.

    Returns:
        The infidelity, from the master equation. With junctions it includes what the whole circuit adds
        without noise.

    Raises:
        KPOError: If no gate is named, or `noise` does not fit the pulse.
        ResourceError: If the noise is too strong to solve, or the simulator would misjudge the pulse.

    Example:
        >>> from kpo_backend import PulseLibrary
        >>> f"{noisy_infidelity(PulseLibrary().reference('rz'), 1e-3):.0e}"
        '2e-03'
    """
    row, angle = intended_gate(pulse, gate, angle)
    require_choice("average", average, get_args(Average))
    pulse, target = labelled(pulse, row, angle), row.target(angle)
    unsimulated = unsimulated_error(pulse)
    if tolerance is None:
        return unsimulated + channel_infidelity(
            qubit_superoperator(pulse, noise, solver=solver), target, average
        )
    tolerance = require_number("tolerance", tolerance, at_least=1e-8, at_most=1e-2)
    rates, previous = _each(noise, pulse.system), math.inf
    cutoff = cat_block(pulse, tolerance / 4)[1]
    for step, levels in enumerate(_LEVELS[pulse.width]):
        # Levels, Fock states and stretches grow together, so that a change in any of them would show.
        room = max(cutoff + 2 * step, resting_cutoff(pulse.system, levels, 1e-6))
        numerics = Numerics(levels, tolerance / 10, min(room, MAX_FOCK_CUTOFF), solver, stage_factor=2**step)
        error = channel_infidelity(_channel_at(pulse, rates, numerics), target, average)
        if abs(error - previous) <= tolerance / 2:
            return unsimulated + error
        previous = error
    raise ResourceError(
        f"under this noise the infidelity has not settled to {tolerance:g} at {levels} levels; "
        "give a larger tolerance"
    )


def idle_infidelity(
    kt: float, noise: Noise, *, system: System | None = None, average: Average = "haar"
) -> float:
    """`noisy_infidelity` of a wait as long as `kt`, by default for one oscillator of α² = 4."""
    system = system or uniform_system(1)
    require_number("kt", kt, at_least=0)
    wells = np.kron(qubit_transform(1), qubit_transform(1))
    channels = []
    for mode, kerr, rates in zip(system.modes, system.kerrs, _each(noise, system), strict=True):
        levels = 2 * math.ceil(6 + mode.size)
        own = rates.scaled(1 / kerr)
        cats = np.ix_(*[_cat_indices(levels, 2)] * 2)
        channels.append(
            (wells @ idle_superoperator(mode, levels, own, kerr * kt)[cats] @ wells).reshape([2] * 4)
        )
    dimension = 2**system.width
    joint = reduce(np.kron, channels).reshape(dimension**2, -1)
    return channel_infidelity(joint, np.eye(dimension), average)


def qubit_superoperator(pulse: Pulse, noise: Noise, *, solver: str = "native") -> ComplexArray:
    """The pulse's channel on ρ.reshape(-1) between the qubit states. The trace that it loses is leakage.

    For a preparation it is one column, the state that the vacuum ends in.
    """
    rates = _each(noise, pulse.system)
    previous = None
    for levels in _LEVELS[pulse.width]:
        channel = _channel_at(pulse, rates, Numerics(levels, solver=solver))
        if previous is not None:
            impurity = 1 - np.linalg.norm(channel) ** 2 / channel.shape[1]
            if np.abs(channel - previous).max() <= max(_SETTLED, _SETTLED_SHARE * impurity):
                return channel
        previous = channel
    raise ResourceError(
        f"under this noise the pulse's channel has not settled at {levels} levels; the noise is too strong "
        "for a cat qubit, so check the units of t1 and kerr, or that rates are in units of K"
    )


def channel_infidelity(channel: ComplexArray, target: ComplexArray, average: Average = "haar") -> float:
    """The mean infidelity of a qubit superoperator as the unitary `target`, or of a state as a column."""
    require_choice("average", average, get_args(Average))
    dimension = len(target)
    error = np.kron(target, target.conj()).conj().T @ channel
    if error.size == 1:
        return 1 - float(error.real.item())
    if average == "haar":
        identity = np.eye(dimension).ravel()
        return 1 - float((np.trace(error) + identity @ error @ identity).real) / (dimension * (dimension + 1))
    states = [reduce(np.kron, factors) for factors in product(_CARDINAL_STATES, repeat=dimension // 2)]
    densities = np.array([np.kron(state, state.conj()) for state in states])
    return 1 - float(np.einsum("si,ij,sj->", densities.conj(), error, densities).real) / len(states)


def _each(noise: Noise, system: System) -> tuple[NoiseRates, ...]:
    width = system.width
    if isinstance(noise, Sequence):
        if len(noise) != width or not all(isinstance(rates, NoiseRates) for rates in noise):
            raise KPOError(f"noise must hold one NoiseRates for each of {width} oscillator(s), got {noise!r}")
        require_noise_fits(noise, system)
        return tuple(noise)
    return (noise if isinstance(noise, NoiseRates) else NoiseRates(noise),) * width


def _cat_indices(levels: int, factors: int) -> IndexArray:
    return np.flatnonzero(np.indices((levels,) * factors).max(axis=0) < 2)


def _channel_at(pulse: Pulse, noise: tuple[NoiseRates, ...], numerics: Numerics) -> ComplexArray:
    """`qubit_superoperator` with these numerics, whether or not they are enough."""
    dimension = 2**pulse.width
    states = np.zeros((dimension, numerics.levels**pulse.width), complex)
    states[:, _cat_indices(numerics.levels, pulse.width)] = qubit_transform(pulse.width)
    if pulse.from_vacuum:
        vacuum = pulse.system.modes[0].eigenbasis(numerics.levels).vectors[0]
        final = noisy_propagator(pulse, numerics, noise).apply(np.outer(vacuum, vacuum))
        return (states @ final @ states.T).reshape(-1, 1)
    # A channel takes |j⟩⟨i| to the adjoint of what it makes of |i⟩⟨j|.
    first, second = np.triu_indices(dimension)
    inputs = states[first, :, None] * states[second, None, :]
    outputs = states @ noisy_propagator(pulse, numerics, noise).apply(inputs) @ states.T
    images = np.empty((dimension,) * 4, complex)
    images[second, first], images[first, second] = outputs.conj().swapaxes(1, 2), outputs
    return images.reshape(dimension**2, -1).T


def estimated_infidelity(pulse: Pulse, noise: tuple[NoiseRates, ...]) -> float | None:
    """The average gate infidelity to first order in the noise, levelling off at that of a fully mixed state.

    The master equation is solved once for each kind of noise on each oscillator of the pulse, so a device
    whose lifetimes all differ costs no more than a uniform one.
    """
    if not any(noise):
        return pulse.infidelity
    added = sum(
        rate * (_probed(pulse, position, stronger) - _probed(pulse, position, weaker)) / _PROBE
        for position, rates in enumerate(noise)
        for rate, stronger, weaker in (
            (rates.kappa, _LOSS, _QUIET),
            (rates.heating, _WARM_LOSS, _LOSS),
            (rates.dephasing, _DEPHASING, _QUIET),
            (rates.parity_jumps, _PARITY_JUMPS, _QUIET),
        )
        if rate
    )
    own = _probed(pulse, 0, _QUIET) if pulse.infidelity is None else pulse.infidelity
    room = 1 - 0.5**pulse.width - own
    return own - room * math.expm1(-added / room) if room > 0 else own


def _probed(pulse: Pulse, position: int, rates: NoiseRates) -> float:
    return _solved(pulse, tuple(rates if each == position else _QUIET for each in range(pulse.width)))


@lru_cache(maxsize=1024)
def _solved(pulse: Pulse, noise: tuple[NoiseRates, ...]) -> float:
    return noisy_infidelity(pulse, noise)
