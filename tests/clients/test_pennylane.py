"""PennyLane's `qiskit.remote` device, which goes through qiskit-ibm-runtime's local mode."""

import math

import pytest

from kpo_backend import Device, KPOBackend

pytest.importorskip("pennylane_qiskit")
qml = pytest.importorskip("pennylane")

pytestmark = pytest.mark.slow


def run(backend, measurement):
    device = qml.device("qiskit.remote", wires=2, backend=backend, seed_transpiler=1)

    @qml.set_shots(10_000)
    @qml.qnode(device)
    def entangle():
        qml.RY(1.0, 0)
        qml.CNOT([0, 1])
        return measurement()

    return entangle()


def test_a_cnot_is_played_as_pulses(monkeypatch):
    backend, jobs, own_run = KPOBackend(Device.uniform(2), levels=6, seed_simulator=1), [], KPOBackend.run
    monkeypatch.setattr(KPOBackend, "run", lambda *a, **k: jobs.append(own_run(*a, **k)) or jobs[-1])
    chances = run(backend, lambda: qml.probs([0, 1]))
    assert chances == pytest.approx([math.cos(0.5) ** 2, 0, 0, math.sin(0.5) ** 2], abs=0.02)
    value = run(backend, lambda: qml.expval(qml.X(0) @ qml.X(1)))
    assert value == pytest.approx(math.sin(1.0), abs=0.03)
    assert [job.result().data(0)["method"] for job in jobs] == ["fock", "fock"]
