"""QuTiP's answer for a list of pulses and X gates, where X is the parity operator and no frame is kept."""

import re

import numpy as np
import qutip

from tests import reference


def final_state(steps, device, cutoff, start):
    """`steps` are (pulse, oscillators) or ("x", oscillators). Waits are left out, so pulses span the pair."""
    photons = [each.mean_photons for each in device.oscillators]
    state = start
    for what, oscillators in steps:
        if what == "x":
            parity = qutip.qdiags((-1.0) ** np.arange(cutoff))
            flip = qutip.expand_operator(parity, [cutoff] * len(photons), oscillators[0])
            state = flip @ state if state.isket else flip @ state @ flip
            continue
        unit = device.oscillators[oscillators[0]]
        times = np.linspace(0, what.kt, 401)
        samples = {
            re.sub(r"\d", lambda digit, on=oscillators: str(on[int(digit[0])]), name): values
            for name, values in what.sample(times).items()
        }
        kerrs = [each.kerr_hz / unit.kerr_hz for each in device.oscillators]
        lowering = reference.lowering_operators(cutoff, len(photons))
        collapse = [
            operator
            for a, each in zip(lowering, device.oscillators, strict=True)
            for operator in reference.collapse_operators(a, 1 / unit.kt(each.t1), each.thermal_population)
        ]
        hamiltonian = reference.hamiltonian(times, samples, photons, kerrs, cutoff)
        options = {**reference.OPTIONS, "atol": 1e-10, "rtol": 1e-8, "method": "vern7"}
        state = qutip.mesolve(hamiltonian, state, [0, what.kt], collapse, options=options).final_state
    return state


def qubit_density(state, device, cutoff):
    """Between the qubit states, with oscillator 0 leftmost."""
    kets = reference.product_states(cutoff, [each.mean_photons for each in device.oscillators])
    columns = np.hstack([ket.full() for ket in kets])
    return columns.T @ (state.proj() if state.isket else state).full() @ columns


def well_probabilities(state, device, cutoff):
    """Of two oscillators, keyed by 2·(the second's bit) + the first's."""
    first, second = (reference.well_states(cutoff, each.mean_photons) for each in device.oscillators)
    density = (state.proj() if state.isket else state).full()
    wells = {2 * b + a: np.kron(first[a], second[b]) for a in (0, 1) for b in (0, 1)}
    return {key: np.trace(each.T @ density @ each).real for key, each in wells.items()}
