"""Qiskit 1 lists a loop's variable among the parameters, and nobody should have to bind it."""

import math

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from kpo_backend import KPOBackend

BACKEND = KPOBackend(num_qubits=1)


def turns(step):
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(3)) as index:
        circuit.rx(index * step, 0)
    return circuit


@pytest.mark.parametrize("step", [math.pi, Parameter("A"), Parameter("z")])
def test_a_loop_variable_is_an_angle_in_every_kind_of_run(step):
    circuit, values = turns(step), [math.pi] if isinstance(step, Parameter) else None
    measured = circuit.measure_all(inplace=False)
    binds = [{step: values}] if values else None
    assert BACKEND.run(measured, shots=5, parameter_binds=binds).result().get_counts() == {"1": 5}
    assert BACKEND.sampler().run([(measured, values, 5)]).result()[0].data.meas.get_counts() == {"1": 5}
    assert BACKEND.estimator().run([(circuit, "Z", values)]).result()[0].data.evs == pytest.approx(-1)
