"""A pulse by itself, from any state and of any length, against QuTiP in plain Fock space."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from scipy.linalg import expm

from kpo_backend import Device, KPOBackend, KPOError, Oscillator, Pulse
from tests import reference

IDEAL = KPOBackend(num_qubits=2)
NOISY = KPOBackend(Device.uniform(2, t1=2e-6, thermal_population=0.1, white_dephasing_hz=3e3))
OPTIONS = reference.OPTIONS | {"atol": 1e-10, "rtol": 1e-8}


def by_qutip(pulse, start, backend=IDEAL):
    cutoff = start.dims[0][0]
    system = reference.pulse_hamiltonian(pulse, cutoff, 201 + int(100 * pulse.kt))
    (noise,) = backend.device.noise([0])
    rates, dims = (noise.kappa, noise.thermal_population, noise.dephasing), start.dims[0]
    lowerings = [qutip.expand_operator(qutip.destroy(cutoff), dims, index) for index in range(len(dims))]
    jumps = [jump for each in lowerings for jump in reference.collapse_operators(each, *rates)]
    final = qutip.mesolve(system, start, [0, pulse.kt], jumps, options=OPTIONS).final_state
    return qutip.ket2dm(final) if final.isket else final


def distance(evolution, expected, oscillator=0):
    found = evolution.reduced_state(oscillator)
    size = max(len(found), expected.shape[0])
    first, second = (np.pad(each, (0, size - len(each))) for each in (found, expected.full()))
    return np.linalg.norm(first - second)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(["drive[0]", "pump[0]"]),
    st.complex_numbers(max_magnitude=0.8),
    st.sampled_from([0.0, 1.0, 6.2, 14.0]),
    st.integers(0, 9),
    st.sampled_from([IDEAL, NOISY]),
)
def test_a_tone_from_a_fock_state_is_as_close_as_it_says(channel, height, frequency, photons, backend):
    pulse = Pulse.from_functions({channel: lambda time: height * math.cos(frequency * time)}, 1.5)
    start = qutip.basis(36, photons)
    evolution = backend.simulate(pulse, fock_state=start.full(), times=2)
    assert distance(evolution, by_qutip(pulse, start, backend)) < evolution.approximation_error + 5e-5 < 4e-4


@pytest.mark.parametrize("backend", [IDEAL, NOISY])
@pytest.mark.parametrize("level", [2, 8])
def test_a_long_weak_tone_finds_its_resonance(backend, level):
    energies = reference.kpo(qutip.destroy(40), 4).eigenenergies()[::-1]
    pulse = Pulse.from_functions({"drive[0]": lambda time: 0.05 * math.cos(energies[level] * time)}, 20)
    evolution = backend.simulate(pulse, initial_state="0", times=2)
    assert distance(evolution, by_qutip(pulse, reference.qubit_states(26, 4)[0], backend)) < 2e-4


def test_a_rabi_drive_of_any_length_turns_the_cat():
    kt = 5000
    a, cats = qutip.destroy(40), sum(reference.qubit_states(40, 4)).unit()
    expected = (-1j * kt * (reference.kpo(a, 4) + 0.1 * (a + a.dag()))).to("dense").expm() @ cats
    evolution = IDEAL.simulate(Pulse.from_samples({"drive[0]": [0.1]}, kt), initial_state="+")
    assert distance(evolution, qutip.ket2dm(expected)) < 1e-5


@pytest.mark.parametrize("backend", [IDEAL, NOISY])
def test_a_thermal_oscillator_is_ramped_up(backend):
    pulse = Pulse.from_functions({"pump[0]": lambda time: -2 * math.cos(math.pi * time / 4) ** 2}, 2)
    start = qutip.thermal_dm(30, 0.2)
    evolution = backend.simulate(pulse, fock_state=start.full(), times=2)
    assert distance(evolution, by_qutip(pulse, start, backend)) < 2e-4


@pytest.mark.parametrize("place", [(0, 1), (1, 0)])
def test_a_pair_takes_its_fock_state_in_the_order_of_the_pulse(place):
    device = Device((Oscillator(mean_photons=2.0), Oscillator(mean_photons=3.0)), ((0, 1),))
    functions = {
        "conditional_detuning[0,1]": lambda time: 0.2 * math.sin(time),
        "drive[1]": lambda time: 0.3j,
    }
    pulse = Pulse.from_functions(functions, 0.7, device=device, qubits=place)
    start = qutip.basis([22, 22], [1, 2])
    evolution = KPOBackend(device).simulate(pulse, fock_state=start.full(), qubits=place, times=2)
    expected = by_qutip(pulse, start)
    assert all(distance(evolution, expected.ptrace(own), place[own]) < 3e-4 for own in (0, 1))


@pytest.mark.slow
def test_a_noisy_pair_starts_from_a_thermal_state():
    backend = KPOBackend(Device.uniform(2, mean_photons=1.5, t1=1e-6, thermal_population=0.1))
    functions = {"exchange[0,1]": lambda time: 0.4 * math.sin(math.pi * time), "drive[1]": lambda time: 0.3}
    pulse = Pulse.from_functions(functions, 1, device=backend.device)
    start = qutip.tensor(qutip.thermal_dm(16, 0.2), qutip.thermal_dm(16, 0.05))
    evolution = backend.simulate(pulse, fock_state=start.full(), times=2)
    expected = by_qutip(pulse, start, backend)
    assert all(distance(evolution, expected.ptrace(own), own) < 3e-4 for own in (0, 1))


def test_a_mixed_start_takes_a_chosen_number_of_levels():
    pulse, start = Pulse.from_samples({"drive[0]": [0.3]}, 1), qutip.thermal_dm(30, 0.2)
    evolution = NOISY.simulate(pulse, fock_state=start.full(), times=2, levels=20)
    assert evolution.levels == 20 and distance(evolution, by_qutip(pulse, start, NOISY)) < 3e-4


def test_a_gates_pulse_ends_in_the_state_of_its_gate_with_its_phase():
    final = IDEAL.simulate(IDEAL.library.reference("rx"), initial_state="1").final_state
    assert np.asarray(final) == pytest.approx(np.array([-1j, 1]) / 2**0.5, abs=0.015)


def test_a_list_runs_on_the_executor_and_gives_what_each_pulse_gives():
    class Pickling(ThreadPoolExecutor):
        submitted = 0

        def submit(self, function, *arguments):
            self.submitted += 1
            return super().submit(lambda: pickle.loads(pickle.dumps(function(*arguments))))

    pulses = [Pulse.from_samples({"drive[0]": [0.1]}, kt) for kt in (1, 2, 3)]
    with Pickling(1) as executor:
        backend = KPOBackend(NOISY.device)
        backend.set_options(executor=executor)
        results = backend.simulate(pulses, initial_state="+", times=3)
        assert executor.submitted == 3 and len(NOISY.simulate(pulses[:2], executor=executor)) == 2
    assert executor.submitted == 5 and NOISY.simulate([]) == []
    for pulse, result in zip(pulses, results, strict=True):
        assert result.final_state == NOISY.simulate(pulse, initial_state="+", times=3).final_state


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fock_state": [1, 1]}, "population of 1"),
        ({"fock_state": [[1.5, 0], [0, -0.5]]}, "no density matrix"),
        ({"fock_state": [1], "initial_state": "0"}, "not both"),
        ({"fock_state": np.eye(2) / 2, "max_bond": 8}, "mixed"),
    ],
)
def test_a_bad_start_is_refused(options, cause):
    with pytest.raises(KPOError, match=cause):
        IDEAL.simulate(Pulse.from_samples({"drive[0]": [0.1]}, 1), **options)


def test_a_long_wait_under_dephasing_heats_as_the_rates_between_its_levels_say():
    circuit = QuantumCircuit(1)
    circuit.delay(100, 0, "us")
    evolution = KPOBackend(Device.uniform(1, white_dephasing_hz=20e3)).simulate(circuit, times=2)
    photons = np.arange(160)
    # The shift keeps the two cats apart, and so their parities.
    states = np.linalg.eigh(reference.kpo(qutip.destroy(160), 4).full().real + np.diag(1e-5 * (photons % 2)))[
        1
    ]
    rates = 2e-3 * (states.T * photons @ states) ** 2
    populations = expm((rates - np.diag(rates.sum(axis=0))) * 2000 * math.pi)[:, -2:].mean(axis=1)
    assert evolution.photon_number[0][-1] == pytest.approx(photons @ states**2 @ populations, rel=0.01)
