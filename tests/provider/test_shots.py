import tracemalloc

import numpy as np
import pytest
from qiskit import QuantumCircuit

from kpo_backend import KPOBackend, KPOError, ResourceError
from tests.provider.support import BACKEND


def read_into(clbit, width):
    circuit = QuantumCircuit(1, width)
    circuit.x(0)
    circuit.measure(0, clbit)
    return circuit


ONE = read_into(0, 1)


@pytest.mark.parametrize("shots", [1e3, np.float32(1000)])
def test_shots_may_be_a_whole_float(shots):
    assert BACKEND.run(ONE, shots=shots).result().get_counts() == {"1": 1000}
    assert repr(KPOBackend(num_qubits=1, shots=shots).options.shots) == "1000"
    jobs = (
        BACKEND.sampler(default_shots=shots).run([ONE]),
        BACKEND.sampler().run([ONE], shots=shots),
        BACKEND.sampler().run([(ONE, None, float(shots))]),
    )
    assert [job.result()[0].data.c.num_shots for job in jobs] == [1000] * 3


@pytest.mark.parametrize("shots", [0.5, float("inf"), float("nan"), 1e8, 0.0, True])
def test_other_floats_are_no_shots(shots):
    with pytest.raises(KPOError, match="shots must be"):
        BACKEND.run(ONE, shots=shots)


@pytest.mark.parametrize(
    "start",
    [
        lambda: BACKEND.run(read_into(0, 20_000), shots=10**7, memory=True),
        lambda: BACKEND.run(read_into(19_999, 20_000), shots=10**7),
        lambda: BACKEND.sampler().run([read_into(0, 20_000)], shots=10**7),
    ],
)
def test_wide_shots_are_refused_before_memory_is_taken(start):
    tracemalloc.start()
    try:
        with pytest.raises(ResourceError, match=r"10,000,000 shots of up to 20,000 classical bits.*fewer"):
            start()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_unwritten_bits_cost_nothing_in_counts(monkeypatch):
    monkeypatch.setenv("KPO_MEMORY_GB", "0.01")
    assert BACKEND.run(read_into(0, 2000), shots=20_000).result().get_counts() == {"1".zfill(2000): 20_000}
    with pytest.raises(ResourceError, match="classical bits"):
        BACKEND.run(read_into(0, 2000), shots=20_000, memory=True)


@pytest.mark.parametrize("trajectories", [0, 1.5, 10**8])
def test_bad_trajectories_are_named(trajectories):
    with pytest.raises(KPOError, match=r"^trajectories must be"):
        BACKEND.simulate(ONE, trajectories=trajectories)


def test_hardware_options_pass_only_if_they_change_nothing():
    sent = {"meas_level": 2, "meas_return": "avg", "init_qubits": True, "rep_delay": 1e-4, "job_tags": ["a"]}
    assert BACKEND.run(ONE, shots=5, **sent).result().get_counts() == {"1": 5}
    for name, value in (("meas_level", 1), ("meas_level", 0), ("init_qubits", False)):
        with pytest.raises(KPOError, match=f"{name}={value} is not simulated"):
            BACKEND.run(ONE, **{name: value})
