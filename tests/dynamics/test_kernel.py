"""The compiled kernel against its plain twin: the same Runge–Kutta steps on dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpo_backend.dynamics.bands import BandedHamiltonian, classic_scheme, dormand_prince_scheme
from kpo_backend.model.system import System
from tests import reference
from tests.dynamics.random_pulses import random_pulse

SINGLE = ["drive[0]", "detuning[0]", "pump[0]"]
PAIR = [
    *SINGLE,
    "drive[1]",
    "detuning[1]",
    "pump[1]",
    "squeeze[0,1]",
    "exchange[0,1]",
    "conditional_pump[0,1]",
]


def plain_steps(pulse, cutoff, state, edges, scheme):
    hamiltonian = reference.pulse_hamiltonian(pulse, cutoff)
    for times, step in zip(scheme.stage_times(edges), np.diff(edges), strict=True):
        slopes = np.zeros((len(times), len(state)), complex)
        for stage, time in enumerate(times):
            slopes[stage] = -1j * hamiltonian(time).full() @ (state + step * scheme.tableau[stage] @ slopes)
        state = state + step * scheme.tableau[-1] @ slopes
    return state


def compiled_steps(pulse, cutoff, state, edges, scheme):
    hamiltonian = BandedHamiltonian(pulse.system, pulse.channels, cutoff)
    times = scheme.stage_times(edges)
    coefficients = hamiltonian.coefficients(pulse, times)
    stack = hamiltonian.stack(range(hamiltonian.sectors))
    final = stack.advance(hamiltonian.to_sectors(state).reshape(1, -1), coefficients, edges, scheme)
    return hamiltonian.from_sectors(final.reshape(hamiltonian.sectors, -1))


@settings(max_examples=30)
@given(st.data(), st.booleans(), st.integers(5, 8), st.sampled_from([classic_scheme, dormand_prince_scheme]))
def test_the_kernel_takes_the_same_steps_as_dense_matrices(data, is_pair, cutoff, scheme):
    channels = data.draw(st.lists(st.sampled_from(PAIR if is_pair else SINGLE), min_size=1, unique=True))
    system = System((2.0, 3.0), kerr_ratio=1.2) if is_pair else System((2.0,))
    pulse = random_pulse(cutoff, system, channels)
    state = np.random.default_rng(cutoff).standard_normal(2 * cutoff**system.width).view(complex)
    arguments = pulse, cutoff, state, np.linspace(0.05, 0.1, 4), scheme()
    np.testing.assert_allclose(compiled_steps(*arguments), plain_steps(*arguments), atol=1e-9, rtol=0)


@pytest.mark.parametrize(("scheme", "steps"), [(classic_scheme, 80), (dormand_prince_scheme, 12)])
def test_each_scheme_shows_its_order(scheme, steps):
    pulse = random_pulse(1, System((2.0,)), SINGLE, symmetric=True)
    state = reference.qubit_states(10, 2.0)[0].full().ravel()
    exact, coarse, fine = (
        compiled_steps(pulse, 10, state, np.linspace(0, pulse.kt, count + 1), scheme())
        for count in (50 * steps, steps, 2 * steps)
    )
    order = np.log2(np.linalg.norm(coarse - exact) / np.linalg.norm(fine - exact))
    assert order == pytest.approx(scheme().order, abs=0.4)
