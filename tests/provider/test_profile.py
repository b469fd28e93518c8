import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from kpo_backend import Device, KPOBackend, KPOError, ResourceError
from kpo_backend.pulses.schedule.instructions import Play, Segment
from kpo_backend.simulation.fock.method import run_fock
from kpo_backend.simulation.fock.operators import Operators, between_cats, ideal_gate, unitary_process
from kpo_backend.simulation.fock.processes import sector_order
from kpo_backend.simulation.options import Request, RunOptions
from kpo_backend.simulation.run import ideal_outcomes
from kpo_backend.simulation.timeline import split_schedule

CAUSES = ("coherent", "leakage", "loss", "heating", "dephasing", "measured_flips", "readout")
NOISES = {
    "leakage": {},
    "loss": {"t1": 20e-6},
    "heating": {"t1": 100e-6, "thermal_population": 1.0},
    "dephasing": {"white_dephasing_hz": 5e3},
    "measured_flips": {"t1": 1e-3, "bit_flip_time": 5e-6},
    "readout": {"readout_error": (0.02, 0.005)},
}


def ghz(width, measured=True):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit.measure_all(inplace=False) if measured else circuit


def layers(width, count):
    circuit = QuantumCircuit(width)
    for layer in range(count):
        circuit.rx(math.pi / 2, range(width))
        circuit.x(layer % width)
        for qubit in range(layer % 2, width - 1, 2):
            circuit.rzz(math.pi / 2, qubit, qubit + 1)
        circuit.rz(0.7, range(width))
    circuit.rx(math.pi / 2, range(width))
    return circuit


def distance(backend, schedule, **options):
    chances = backend.run(schedule, **options).result().data(0)["probabilities"]
    return ideal_outcomes(schedule).distance({int(key.replace(" ", ""), 2): p for key, p in chances.items()})


def parts(profile):
    return sum(row["error"] for row in profile.table()[:-1])


@pytest.mark.parametrize("cause", NOISES)
def test_the_parts_add_up_to_the_simulated_distance_and_name_the_cause(cause):
    backend = KPOBackend(Device.uniform(3, **NOISES[cause]))
    schedule = backend.compile(layers(3, 2).measure_all(inplace=False))
    profile = backend.profile(schedule)
    assert profile.total == pytest.approx(distance(backend, schedule), rel=0.02)
    assert parts(profile) == pytest.approx(profile.total, rel=0.05)
    assert profile.by_cause[cause] > 0.15 * profile.total
    for sums in (profile.by_cause, profile.by_gate, profile.by_qubit):
        assert sum(sums.values()) == pytest.approx(parts(profile))
    *steps, remainder = profile.table()
    assert all(row["error"] == pytest.approx(sum(row[each] for each in CAUSES)) for row in steps)
    assert (remainder["gate"], remainder["error"]) == (
        "remainder",
        pytest.approx(profile.total - parts(profile)),
    )
    assert sum(row["gate"] not in ("wait", "measure") for row in steps) == schedule.summary().pulses


def test_a_wait_has_the_closed_form_of_its_phase_flips():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(200, 0, unit="ns")
    circuit.h(0)
    worst = KPOBackend(Device.uniform(1, t1=20e-6)).profile(circuit).table()[0]
    assert (worst["gate"], worst["duration"]) == ("wait", pytest.approx(200e-9))
    assert worst["loss"] == pytest.approx((1 - math.exp(-2 * 4 * 0.2 / 20)) / 2, rel=0.02)


@pytest.mark.parametrize("noise", [{}, {"t1": 50e-6, "thermal_population": 0.1}])
def test_making_one_pulse_ideal_takes_its_part_away(noise):
    circuit = QuantumCircuit(2)
    for gate, angle, *qubits in [
        ("rx", 1.2, 0),
        ("rx", 1.9, 1),
        ("rzz", 1.5, 0, 1),
        ("rz", 2.0, 1),
        ("rx", 0.8, 1),
    ]:
        getattr(circuit, gate)(angle, *qubits)
    circuit.measure_all()
    backend = KPOBackend(Device.uniform(2, **noise))
    schedule = backend.compile(circuit)
    (timeline,) = split_schedule(schedule, backend.device)
    ideal = ideal_outcomes(schedule)

    def outcomes(perfect):
        class OnePerfect(Operators):
            def _process(self, step):
                if step != perfect:
                    return super()._process(step)
                pulse = self.timeline.pulses[step][0]
                matrix, inside = super()._process(step).parts[0].no_jump.copy(), sector_order(12, pulse.width)
                inside, gate = inside[: 2**pulse.width], between_cats(ideal_gate(pulse))
                matrix[:, inside] = matrix[inside] = 0
                matrix[np.ix_(inside, inside)] = gate
                return unitary_process(matrix, pulse.width)

        request = Request(RunOptions(levels=12, representation="density_matrix"))
        return run_fock(timeline, request, np.random.SeedSequence(0), OnePerfect)[0].probabilities()

    whole, profile = outcomes(None), backend.profile(schedule)
    rarer = [key for key, chance in whole.items() if chance < ideal.probability(key)]
    for number, (pulse, _) in enumerate(timeline.pulses):
        (row,) = (row for row in profile.table() if row["angle"] == pytest.approx(pulse.angle))
        gain = sum(outcomes(number)[key] - whole[key] for key in rarer)
        # Without noise, a leak that interferes with another loses the other's share too.
        assert row["error"] == pytest.approx(gain, rel=0.1, abs=(0.04 if noise else 0.15) * profile.total)


