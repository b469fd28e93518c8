"""Slips of a new user, each of which is pointed out at once."""

import math

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from kpo_backend import Device, KPOBackend, KPOError, ResourceError
from kpo_backend.analysis.device_budget import device_budget
from tests.provider.support import QUICK, ghz


@pytest.mark.parametrize(
    "slip",
    [
        {"kerr_hz": 10, "t1": 50e-6},
        {"kerr_hz": 10, "white_dephasing_hz": 200},
        {"t1": 20e-9, "thermal_population": 1},
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        lambda backend: backend.run(ghz()),
        lambda backend: backend.run(KPOBackend(Device.uniform(2, kerr_hz=kerr_of(backend))).compile(ghz())),
        lambda backend: backend.simulate(ghz()),
        lambda backend: backend.kraus("rzz", (0, 1)),
        lambda backend: backend.noisy_circuit(ghz()),
        lambda backend: backend.target,
        lambda backend: device_budget(backend.device),
        lambda backend: KPOBackend(backend.device, durations="best").run(ghz()),
    ],
)
def test_noise_too_strong_to_solve_is_refused(slip, use):
    with pytest.raises(ResourceError, match=r"too strong to solve.*units of kerr_hz"):
        use(KPOBackend(Device.uniform(2, **slip)))


def kerr_of(backend):
    return backend.device.oscillators[0].kerr_hz


@pytest.mark.parametrize(("kerr_hz", "t1"), [(1, 1000), (1 / math.tau, 1000), (1 / math.tau, 10)])
def test_only_the_ratio_to_k_counts(kerr_hz, t1):
    channel = KPOBackend(Device.uniform(1, kerr_hz=kerr_hz, t1=t1)).kraus("rz", 0)
    assert channel.is_cptp(atol=1e-6)


def test_bits_that_nothing_measures_get_one_warning(recwarn):
    backend = KPOBackend(num_qubits=2, **QUICK)
    backend.run([QuantumCircuit(1), ghz()]).result()
    assert not [each for each in recwarn if "measures nothing" in str(each.message)]
    result = backend.run([QuantumCircuit(1, 2)] * 3, shots=5).result()
    assert len([each for each in recwarn if "measures nothing" in str(each.message)]) == 1
    assert result.get_counts(0) == {"00": 5}


def test_advice_names_what_exists():
    backend, wide = KPOBackend(num_qubits=20), QuantumCircuit(20)
    for _ in range(20):
        wide.rx(math.pi / 2, range(20))
        wide.rzz(math.pi / 2, range(19), range(1, 20))
    with pytest.raises(ResourceError, match="tolerance or max_bond"):
        backend.simulate(wide)
    with pytest.raises(KPOError, match=r"kpo_backend\.load_circuit"):
        backend.run("bell.qasm")
    with pytest.raises(KPOError, match="shots=100"):
        backend.run(ghz(), 100)
    with pytest.raises(KPOError, match="t1 must be a number of seconds"):
        Device.uniform(1, t1="50us")


def test_a_negative_delay_in_a_sweep_names_its_pub():
    waiting = QuantumCircuit(1)
    waiting.delay(Parameter("t"), 0, "us")
    with pytest.raises(KPOError, match="pub 0: "):
        KPOBackend(num_qubits=1).estimator().run([(waiting, "Z", [[1], [-1]])])
