import math

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector, random_statevector

from kpo_backend import KPOBackend
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.evolution import simulate
from kpo_backend.simulation.evolution.result import wigner_function
from tests import reference
from tests.simulation.support import HALF, K, compiled, ghz, lossy, qutip_states, random_circuit

GRID = np.linspace(-4, 4, 33)


def evolve(circuit, device=None, **options):
    schedule = compiled(circuit, device, keep_phases=True)
    return simulate(schedule, schedule.device, **options)


@pytest.mark.parametrize("device", [Device.uniform(1), lossy(1, 1e-2, thermal_population=0.1)])
def test_wigner_function_and_photon_number_agree_with_qutip_during_rx(device):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.rz(1.0, 0)
    circuit.delay(0.3 / K, 0, "s")
    circuit.rx(HALF, 0)
    evolution = evolve(circuit, device, times=12, tolerance=1e-7)
    states = qutip_states(evolution.schedule, 40, evolution.times, accuracy=1e-8)
    zero, one = reference.qubit_states(40, 4.0)
    for index, state in enumerate(states):
        assert evolution.photon_number[0][index] == pytest.approx(
            qutip.expect(qutip.num(40), state), abs=1e-4
        )
        assert np.abs(evolution.wigner(0, index, GRID) - qutip.wigner(state, GRID, GRID, g=2)).max() < 3e-4
        block = np.array([[qutip.expect(b * a.dag(), state) for b in (zero, one)] for a in (zero, one)])
        bloch = [2 * block[1, 0].real, 2 * block[1, 0].imag, (block[0, 0] - block[1, 1]).real]
        assert evolution.bloch_vector[0][index] == pytest.approx(bloch, abs=1e-4)
        assert evolution.qubit_population[0][index] == pytest.approx(np.trace(block).real, abs=1e-4)
    assert np.ptp(evolution.photon_number[0]) > 1


def test_reduced_states_agree_with_qutip_while_pulses_overlap():
    circuit = QuantumCircuit(2)
    circuit.rx(HALF, 0)
    circuit.rz(2.0, 1)
    circuit.rzz(-1.2, 0, 1)
    start = qutip.tensor(reference.qubit_states(28, 4.0)[0], sum(reference.qubit_states(28, 4.0)).unit())
    evolution = evolve(circuit, initial_state="+0", times=np.array([0.7, 1.03, 1.11, 1.2]) / K, levels=14)
    for index, state in enumerate(
        qutip_states(evolution.schedule, 28, evolution.times, start=start, accuracy=1e-7)
    ):
        for q in (0, 1):
            assert np.abs(evolution.reduced_state(q, index)[:28, :28] - state.ptrace(q).full()).max() < 1e-3


def test_wigner_function_of_a_random_state_is_qutips_even_far_out():
    state, grid = qutip.rand_dm(30, seed=1), np.array([-40.0, -5, -1.3, 0, 0.4, 6, 25])
    assert np.abs(wigner_function(state.full(), grid) - qutip.wigner(state, grid, grid, g=2)).max() < 1e-10


def test_an_idle_qubit_sits_in_the_well_at_alpha():
    evolution = evolve(QuantumCircuit(1))
    picture = evolution.wigner(0, 0, GRID)
    row, column = np.unravel_index(picture.argmax(), picture.shape)
    assert (GRID[column], GRID[row]) == (2, 0)
    assert evolution.final_vector == pytest.approx([1, 0])


def test_final_state_has_the_circuits_order_frame_and_phase():
    circuit = QuantumCircuit(3, global_phase=0.4)
    circuit.h(0)
    circuit.cx(0, 2)
    circuit.x(1)
    circuit.cp(0.7, 1, 2)
    circuit.cx(1, 0)
    start = random_statevector(8, seed=2)
    evolution = evolve(circuit, Device.uniform(4, coupling="line"), initial_state=start, times=2, levels=8)
    vector = evolution.final_vector
    assert np.abs(vector - start.evolve(circuit).data).max() < 0.02
    assert 0.95 < np.linalg.norm(vector) < 1 - 1e-5
    assert np.abs(evolution.final_density - np.outer(vector, vector.conj())).max() < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_separate_groups_join_into_one_final_state(seed):
    circuit = QuantumCircuit(4).compose(random_circuit(2, 7, seed, measure=False), [3, 0])
    circuit.compose(random_circuit(1, 4, seed, measure=False), [1], inplace=True)
    evolution = evolve(circuit, times=2, levels=6)
    assert evolution.oscillators == (0, 1, 2, 3)
    assert np.abs(evolution.final_vector - Statevector(circuit).data).max() < 0.02


def test_a_flip_moves_the_logical_bloch_vector_only():
    circuit = QuantumCircuit(1)
    circuit.delay(5, 0, "ns")
    circuit.x(0)
    circuit.delay(5, 0, "ns")
    evolution = evolve(circuit, times=4)
    assert evolution.bloch_vector[0][:, 2] == pytest.approx([1, 1, 1, 1])
    assert evolution.logical_bloch_vector[0][:, 2] == pytest.approx([1, 1, -1, -1])


