"""`automatic` keeps the answer: it takes `channel` only where that is close, or nothing else can run."""

import math
import warnings

import pytest
from qiskit import QuantumCircuit

from kpo_backend import ApproximationWarning, Device, KPOBackend, ResourceError
from kpo_backend.simulation import run as choice
from kpo_backend.simulation.fock.planning import strategies
from kpo_backend.simulation.options import RunOptions
from kpo_backend.simulation.timeline import split_schedule
from kpo_backend.support import progress
from tests.simulation.support import HALF, compiled, run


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


@pytest.fixture
def fock_takes(monkeypatch):
    return lambda seconds: monkeypatch.setattr(choice.MethodChoice, "_fock_seconds", seconds)


@pytest.mark.parametrize(
    ("seconds", "pulses", "method", "warns"),
    [
        (1, 2, "fock", False),
        (100, 2, "channel", False),
        (100, 40, "fock", False),
        (1000, 2, "channel", False),
        (1000, 40, "channel", True),
        (math.inf, 40, "channel", True),
    ],
)
def test_the_order_of_choice(fock_takes, seconds, pulses, method, warns):
    fock_takes(seconds)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("always", UserWarning)
        assert run(rz_train(1, pulses)).method == method
    assert [each.category for each in caught] == [ApproximationWarning] * warns


@pytest.mark.parametrize(("tolerance", "method"), [(1e-4, "fock"), (1e-2, "channel")])
def test_a_tolerance_rules_out_a_channel_that_would_miss_it(fock_takes, tolerance, method):
    fock_takes(100)
    assert run(rz_train(1, 2), tolerance=tolerance).method == method


def test_a_channel_that_was_not_asked_for_warns_when_it_misses_the_tolerance(fock_takes):
    fock_takes(1000)
    with pytest.warns(ApproximationWarning, match="insist"):
        assert 1e-4 < run(rz_train(1, 2), tolerance=1e-4).approximation_error < 0.02
    with warnings.catch_warnings():
        warnings.simplefilter("error", ApproximationWarning)
        run(rz_train(1, 2), tolerance=1e-4, method="channel")


@pytest.mark.slow
def test_a_loop_that_turns_out_long_is_run_again_by_fock(fock_takes):
    fock_takes(100)
    circuit = QuantumCircuit(1, 1)
    with circuit.while_loop((0, 0)):
        circuit.rz(math.pi, 0)
        circuit.rx(0.3, 0)
        circuit.measure(0, 0)
    assert run(circuit, shots=10, levels=8).method == "fock"


def test_a_state_that_turns_out_too_entangled_falls_back_with_a_warning(monkeypatch):
    def refuse(*_):
        raise ResourceError("the state is too entangled")

    monkeypatch.setattr(choice, "run_fock", refuse)
    with pytest.warns(ApproximationWarning, match="insist"):
        assert run(rz_train(1, 40)).method == "channel"
    for options in ({"method": "fock"}, {"tolerance": 1e-3}):
        with pytest.raises(ResourceError, match="too entangled"):
            run(rz_train(1, 40), **options)


def test_a_fock_run_shows_how_far_it_has_come(monkeypatch, capsys):
    schedule = compiled(rz_train(3, 100))
    monkeypatch.delenv("KPO_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "LOG_INTERVAL_SECONDS", 0)
    run(schedule, levels=6)
    shares = [int(line.split("[")[1].rstrip("%]")) for line in capsys.readouterr().err.splitlines()]
    assert shares == sorted(shares) and shares[0] < 5 and 40 < shares[len(shares) // 2] < 60


def test_equal_waits_are_costed_once():
    def seconds(count):
        circuit = QuantumCircuit(1, 1)
        for _ in range(count):
            circuit.delay(1, 0, "us")
            circuit.measure(0, 0)
        schedule = compiled(circuit, Device.uniform(1, t1=20e-6))
        (timeline,) = split_schedule(schedule, schedule.device)
        return strategies(timeline, RunOptions())[0].solving_seconds(30)

    assert seconds(200) == seconds(2) > 0
