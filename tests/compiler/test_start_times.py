import math
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, Oscillator
from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.operations import Op, steps_of
from kpo_backend.compiler.start_times import early_starts, late_starts
from kpo_backend.model.device import Electronics
from kpo_backend.pulses.schedule.exposure import NOTHING, exposures
from kpo_backend.pulses.schedule.instructions import Play
from tests.compiler.ideal import TimedLibrary, plays
from tests.compiler.strategies import circuits

LOSSY = Device.uniform(3, t1=20e-6)


def ghz_with_a_wait():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.cx(1, 2)
    circuit.delay(2, 0, unit="us")
    circuit.measure_all()
    return circuit


def test_no_last_rx_is_left_behind_a_wait_and_the_estimate_ranks_as_the_simulation_does():
    backend, wrong, estimates = KPOBackend(LOSSY), [], []
    for options in ({}, {"scheduling": "asap"}, {"scheduling": "alap"}):
        schedule = backend.compile(ghz_with_a_wait(), **options)
        chances = backend.run(schedule).result().data(0)["probabilities"]
        wrong.append(1 - chances["000"] - chances["111"])
        estimates.append(schedule.summary().estimated_error)
    assert wrong == pytest.approx([0.011, 0.015, 0.28], rel=0.05)
    assert estimates == sorted(estimates)


def by_oscillator(schedule):
    return {
        index: [
            (type(item), item.oscillators, item.duration, getattr(item, "angle", None))
            for item in schedule.instructions
            if index in item.oscillators
        ]
        for index in range(schedule.device.num_qubits)
    }


@given(circuits(), st.booleans(), st.sampled_from([None, 2.4e9]))
def test_it_keeps_the_pulses_and_the_length_and_is_never_worse(circuit, is_measured, rate):
    if is_measured:
        circuit.measure_all()
    members = [Oscillator(t1=5e-6 * (1 + index) ** 2) for index in range(circuit.num_qubits)]
    full = Device.uniform(circuit.num_qubits).couplings
    device = Device(members, full, electronics=Electronics(sample_rate_hz=rate))
    best, *others = (
        compile_circuit(circuit, device, TimedLibrary(), scheduling=name)
        for name in ("least_noise", "alap", "asap")
    )
    for other in others:
        assert by_oscillator(best) == by_oscillator(other)
        assert best.duration == pytest.approx(other.duration, rel=1e-12, abs=0)
        assert best.summary().decay_error <= other.summary().decay_error * 1.002 + 1e-7
    free = dict.fromkeys(range(circuit.num_qubits), 0.0)
    for item in best.instructions:
        assert item.start >= max(free[index] for index in item.oscillators) - 1e-20
        assert not rate or item.start * rate == pytest.approx(round(item.start * rate), abs=1e-9)
        free |= dict.fromkeys(item.oscillators, item.end)


QUBITS = st.integers(0, 2)
OPS = st.one_of(
    QUBITS.map(lambda qubit: Op("rx", (qubit,))),
    QUBITS.map(lambda qubit: Op("rzz", (qubit, (qubit + 1) % 3))),
)


@given(st.lists(OPS, min_size=2, max_size=7), st.tuples(*[st.sampled_from([1.0, 3.0, 10.0])] * 3))
def test_no_other_start_times_do_less_harm(gates, rates):
    first = [Op("rx", (qubit,)) for qubit in range(3)]
    ops = [*first, *gates]
    spare = early_starts(ops, [1] * len(ops))[1] + 1
    ops += [Op("delay", (3,)), *(Op("measure", (qubit,)) for qubit in range(3))]
    lengths = [{"delay": spare, "measure": 0}.get(op.name, 1) for op in ops]
    exposed = {span: rates[span.qubit] for span in exposures(steps_of(ops), (), [NOTHING] * 4)}

    def harm(starts):
        return sum(rate * (starts[span.last] - starts[span.first]) for span, rate in exposed.items())

    def all_starts(done, free):
        if len(done) == len(first + gates):
            yield done
            return
        qubits = ops[len(done)].qubits
        for start in range(int(max(free[each] for each in qubits)), int(latest[len(done)]) + 1):
            yield from all_starts([*done, start], free | dict.fromkeys(qubits, start + 1))

    latest = late_starts(ops, lengths, {})[0]
    least = min(map(harm, all_starts([], dict.fromkeys(range(3), 0))))
    assert harm(late_starts(ops, lengths, exposed)[0]) == least


