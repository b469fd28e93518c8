"""The default keeps the answer: it never takes `channel`, and it refuses what it cannot compute."""

import math
import re
import warnings

import pytest
from qiskit import QuantumCircuit

from kpo_backend import ApproximationWarning, Device, KPOBackend, ResourceError, TruncationWarning
from kpo_backend.support import progress
from tests.simulation.support import HALF, compiled, ghz, lossy, random_circuit, run


def rz_train(width, count=1000):
    circuit = QuantumCircuit(width, 1)
    for qubit in range(width - 1):
        circuit.rzz(0.3, qubit, qubit + 1)
    for _ in range(count):
        circuit.rz(math.pi, 0)
        circuit.barrier(0)
    circuit.measure(0, 0)
    return circuit


def rzz_train(width):
    circuit = QuantumCircuit(width, 1)
    for qubit in range(1, width - 1):
        circuit.rzz(0.3, qubit, qubit + 1)
    circuit.rx(HALF, 0)
    for _ in range(1000):
        circuit.rzz(HALF, 0, 1)
        circuit.barrier(0, 1)
    circuit.rx(HALF, 0)
    circuit.measure(0, 0)
    return circuit


def on_a_line(circuit, **options):
    backend = KPOBackend(Device.uniform(circuit.num_qubits, coupling="line"))
    return backend.run(circuit, **options).result().data(0)


@pytest.mark.parametrize(("width", "shots"), [(10, 1), pytest.param(30, 100_000, marks=pytest.mark.slow)])
def test_a_thousand_rz_flip_no_more_bits_on_a_long_line(width, shots):
    assert on_a_line(rz_train(width), shots=shots)["probabilities"]["1"] == pytest.approx(3.1e-4, rel=0.03)


@pytest.mark.slow
def test_a_thousand_rzz_come_out_the_same_on_a_long_line():
    """QuTiP's propagator on 320 eigenstates, to the 1,000th power, gives 0.10903 and loses 5.3e-4."""
    assert 0.10903 < on_a_line(rzz_train(24))["probabilities"]["1"] < 0.10903 + 5.3e-4


@pytest.mark.slow
@pytest.mark.parametrize(("circuit", "right"), [(rz_train(10), 3.1e-4), (rzz_train(3), 0.109)])
def test_channel_is_wrong_about_long_trains_and_says_so(circuit, right):
    with pytest.warns(ApproximationWarning):
        data = on_a_line(circuit, method="channel")
    assert 0.02 < abs(data["probabilities"]["1"] - right) <= data["approximation_error"]


def test_a_fock_run_shows_how_far_it_has_come(monkeypatch, capsys):
    schedule = compiled(rz_train(3, 400))
    monkeypatch.delenv("KPO_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "LOG_INTERVAL_SECONDS", 0)
    run(schedule, levels=6)
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Simulating")]
    shares = [int(line.split("[")[1].rstrip("%]")) for line in lines]
    assert shares == sorted(shares) and shares[0] < 5 and 40 < shares[len(shares) // 2] < 60


@pytest.mark.parametrize(
    ("circuit", "device", "representation", "is_exact"),
    [
        (ghz(3), None, "sectors", True),
        (random_circuit(7, 40, 0), None, "sectors", True),
        (ghz(16), None, "matrix_product_state", True),
        (ghz(2), lossy(2), "density_matrix", True),
        (ghz(4), lossy(4), "density_matrix", True),
        (ghz(8), lossy(8), "sectors", False),
        (ghz(24), lossy(24), "matrix_product_state", False),
    ],
)
def test_each_kind_of_circuit_takes_its_representation(circuit, device, representation, is_exact):
    outcome = run(circuit, device, shots=100)
    assert (outcome.method, outcome.details["representation"]) == ("fock", representation)
    assert (outcome.probabilities is not None) == is_exact
    assert 0 < outcome.approximation_error < (1e-3 if is_exact else 0.02)


def test_a_rough_result_is_refused_with_the_tolerance_that_runs_it(monkeypatch):
    monkeypatch.setenv("KPO_MEMORY_GB", "0.02")
    schedule = compiled(random_circuit(12, 400, 0))
    with pytest.raises(
        ResourceError, match=r"an error below 0.02 is out of reach.*pass tolerance="
    ) as refusal:
        run(schedule)
    tolerance = float(re.search(r"tolerance=([\d.]+)", str(refusal.value))[1])
    with warnings.catch_warnings():
        warnings.simplefilter("error", TruncationWarning)
        assert 0.02 < run(schedule, tolerance=tolerance).approximation_error <= tolerance