def test_coherent_errors_that_add_in_amplitude_are_shared_evenly():
    circuit = QuantumCircuit(1)
    circuit.rx(math.pi / 2, 0)
    for _ in range(4):
        circuit.rz(1.0, 0)
    circuit.rz(-4.0, 0)
    circuit.rx(-math.pi / 2, 0)
    backend = KPOBackend(num_qubits=1)
    schedule = backend.compile(circuit)

    def overturned(item):
        is_chosen = isinstance(item, Play) and item.angle == 1.0
        return (
            replace(item, pulse=replace(backend.library.pulse("rz", 1.05), angle=1.0)) if is_chosen else item
        )

    body = Segment(tuple(map(overturned, schedule.instructions)), schedule.duration)
    profile = backend.profile(replace(schedule, body=(body,)))
    assert profile.total == pytest.approx(math.sin(0.1) ** 2, rel=0.2)
    assert [row["coherent"] for row in profile.table()[:4]] == pytest.approx(
        [profile.total / 4] * 4, rel=0.15
    )


@settings(max_examples=4)
@given(
    st.lists(st.tuples(st.text("IXYZ", min_size=2, max_size=2), st.floats(0.1, 2)), min_size=1, max_size=3)
)
def test_an_observable_has_the_estimators_signed_shift(terms):
    backend, observable = (
        KPOBackend(Device.uniform(2, t1=20e-6, readout_error=(0.01, 0))),
        SparsePauliOp.from_list(terms),
    )
    circuit = layers(2, 1)
    value = backend.estimator().run([(circuit, observable)]).result()[0].data.evs
    shift = value - Statevector(circuit).expectation_value(observable).real
    profile = backend.profile(circuit, observable)
    assert (profile.total, parts(profile)) == pytest.approx((shift, shift), rel=0.03, abs=3e-4)


def test_measurements_and_resets_in_mid_circuit_are_profiled():
    circuit = QuantumCircuit(2, 3)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.cx(0, 1)
    circuit.reset(0)
    circuit.rx(0.5, 0)
    circuit.measure([0, 1], [1, 2])
    backend = KPOBackend(Device.uniform(2, t1=20e-6, readout_error=(0.01, 0.03), readout_duration=100e-9))
    profile = backend.profile(circuit)
    assert parts(profile) == pytest.approx(distance(backend, backend.compile(circuit)), rel=0.03)


def test_the_native_cx_is_profiled():
    backend, circuit = KPOBackend(Device.uniform(2, t1=20e-6), native_cx=True), QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.x(1)
    circuit.cx(1, 0)
    circuit.h([0, 1])
    profile = backend.profile(circuit)
    assert profile.by_gate["cx"] > 0.003
    assert parts(profile) == pytest.approx(profile.total, rel=0.05)


@pytest.mark.slow
def test_a_total_that_is_not_simulated_is_near_the_simulators():
    backend = KPOBackend(Device.uniform(7, t1=100e-6, white_dephasing_hz=1e3, coupling="line"))
    profile = backend.profile(ghz(7))
    counts = backend.run(ghz(7), shots=10_000, seed_simulator=1).result().get_counts()
    assert not profile.is_simulated
    assert "comes from the same model" in str(profile)
    assert profile.total == pytest.approx(1 - (counts["0" * 7] + counts["1" * 7]) / 10_000, rel=0.15)


