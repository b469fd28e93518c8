import math

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from kpo_backend import (
    Device,
    Electronics,
    KPOBackend,
    KPOError,
    Line,
    Pulse,
    PulseLibrary,
    calibrate,
    export,
    read_pulse,
    score,
)
from kpo_backend.analysis.kerr_gate import kerr_gate, played_kerr_gate
from tests import reference

OWN = Pulse.from_samples(
    {"pump[0]": [-2, -1 + 1j, 0.5j, 0], "drive[0]": [0, 0.4, 0.4j, 0]}, 1.0, interpolation="spline"
)
CLOCKED = {"sample_rate_hz": 1e9, "bandwidth_hz": 350e6}


@pytest.mark.parametrize("t1", [math.inf, pytest.param(5e-6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("start", ["vacuum", pytest.param("1", marks=pytest.mark.slow)])
def test_own_samples_evolve_as_in_qutip(start, t1):
    device, cutoff = Device.uniform(2, t1=t1), 40
    evolution = KPOBackend(device).simulate(OWN, initial_state=start, qubits=1, times=3)
    first = qutip.basis(cutoff, 0) if start == "vacuum" else reference.qubit_states(cutoff, 4.0)[1]
    jumps = reference.collapse_operators(qutip.destroy(cutoff), device.noise((1,))[0].kappa)
    times = [device.oscillators[1].kt(each) for each in evolution.times]
    system = reference.pulse_hamiltonian(OWN, cutoff)
    states = qutip.mesolve(system, first, times, jumps, options=reference.OPTIONS).states
    assert evolution.oscillators == (1,)
    grid = np.linspace(-3, 3, 13)
    for index, state in enumerate(states):
        expected = qutip.wigner(state, grid, grid, g=2)
        np.testing.assert_allclose(evolution.wigner(1, index, grid), expected, atol=1e-4 if jumps else 1e-6)


def test_a_preparation_starts_from_the_vacuum_and_is_drawn():
    pulse, backend = calibrate("prepare", kt=0.5, effort=0), KPOBackend(num_qubits=1)
    evolution = backend.simulate(pulse, times=5)
    assert evolution.photon_number[0][[0, -1]] == pytest.approx([0, 4 * math.tanh(4)], abs=1e-3)
    overlap = evolution.final_state.inner(Statevector.from_label("+"))
    assert 1 - abs(overlap) ** 2 == pytest.approx(pulse.infidelity, abs=2e-7)
    assert evolution.draw().axes
    with pytest.raises(KPOError, match="prepare starts from the vacuum"):
        backend.run(evolution.schedule)


@pytest.mark.slow
@pytest.mark.parametrize("representation", [None, "matrix_product_state"])
def test_a_pair_starts_from_the_vacuum(representation):
    pulse, cutoff = PulseLibrary().reference("rzz"), 24
    evolution = KPOBackend(num_qubits=2).simulate(
        pulse, initial_state="vacuum", times=2, representation=representation
    )
    system, vacuum = reference.pulse_hamiltonian(pulse, cutoff), qutip.basis([cutoff] * 2, [0, 0])
    final = qutip.sesolve(system, vacuum, [0, pulse.kt], options=reference.OPTIONS).final_state.ptrace(1)
    assert evolution.photon_number[1][-1] == pytest.approx(qutip.expect(qutip.num(cutoff), final), abs=1e-3)


def test_bad_requests_name_their_cause():
    backend = KPOBackend(num_qubits=1)
    with pytest.raises(KPOError, match="is for a Pulse"):
        backend.simulate(QuantumCircuit(1), initial_state="vacuum")
    with pytest.raises(KPOError, match="was made for"):
        backend.simulate(kerr_gate(2.0))
    with pytest.raises(KPOError, match="keep_phases"):
        backend.simulate(OWN, keep_phases=True)


@pytest.mark.parametrize(
    "device",
    [
        Device.uniform(1),
        Device.uniform(1, detuning_hz=10e6),
        Device.uniform(1, kerr_hz=2.4e6, electronics=Electronics(**CLOCKED)),
        Device.uniform(1, kerr_hz=2.4e6, electronics=Electronics(**CLOCKED, lines=("drive", "pump"))),
    ],
    ids=["ideal", "detuned", "clocked", "no detuning line"],
)
def test_the_kerr_gate_is_played_and_exported_like_any_rx(device, tmp_path):
    library, circuit = PulseLibrary(), QuantumCircuit(1)
    added = library.add(played_kerr_gate(device))
    assert added.infidelity < 2e-4
    circuit.rx(math.pi / 2, 0)
    evolution = KPOBackend(device, pulses=library).simulate(circuit, times=2)
    assert [item.pulse for item in evolution.schedule.instructions] == [added]
    assert abs(evolution.final_state.inner(Statevector(circuit))) ** 2 > 1 - 3e-4
    export(added, tmp_path / "kerr.csv", device=device)
    assert score(read_pulse(tmp_path / "kerr.csv", device)).infidelity == pytest.approx(
        added.infidelity, abs=1e-8
    )


@pytest.mark.slow
def test_the_kerr_gate_on_the_pump_alone_agrees_with_qutip():
    device = Device.uniform(1, kerr_hz=2.4e6, electronics=Electronics(**CLOCKED, lines=("drive", "pump")))
    pulse = played_kerr_gate(device)
    assert reference.infidelity(pulse, cutoff=40) == pytest.approx(score(pulse).infidelity, abs=1e-6)


@pytest.mark.parametrize("kind", ["pump", "detuning"])
def test_the_kerr_gate_waits_for_a_late_line(kind):
    late = Electronics(**CLOCKED, own_lines={kind: Line(response=[0, 0, 0, 0, 0, 0.8])})
    prompt, delayed = (Device.uniform(1, electronics=each) for each in (Electronics(**CLOCKED), late))
    expected = score(played_kerr_gate(prompt)).infidelity
    assert score(played_kerr_gate(delayed)).infidelity == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [({"lines": ("detuning",)}, "needs a pump line"), ({"max_amplitude_hz": 5e6}, "limit of")],
)
def test_samples_that_a_device_cannot_play_are_refused(limits, cause, tmp_path):
    device = Device.uniform(1, electronics=Electronics(**CLOCKED))
    export(played_kerr_gate(device), tmp_path / "kerr.csv", device=device)
    with pytest.raises(KPOError, match=cause):
        read_pulse(tmp_path / "kerr.csv", Device.uniform(1, electronics=Electronics(**CLOCKED | limits)))
