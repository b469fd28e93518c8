"""qiskit-ibm-runtime in its local mode, which contacts no service."""

import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from kpo_backend import Device, KPOBackend, KPOError
from tests.provider.support import BACKEND, distance, frequencies, ghz, probabilities

runtime = pytest.importorskip("qiskit_ibm_runtime")

pytestmark = pytest.mark.slow
SEEDED = {"simulator": {"seed_simulator": 5}}
LOSSY = KPOBackend(Device.uniform(2, t1=2e-6), levels=6)


def counts(mode, circuit, shots=2000):
    job = runtime.SamplerV2(mode=mode, options=SEEDED).run([circuit], shots=shots)
    return job.result()[0].data.meas.get_counts()


def many_small_phases():
    """They leave |0⟩ alone. With a depolarizing error on each, it reads 1 in about 15% of shots."""
    circuit = QuantumCircuit(1)
    circuit.rz(0.01, [0] * 200)
    return circuit.measure_all(inplace=False)


def test_the_backend_plays_the_pulses():
    assert counts(BACKEND, many_small_phases()).get("1", 0) < 10


def test_a_backend_that_is_older_than_the_import_plays_them_too():
    program = """
from qiskit import QuantumCircuit
from kpo_backend import KPOBackend
backend, circuit = KPOBackend(num_qubits=1), QuantumCircuit(1)
circuit.rz(0.01, [0] * 200)
circuit.measure_all()
from qiskit_ibm_runtime import SamplerV2
assert SamplerV2(mode=backend).run([circuit]).result()[0].data.meas.get_counts().get("1", 0) < 10
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_noise_is_the_devices_and_a_seed_repeats_it():
    circuit = transpile(ghz(), LOSSY, seed_transpiler=1)
    exact, sampled = probabilities(LOSSY, circuit), counts(LOSSY, circuit, 20_000)
    assert exact["01"] + exact["10"] > 0.03
    assert distance(frequencies(sampled), exact) < 0.012
    assert counts(LOSSY, circuit, 20_000) == sampled
    assert LOSSY.options.seed_simulator is None


def test_a_session_takes_the_backend():
    with runtime.Session(backend=BACKEND) as session:
        assert counts(session, many_small_phases()).get("1", 0) < 10


def test_a_sweep_keeps_its_shape_and_any_rzz_angle():
    theta, angles = Parameter("θ"), np.array([[-2.0], [0.0], [np.pi]])
    circuit = QuantumCircuit(2)
    circuit.rx(np.pi / 2, 0)
    circuit.rzz(theta, 0, 1)
    circuit.rx(-np.pi / 2, 0)
    circuit.measure_all()
    sampler = runtime.SamplerV2(mode=BACKEND, options=SEEDED)
    bits = sampler.run([(circuit, angles)], shots=4000).result()[0].data.meas
    np.testing.assert_allclose(bits.expectation_values("IZ"), np.cos(angles[:, 0]), atol=0.05)


def test_the_estimator_gives_ideal_values_until_there_is_noise():
    circuit = QuantumCircuit(2)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.s(1)
    observables = [SparsePauliOp(label) for label in ("ZZ", "YX", "IZ")]

    def values(backend):
        estimator = runtime.EstimatorV2(mode=backend, options=SEEDED)
        pub = transpile(circuit, LOSSY, optimization_level=1), observables
        return estimator.run([pub], precision=0.01).result()[0].data.evs

    assert values(KPOBackend(num_qubits=2, levels=6)) == pytest.approx([1, np.sin(1), np.cos(1)], abs=0.04)
    assert 0.7 < values(LOSSY)[0] < 0.95


def test_a_refusal_reaches_the_caller():
    with pytest.raises(KPOError, match="the device has only 3"):
        counts(BACKEND, ghz(4))