def test_samples_agree_with_the_exact_parts_within_their_standard_errors(monkeypatch):
    backend = KPOBackend(Device.uniform(4, t1=20e-6, readout_error=(0.01, 0.002)))
    circuit = layers(4, 2)
    exact = backend.profile(circuit)
    monkeypatch.setattr("kpo_backend.simulation.profile.WIDEST_DENSITY", 0)
    monkeypatch.setattr("kpo_backend.simulation.profile.WIDEST_WITH_LABELS", 0)
    monkeypatch.setattr("kpo_backend.simulation.profile._ALWAYS_LABELS", 0)
    sampled = backend.profile(circuit, seed=1, samples=2000)
    known = {(row["start"], row["qubits"], row["gate"]): row["error"] for row in exact.table()}
    for row in sampled.table()[:-1]:
        error = known[row["start"], row["qubits"], row["gate"]]
        assert row["error"] == pytest.approx(error, abs=3 * row["standard_error"] + 1e-5)
    assert sampled.table()[0]["standard_error"] < 0.2 * sampled.table()[0]["error"]
    assert parts(sampled) == pytest.approx(exact.total, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("width", [13, 24])
def test_a_wide_circuit_is_sampled(width):
    backend = KPOBackend(Device.uniform(width, t1=100e-6, coupling="line"))
    profile = backend.profile(ghz(width), seed=1)
    counts = backend.run(ghz(width), shots=10_000, seed_simulator=1).result().get_counts()
    wrong = 1 - (counts["0" * width] + counts["1" * width]) / 10_000
    assert parts(profile) == pytest.approx(wrong, rel=0.15)
    assert profile.total == pytest.approx(wrong, abs=3 * profile.standard_error + 0.005)
    assert "±" in str(profile)


def test_it_prints_draws_compares_and_saves():
    backend, circuit = KPOBackend(Device.uniform(2, t1=20e-6)), ghz(2)
    circuit.name = "<b>$x$"
    early, late = (backend.profile(circuit, scheduling=name) for name in ("asap", "least_noise"))
    errors = [abs(row["error"]) for row in early.table()[:-1]]
    assert errors == sorted(errors, reverse=True)
    assert f"{errors[0]:.1e}" in str(early).splitlines()[3]
    assert "&lt;b&gt;$x$" in early._repr_html_()
    assert len(early.draw().axes[0].collections[0].get_paths()) == sum(
        len(row["qubits"]) for row in early.table()
    )
    assert str(early.compare(late)).splitlines()[3].split()[:3] == [
        "total",
        f"{early.total:.2e}",
        f"{late.total:.2e}",
    ]
    assert json.loads(json.dumps(early.to_dict()))["total"] == early.total
    with pytest.raises(KPOError, match="two of counts, or two of observables"):
        early.compare(backend.profile(ghz(2, measured=False), "ZZ"))


@pytest.mark.parametrize("observable", [None, "II", "ZZ"])
def test_a_circuit_without_pulses_has_no_error(observable):
    profile = KPOBackend(num_qubits=2).profile(QuantumCircuit(2), observable)
    assert profile.total == pytest.approx(0, abs=1e-6)
    assert "remainder" in str(profile)
    assert profile.draw().axes


def test_what_cannot_be_profiled_is_refused_by_name():
    backend, branching = KPOBackend(num_qubits=20), QuantumCircuit(1, 1)
    branching.measure(0, 0)
    with branching.if_test((0, 1)):
        branching.x(0)
    with pytest.raises(KPOError, match="control flow cannot be profiled"):
        backend.profile(branching)
    with pytest.raises(ResourceError, match="more than 65,536 outcomes"):
        backend.profile(layers(20, 0))
    for observable, cause in [
        ("ZZZ", "is on 3 qubit"),
        (["ZZ", "XX"], "one observable"),
        ("ZQ", "Pauli label"),
    ]:
        with pytest.raises(KPOError, match=cause):
            backend.profile(ghz(2), observable)
    with pytest.raises(KPOError, match="method"):
        backend.profile(ghz(2), method="channel")


def test_an_observable_is_of_the_state_before_the_final_measurements():
    backend = KPOBackend(Device.uniform(2, t1=20e-6))
    plain, measured = (backend.profile(ghz(2, each), "XX").total for each in (False, True))
    assert measured == pytest.approx(plain, rel=0.01)
    assert plain < -0.01
    with pytest.raises(KPOError, match="ends by measuring a qubit whose X or Y is wanted"):
        backend.profile(backend.compile(ghz(2)), "XX")
    with pytest.raises(KPOError, match="no qubits"):
        backend.profile(QuantumCircuit(0))
