"""A 200-point sweep of a 4-qubit circuit, through each primitive, each in a fresh process.

python benchmarks/sweep.py
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from harness import Report, timed
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from kpo_backend import KPOBackend

POINTS = 200
RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
COST = SparsePauliOp.from_sparse_list([("ZZ", pair, 1 / len(RING)) for pair in RING], 4)
VALUES = np.random.default_rng(0).uniform(-np.pi, np.pi, (POINTS, 2))


def qaoa_layer() -> QuantumCircuit:
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    cost_angle = Parameter("γ")
    for pair in RING:
        circuit.rzz(cost_angle, *pair)
    circuit.rx(Parameter("β"), range(4))
    return circuit


def estimate() -> tuple[float, np.ndarray]:
    estimator = KPOBackend(num_qubits=4).estimator()
    return timed(lambda: estimator.run([(qaoa_layer(), COST, VALUES)]).result()[0].data.evs)


def sample() -> tuple[float, np.ndarray]:
    sampler = KPOBackend(num_qubits=4).sampler(default_shots=1000, seed=0)
    circuit = qaoa_layer().measure_all(inplace=False)
    seconds, bits = timed(lambda: sampler.run([(circuit, VALUES)]).result()[0].data.meas)
    return seconds, bits.expectation_values(COST)


def main() -> None:
    report = Report()
    ideal = StatevectorEstimator().run([(qaoa_layer(), COST, VALUES)]).result()[0].data.evs
    # Shot noise alone is up to 0.03 at each point.
    for name, work, limit in (("estimator", estimate, 0.05), ("sampler", sample, 0.15)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, values = process.submit(work).result()
        report.below(f"{POINTS} points of a 4-qubit QAOA layer, {name}", seconds, 10, "s")
        report.below("  its largest distance from the ideal cost", np.abs(values - ideal).max(), limit)
    report.finish()


if __name__ == "__main__":
    main()