@pytest.mark.parametrize(("lifetimes", "start"), [((5e-6, 50e-6), 0.0), ((50e-6, 5e-6), 1e-6)])
def test_the_longer_lived_qubit_takes_the_wait(lifetimes, start):
    circuit = QuantumCircuit(3)
    circuit.rx(1.0, [0, 1, 2])
    circuit.rzz(1.0, 0, 2)
    circuit.delay(1, 2, unit="us")
    circuit.rzz(1.0, 0, 1)
    circuit.rzz(1.0, 1, 2)
    circuit.rx(1.0, [0, 1, 2])
    circuit.measure_all()
    device = Device([Oscillator(t1=t1) for t1 in (*lifetimes, 20e-6)], ((0, 1), (1, 2), (0, 2)))
    (between,) = (each for each in plays(KPOBackend(device).compile(circuit)) if each.oscillators == (0, 1))
    assert between.start == pytest.approx(start, abs=3e-8)


@pytest.mark.parametrize(("needs_phase", "is_in_branch"), list(product([False, True], repeat=2)))
def test_what_comes_after_control_flow_decides_whether_an_rx_is_hurried(needs_phase, is_in_branch):
    circuit, inner = QuantumCircuit(3, 3), QuantumCircuit(3, 3)
    circuit.rx(1.0, [1, 2])
    circuit.measure(2, 2)
    with circuit.if_test((2, 1)):
        circuit.x(2)
    inner.rx(0.5, 1)
    inner.delay(1, 0, unit="us")
    if is_in_branch:
        circuit.if_test((2, 0), inner, range(3), range(3))
    else:
        circuit.compose(inner, inplace=True)
        with circuit.if_test((2, 0)):
            circuit.x(2)
    circuit.rx(math.pi / 2 * needs_phase, 1)
    circuit.measure(1, 1)
    pulses = [
        item for item in KPOBackend(LOSSY).compile(circuit).all_instructions() if isinstance(item, Play)
    ]
    (start,) = (item.start for item in pulses if item.angle == pytest.approx(0.5))
    assert (start > 0.9e-6) == needs_phase


@pytest.mark.parametrize(
    ("gates", "exposed_ns"),
    [
        ("rz wait rx measure", 15.9),
        ("rx wait rz measure", 15.9),
        ("rx wait rx measure", 1031.8),
        ("rx wait rx reset rx measure", 15.9),
        ("rx wait", 1015.9),
    ],
)
def test_the_estimate_counts_a_phase_flip_only_where_it_can_matter(gates, exposed_ns):
    circuit = QuantumCircuit(1, 1)
    arguments = {"rz": (1.0, 0), "rx": (1.0, 0), "wait": (1000, 0, "ns"), "measure": (0, 0), "reset": (0,)}
    for name in gates.split():
        getattr(circuit, name.replace("wait", "delay"))(*arguments[name])
    flips = (1 - math.exp(-2 * 4 * exposed_ns * 1e-9 / 20e-6)) / 2
    assert KPOBackend(LOSSY).compile(circuit).summary().decay_error == pytest.approx(flips, rel=0.01)


def test_nothing_is_hurried_where_bit_flips_are_the_more_frequent():
    backend = KPOBackend(Device.uniform(3, t1=1e-3, bit_flip_time=20e-6))
    circuit = ghz_with_a_wait()
    assert backend.compile(circuit) == backend.compile(circuit, scheduling="alap")
