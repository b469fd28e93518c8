import cmath
import math

import numpy as np
import pytest
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, KPOError, Pulse, PulseLibrary, score
from tests import reference
from tests.pulses.builders import LAB


def slow_rz(angle, kt=3.0, **options):
    """A squared sine whose area turns the qubit by `angle` at α = 2."""
    envelope = {"drive[0]": lambda time: angle / (4 * kt) * math.sin(math.pi * time / kt) ** 2}
    return Pulse.from_functions(envelope, kt, gate="rz", angle=angle, **options)


def test_a_pulse_follows_its_function():
    def chirp(time):
        return math.sin(math.pi * time) * cmath.exp(40j * time**2)

    times = np.random.default_rng(0).uniform(0, 1, 50)
    values = Pulse.from_functions({"squeeze[0,1]": chirp}, 1.0).sample(times)["squeeze[0,1]"]
    assert values == pytest.approx([chirp(time) for time in times], abs=1e-5)


def test_samples_are_held_or_joined():
    times, samples = [0.1, 0.5, 0.9, 1.1], {"drive[0]": [0, 1j, 4j]}
    assert Pulse.from_samples(samples, 1.0).sample(times)["drive[0]"] == pytest.approx([0, 1j, 4j, 0])
    joined = Pulse.from_samples(samples, 1.0, interpolation="spline").sample(times)["drive[0]"]
    assert joined == pytest.approx([0.04j, 1j, 3.24j, 0])


def test_its_score_is_qutips():
    pulse = slow_rz(1.0, kt=0.8)
    assert pulse.infidelity is None
    assert score(pulse).infidelity == pytest.approx(reference.infidelity(pulse, cutoff=32), rel=1e-3)


def test_a_backend_plays_it_from_a_saved_library(tmp_path):
    library = PulseLibrary()
    added = library.add(slow_rz(math.pi))
    library.save(tmp_path / "library.json")
    backend = KPOBackend(num_qubits=1, pulses=PulseLibrary.load(tmp_path / "library.json"))
    circuit = QuantumCircuit(1)
    for angle in (math.pi, -1.0):
        circuit.rx(math.pi / 2, 0)
        circuit.rz(angle, 0)
    circuit.rx(math.pi / 2, 0)
    own = [row for row in backend.compile(circuit).table() if row["gate"] == "rz"]
    assert [row["duration"] * math.tau * 10e6 for row in own] == pytest.approx([3, 3])
    assert [row["origin"] for row in own] == ["custom", "scaled"]
    assert own[0]["infidelity"] == pytest.approx(added.infidelity)
    assert own[1]["scale"] == pytest.approx(1 / math.pi, rel=1e-2)


def test_a_wrong_pulse_gives_a_wrong_result():
    library = PulseLibrary()
    with pytest.warns(UserWarning, match="infidelity of 0.33"):
        added = library.add(slow_rz(math.pi / 2), "rz", math.pi)
    assert added.infidelity == pytest.approx(1 / 3, abs=1e-3)
    circuit = QuantumCircuit(1)
    circuit.rx(math.pi / 2, 0)
    circuit.rz(math.pi, 0)
    circuit.rx(math.pi / 2, 0)
    circuit.measure_all()
    data = KPOBackend(num_qubits=1, pulses=library).run(circuit).result().data(0)
    assert data["probabilities"]["1"] == pytest.approx(0.5, abs=0.03)


def test_it_is_refused_by_other_oscillators():
    library = PulseLibrary()
    library.add(slow_rz(1.0, mean_photons=3.0))
    with pytest.raises(KPOError, match="was made for"):
        KPOBackend(Device.uniform(1), pulses=library)


def test_electronics_put_it_on_the_clock_with_tails_and_keep_its_area():
    pulse = slow_rz(1.0, kt=1.0, device=LAB)
    ticks = LAB.oscillators[0].seconds(pulse.kt) * 2.4e9
    assert ticks == pytest.approx(math.ceil(2.4e9 / (math.tau * 13.4e6)) + 2 * 3)
    times = np.linspace(0, pulse.kt, 2001)
    values = pulse.sample(times)["drive[0]"].real
    assert values.mean() * pulse.kt == pytest.approx(1 / 8, rel=1e-3)
    assert values[[0, -1]].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Pulse.from_functions({"drive": math.sin}, 1), r"like 'drive\[0\]'"),
        (lambda: Pulse.from_functions({"drive[0]": [1, 2]}, 1), "from_samples"),
        (lambda: Pulse.from_functions({"drive[0]": lambda time: float(time > 0.3)}, 1), "jumps .* t = 0.3"),
        (lambda: Pulse.from_functions({"drive[0]": lambda time: None}, 1), "one real or complex number"),
        (lambda: Pulse.from_samples({}, 1), "at least one channel"),
        (lambda: Pulse.from_samples({"drive[0]": [1, math.nan]}, 1), "value 1 is NaN"),
        (lambda: Pulse.from_samples({"drive[0]": [1]}, 0), "kt must be above 0"),
        (lambda: Pulse.from_samples({"drive[2]": [1]}, 1), "count from 0"),
        (lambda: Pulse.from_samples({"detuning[0]": [1j]}, 1), "must be real"),
        (lambda: Pulse.from_samples({"drive[0]": [1], "pump[0]": [1, 2]}, 1), "same number"),
        (lambda: Pulse.from_samples({"drive[0]": [1]}, 1, gate="rz"), "both or neither"),
        (lambda: Pulse.from_samples({"drive[0]": [1, 2, 3]}, 1, device=LAB), "off the device's clock"),
    ],
)
def test_a_bad_description_is_refused(build, message):
    with pytest.raises(KPOError, match=message):
        build()
