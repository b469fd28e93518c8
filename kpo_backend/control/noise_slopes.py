"""A pulse's infidelity under weak noise, for many devices at the price of one."""

import math
from functools import lru_cache

from kpo_backend.control.noisy_fidelity import noisy_infidelity
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.pulse import Pulse

# In units of K: weak enough to act linearly, and strong enough to stand above the solver's error.
_PROBE = 2e-4
_QUIET = NoiseRates()
_LOSS = NoiseRates(_PROBE)
_WARM_LOSS = NoiseRates(_PROBE, thermal_population=1.0)
_DEPHASING = NoiseRates(dephasing=_PROBE)
_PARITY_JUMPS = NoiseRates(parity_jumps=_PROBE)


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
