"""qiskit-experiments, in each way that it can reach the pulses."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, KPOError

library = pytest.importorskip("qiskit_experiments.library")

pytestmark = pytest.mark.slow
each_way = pytest.mark.parametrize("way", ["backend_run", "sampler", "runtime"])
SETTINGS = {"seed_simulator": 3, "shots": 4000}
LOSSY = KPOBackend(Device.uniform(2, t1=5e-6), **SETTINGS)
# Heating gives a cat bit flips within the reach of a short experiment.
HEATED = KPOBackend(Device.uniform(2, t1=20e-6, thermal_population=0.05), **SETTINGS)


def found(experiment, backend, way, name):
    experiment.analysis.set_options(plot=False)
    if way == "runtime":
        data = experiment.run(backend, **SETTINGS)
    else:
        data = experiment.run(
            backend, **{way: True if way == "backend_run" else backend.sampler()}, **SETTINGS
        )
    assert not data.block_for_results().errors()
    return data.analysis_results(name, dataframe=True).iloc[0].value


@each_way
def test_t1_is_the_bit_flip_time(way):
    t1 = HEATED.qubit_properties(1).t1
    assert t1 > 10 * HEATED.device.oscillators[1].t1
    experiment = library.T1([1], np.linspace(0, 3 * t1, 13))
    assert found(experiment, HEATED, way, "T1").n == pytest.approx(t1, rel=0.1)


@each_way
def test_t2_hahn_is_the_phase_flip_time(way):
    t2 = HEATED.qubit_properties(0).t2
    experiment = library.T2Hahn([0], np.linspace(0, 3 * t2, 13))
    assert found(experiment, HEATED, way, "T2").n == pytest.approx(t2, rel=0.1)


@each_way
def test_randomized_benchmarking_finds_the_errors_of_the_target(way):
    experiment = library.StandardRB([0], [1, 15, 40, 100], num_samples=3, seed=1, backend=LOSSY)
    longest = experiment._transpiled_circuits()[-1].count_ops()
    expected = sum(longest.get(gate, 0) * LOSSY.target[gate][0,].error for gate in ("rz", "rx", "y")) / 100
    assert found(experiment, LOSSY, way, "EPC").n == pytest.approx(expected, rel=0.3)


@each_way
def test_tomography_finds_a_bell_state_with_its_noise(way):
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    assert 0.88 < found(library.StateTomography(bell), LOSSY, way, "state_fidelity") < 0.98


def test_iq_points_are_refused():
    with pytest.raises(KPOError, match="meas_level=1 is not simulated"):
        library.T1([0], [0, 1e-6, 2e-6]).run(LOSSY, backend_run=True, meas_level=1)
