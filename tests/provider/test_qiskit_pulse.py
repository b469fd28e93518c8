import math

import numpy as np
import pytest
import qiskit
from qiskit import QuantumCircuit

from kpo_backend import Device, Electronics, KPOBackend, KPOError, Line, ResourceError, to_qiskit_pulse

HAS_PULSE = qiskit.__version__.startswith("1.")
needs_pulse = pytest.mark.skipif(not HAS_PULSE, reason="Qiskit 2 has no qiskit.pulse")


def entangler():
    circuit = QuantumCircuit(3, 2)
    circuit.rx(math.pi / 2, 0)
    circuit.rx(1.0, 2)
    circuit.x(2)
    circuit.rzz(1.1, 0, 2)
    circuit.rz(-0.8, 2)
    circuit.rx(math.pi / 2, 2)
    circuit.measure([0, 2], [0, 1])
    return circuit


def backend_probabilities(backend, schedule):
    probabilities = backend.run(schedule, tolerance=1e-6).result().data(0)["probabilities"]
    return [probabilities[key] for key in sorted(probabilities)]


@pytest.mark.skipif(HAS_PULSE, reason="the extra can be installed here")
def test_without_the_extra_it_says_how_to_install_it():
    with pytest.raises(KPOError, match=r"\[dynamics\].*Qiskit 1\.3"):
        to_qiskit_pulse(KPOBackend(num_qubits=3).compile(entangler()))


@needs_pulse
@pytest.mark.slow
def test_the_solver_runs_the_pulse_schedule_to_the_backends_probabilities():
    backend = KPOBackend(num_qubits=3)
    schedule = backend.compile(entangler())
    converted = to_qiskit_pulse(schedule)
    pulses, solver = converted
    assert isinstance(pulses, qiskit.pulse.Schedule)
    assert type(solver).__name__ == "Solver"
    assert converted.oscillators == (0, 2)
    assert "squeeze[0,2].imag" in converted.channels.values()
    assert pulses.duration * converted.dt == pytest.approx(schedule.duration, abs=converted.dt)
    found = converted.probabilities(converted.solve())
    np.testing.assert_allclose(found, backend_probabilities(backend, schedule), atol=1e-5, rtol=0)


@needs_pulse
@pytest.mark.slow
def test_the_solver_plays_a_cx_in_its_direction():
    circuit = QuantumCircuit(2, 2)
    circuit.rx(1.0, 1)
    circuit.x(1)
    circuit.cx(1, 0)
    circuit.measure([0, 1], [0, 1])
    converted = to_qiskit_pulse(KPOBackend(num_qubits=2, native_cx=True).compile(circuit), fock_cutoff=28)
    assert "conditional_pump[1,0].imag" in converted.channels.values()
    expected = [np.sin(0.5) ** 2, 0, 0, np.cos(0.5) ** 2]
    np.testing.assert_allclose(converted.probabilities(converted.solve()), expected, atol=2e-3, rtol=0)


@needs_pulse
@pytest.mark.slow
@pytest.mark.parametrize("lab", [{}, {"detuning_hz": 10e6, "bit_flip_time": 2e-7}])
def test_the_solver_has_the_devices_noise(lab):
    circuit = QuantumCircuit(1, 1)
    circuit.rz(2.0, 0)
    circuit.measure(0, 0)
    backend = KPOBackend(Device.uniform(1, t1=1e-6, thermal_population=0.2, white_dephasing_hz=1e5, **lab))
    schedule = backend.compile(circuit)
    converted = to_qiskit_pulse(schedule)
    found = converted.probabilities(converted.solve())
    assert found[1] > 1e-3
    np.testing.assert_allclose(found, backend_probabilities(backend, schedule), atol=2e-5, rtol=0)


@needs_pulse
@pytest.mark.slow
@pytest.mark.parametrize("t1", [math.inf, 20e-6])
def test_the_solver_follows_an_rx_on_a_detuned_cat_through_an_echo(t1):
    echo = Line(response=[1, 0, 0, 0.05])
    lines = dict.fromkeys(("drive", "pump", "detuning"), echo)
    electronics = Electronics(sample_rate_hz=1e9, bandwidth_hz=3e8, own_lines=lines)
    backend = KPOBackend(Device.uniform(1, detuning_hz=10e6, t1=t1, electronics=electronics))
    circuit = QuantumCircuit(1, 1)
    circuit.rx(math.pi / 2, 0)
    circuit.measure(0, 0)
    schedule = backend.compile(circuit)
    converted = to_qiskit_pulse(schedule)
    found = converted.probabilities(converted.solve())
    np.testing.assert_allclose(found, backend_probabilities(backend, schedule), atol=2e-5, rtol=0)


@needs_pulse
def test_what_a_solver_cannot_run_is_refused():
    backend = KPOBackend(num_qubits=6)
    collapsing, wide = entangler(), QuantumCircuit(6)
    collapsing.rx(1.0, 0)
    wide.rx(1.0, range(6))
    with pytest.raises(KPOError, match="mid-circuit"):
        to_qiskit_pulse(backend.compile(collapsing))
    with pytest.raises(ResourceError, match="6 oscillators"):
        to_qiskit_pulse(backend.compile(wide))
    with pytest.raises(KPOError, match="cooling"):
        to_qiskit_pulse(KPOBackend(Device.uniform(3, cooling_hz=1e5)).compile(entangler()))
    with pytest.raises(KPOError, match="no pulse"):
        to_qiskit_pulse(backend.compile(QuantumCircuit(1)))


@needs_pulse
@pytest.mark.slow
def test_a_noisy_pair_is_solved_to_the_backends_probabilities():
    circuit = QuantumCircuit(2)
    circuit.rx(math.pi / 2, 0)
    circuit.rzz(1.0, 0, 1)
    circuit.measure_all()
    backend = KPOBackend(Device.uniform(2, t1=5e-6, thermal_population=0.1))
    schedule = backend.compile(circuit)
    converted = to_qiskit_pulse(schedule, fock_cutoff=30)
    found = converted.probabilities(converted.solve())
    np.testing.assert_allclose(found, backend_probabilities(backend, schedule), atol=3e-5, rtol=0)
