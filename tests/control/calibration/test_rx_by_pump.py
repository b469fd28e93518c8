import math
from importlib.resources import files

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, state_fidelity

from kpo_backend import Device, Electronics, KPOBackend, KPOError, Pulse, PulseLibrary, calibrate, score
from kpo_backend.model.system import System
from kpo_backend.pulses.controls import turned_pump
from tests import reference

BARE = Device.uniform(1, electronics=Electronics(lines=("drive", "pump")))
EXAMPLE = Device.load(str(files("kpo_backend") / "examples" / "pump_only.toml"))


@pytest.mark.parametrize("half_turns", [-2, -3])
def test_a_turned_pump_acts_as_its_detuning_does(half_turns):
    kt, height, positions = 1.5, -7.0, np.linspace(0, 1, 257)
    bend = math.tau * half_turns / kt - height
    detuning = height * np.sin(math.pi * positions) ** 2 + bend * np.sin(math.tau * positions) ** 2
    counter = 0.06j * np.gradient(detuning, kt * positions, edge_order=2)
    pump = turned_pump(System(), height, math.pi * half_turns, 0.06, kt, positions)
    plain, turned = (
        score(Pulse.from_samples(each, kt, interpolation="spline"), "rx", 1.0).block
        for each in ({"detuning[0]": detuning, "pump[0]": counter}, {"pump[0]": pump})
    )
    np.testing.assert_allclose(turned, plain[::-1] if half_turns % 2 else plain, atol=1e-3)


@pytest.mark.slow
def test_without_a_detuning_line_rx_takes_the_pump_alone():
    pulse = calibrate("rx", math.pi / 2, kt=1.5, device=BARE, effort=0)
    assert list(map(str, pulse.channels)) == ["pump[0]"]
    assert pulse.infidelity < 1e-4
    assert reference.infidelity(pulse) == pytest.approx(pulse.infidelity, abs=2e-8)
    assert calibrate("rx", math.pi / 2, kt=1.5, coupling="pump", effort=0).tracks == pulse.tracks


def test_what_needs_the_detuning_line_is_refused():
    with pytest.raises(KPOError, match="needs a detuning line"):
        calibrate("rx", 1.0, device=BARE, coupling="detuning")
    with pytest.raises(KPOError, match="has to be optimized"):
        PulseLibrary("adiabatic").reference("rx", BARE.system((0,)))


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0.05, 1.0, math.pi, -math.pi / 2])
def test_any_angle_is_calibrated_through_the_electronics(angle):
    pulse = calibrate("rx", angle, kt=1.57, device=EXAMPLE, harmonics=7, target_infidelity=1e-5)
    assert reference.infidelity(pulse) == pytest.approx(pulse.infidelity, abs=1e-7)


@pytest.mark.slow
def test_a_library_serves_every_angle_with_one_pulse():
    library = PulseLibrary()
    for angle in (1e-3, 0.7, math.pi):
        pulse = library.pulse("rx", angle, BARE.system((0,)))
        assert pulse.kt == 1.5
        assert reference.infidelity(pulse) < 1e-5


@pytest.mark.slow
def test_the_example_device_makes_a_bell_pair():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    backend = KPOBackend(EXAMPLE)
    schedule = backend.compile(circuit)
    rx = backend.library.reference("rx", EXAMPLE.system((0,)))
    assert rx.kt < 2 and reference.infidelity(rx) < 1e-3
    error = 1 - state_fidelity(backend.simulate(circuit, times=2).final_state, Statevector(circuit), False)
    assert error == pytest.approx(schedule.summary().estimated_error, rel=0.5)
    counts = (
        backend.run(circuit.measure_all(inplace=False), shots=2000, seed_simulator=1).result().get_counts()
    )
    assert min(counts["00"], counts["11"]) > 900


@pytest.mark.parametrize(
    ("gate", "method", "lines", "advice"),
    [
        ("rz", "assisted", ("drive", "pump"), "use 'sta'"),
        ("rx", "sta", ("drive", "detuning"), "use 'shaped'"),
    ],
)
def test_a_missing_line_suggests_the_best_method_that_does_without_it(gate, method, lines, advice):
    device = Device.uniform(1, electronics=Electronics(lines=lines))
    with pytest.raises(KPOError, match=advice):
        calibrate(gate, math.pi / 2, kt=1.0, method=method, device=device)