def test_final_measurements_and_their_time_are_ignored_and_others_are_averaged():
    bell = evolve(ghz(2), Device.uniform(2, readout_duration=1e-6), times=3, levels=6)
    assert abs(bell.final_density[0, 3]) > 0.49
    assert bell.times[-1] < 1e-7
    circuit = QuantumCircuit(1, 1)
    circuit.rx(HALF, 0)
    circuit.measure(0, 0)
    circuit.rx(HALF, 0)
    averaged = evolve(circuit, times=3)
    assert averaged.final_vector is None
    assert np.abs(averaged.final_density - np.eye(2) / 2).max() < 2e-3
    assert evolve(circuit, times=3, outcomes=[1]).bloch_vector[0][-1] == pytest.approx([0, 1, 0], abs=0.02)


def test_control_flow_needs_outcomes_and_then_follows_that_shot():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    with pytest.raises(KPOError, match="resolve"):
        evolve(circuit)
    for bit in (0, 1):
        evolution = evolve(circuit, outcomes=str(bit), times=3, levels=6)
        assert evolution.final_density[bit, bit].real > 0.99
        assert evolution.logical_bloch_vector[1][-1, 2] > 0.99


def test_trajectories_average_to_the_density_matrix():
    circuit = QuantumCircuit(1)
    circuit.delay(10 / K, 0, "s")
    circuit.rz(1.0, 0)
    options = {"initial_state": "+", "times": 5, "levels": 8, "trajectories": 20_000}
    exact = evolve(circuit, lossy(1, 1e-2), **options)
    assert (exact.trajectories, exact.final_vector) == (None, None)
    assert exact.bloch_vector[0][0, 0] == pytest.approx(1)
    assert DensityMatrix(exact.final_density).purity() == pytest.approx(
        (1 + math.exp(-0.16 * 10.5)) / 2, abs=0.01
    )
    averaged = evolve(circuit, lossy(1, 1e-2), representation="trajectories", **options)
    assert averaged.trajectories == 20_000
    assert np.abs(averaged.bloch_vector[0] - exact.bloch_vector[0]).max() < 0.025
    assert np.abs(averaged.final_density - exact.final_density).max() < 0.015


def test_a_long_delay_does_not_crowd_out_the_pulses():
    circuit = QuantumCircuit(1)
    circuit.rx(HALF, 0)
    circuit.delay(1, 0, "ms")
    times = evolve(circuit).times
    assert np.count_nonzero(times < 1 / K) > 90
    assert times[-1] == pytest.approx(1e-3 + 1 / K)


def test_by_default_every_pulse_is_resolved_from_edge_to_edge():
    evolution = evolve(ghz(3), levels=4)
    assert (np.diff(evolution.times) > 0).all()
    for play in (item for item in evolution.schedule.instructions if isinstance(item, Play)):
        inside = evolution.times[
            np.abs(evolution.times - play.start - play.duration / 2) < play.duration * 0.500001
        ]
        assert len(inside) >= 30
        assert inside[[0, -1]] == pytest.approx([play.start, play.end], abs=1e-15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"initial_state": "02"}, "initial_state"),
        ({"initial_state": [1, 0]}, "4 amplitudes"),
        ({"initial_state": [1, 1, 0, 0]}, "norm 1"),
        ({"times": 1}, "times"),
        ({"times": [2e-9, 1e-9]}, "ascending"),
        ({"times": [0, 1.0]}, "between 0"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(KPOError, match=cause):
        evolve(ghz(2), **options)


def test_what_is_too_large_is_refused():
    with pytest.raises(ResourceError, match="14 interacting"):
        evolve(ghz(14), representation="statevector")
    wide = evolve(QuantumCircuit(40))
    with pytest.raises(ResourceError, match="final state of 40 qubits"):
        _ = wide.final_vector
    with pytest.raises(KPOError, match="one of those simulated"):
        wide.reduced_state(40)


def test_a_key_cannot_choose_a_result_that_is_overwritten():
    circuit = QuantumCircuit(1, 1)
    for _ in range(2):
        circuit.h(0)
        circuit.measure(0, 0)
    with pytest.raises(KPOError, match="bit 0 is measured again"):
        evolve(circuit, times=2, outcomes="1")


def test_a_rare_outcome_is_followed_with_enough_trajectories():
    circuit = QuantumCircuit(2, 1)
    circuit.rx(math.pi / 2, [0, 1])
    circuit.rzz(math.pi, 0, 1)
    circuit.rx(math.pi / 2, 0)
    circuit.measure(0, 0)
    circuit.rx(math.pi / 2, 0)
    backend = KPOBackend(Device.uniform(2, t1=20e-6), levels=8)
    chances = backend.run(circuit).result().data(0)["probabilities"]
    rare = min(chances, key=chances.get)
    exact, sampled = (
        backend.simulate(circuit, times=2, outcomes=[int(rare)], trajectories=100, representation=name)
        for name in (None, "trajectories")
    )
    assert chances[rare] < 0.01 and exact.standard_error is None
    assert 50 <= sampled.trajectories < 300
    assert sampled.qubit_population[0] == pytest.approx(exact.qubit_population[0], abs=sampled.standard_error)
