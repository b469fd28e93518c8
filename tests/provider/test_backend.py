import copy
import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ClassicalRegister, Clbit, Parameter, ParameterVector, Qubit
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import average_gate_fidelity
from qiskit.result import Result, marginal_counts
from qiskit_aer import AerSimulator

from kpo_backend import Device, KPOBackend, KPOError, Oscillator, PulseLibrary, ResourceError
from tests.provider.support import (
    BACKEND,
    LINE,
    LOSSY,
    QUICK,
    circuits,
    distance,
    frequencies,
    ghz,
    ideal_probabilities,
    measured,
    probabilities,
    tilted,
)


@pytest.fixture
def no_calibration(monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("a pulse was calibrated")

    monkeypatch.setattr("kpo_backend.control.library.make_entry", refuse)


@settings(max_examples=25)
@given(circuits(), st.sampled_from([None, 0, 1, 3]), st.sampled_from(["fock", "channel"]))
def test_any_circuit_gives_the_ideal_probabilities_up_to_gate_error(circuit, level, method):
    circuit = tilted(circuit)
    given_form = measured(circuit)
    if level is not None:
        given_form = transpile(given_form, LINE, optimization_level=level, seed_transpiler=0)
    assert distance(probabilities(LINE, given_form, method=method), ideal_probabilities(circuit)) < 0.05


@settings(max_examples=8)
@given(circuits(2, 2), circuits(2, 2), circuits(2, 2), st.booleans())
def test_dynamic_circuits_agree_with_aer(before, then, otherwise, resets):
    circuit = QuantumCircuit(2, 3).compose(tilted(before))
    circuit.measure(0, 2)
    if resets:
        circuit.reset(0)
    with circuit.if_test((2, 1)) as else_branch:
        circuit.compose(then, inplace=True)
    with else_branch:
        circuit.compose(otherwise, inplace=True)
    circuit.rx(1.0, [0, 1])
    circuit.measure([0, 1], [0, 1])
    aer = AerSimulator(shot_branching_enable=True)
    ideal = aer.run(transpile(circuit, aer, optimization_level=0), shots=8000, seed_simulator=0).result()
    assert distance(probabilities(BACKEND, circuit), frequencies(ideal.get_counts())) < 0.05


def test_a_result_says_how_it_was_found():
    circuit = ghz()
    circuit.metadata = {"tag": [1]}
    job = BACKEND.run(circuit, shots=100)
    circuit.metadata["tag"].append(2)
    result = job.result()
    experiment = result.to_dict()["results"][0]
    data = result.data(circuit)
    assert (result.success, result.job_id, result.backend_name) == (True, job.job_id(), "kpo")
    assert experiment["header"]["metadata"] == {"tag": [1]}
    assert data["method"] == experiment["metadata"]["method"] == "fock"
    assert 1e-4 < data["leakage"] < 1e-2
    assert 0 < data["truncation_error"] < data["leakage"]
    assert "standard_error" not in data
    assert "memory" not in data
    assert experiment["metadata"]["duration"] == BACKEND.compile(circuit).duration
    assert Result.from_dict(result.to_dict()).get_counts() == result.get_counts()
    assert set(marginal_counts(result, [0]).get_counts()) == {"0", "1"}
    again = BACKEND.run(circuit, shots=100, seed_simulator=experiment["seed_simulator"]).result()
    assert again.get_counts() == result.get_counts()


def test_a_sampled_result_has_a_standard_error_in_place_of_probabilities():
    backend = KPOBackend(Device.uniform(16, coupling="line"), **QUICK)
    data = backend.run(ghz(16), shots=25, seed_simulator=0, method="channel").result().data(0)
    assert data["method"] == "channel"
    assert "probabilities" not in data
    assert data["standard_error"] == pytest.approx(0.5 / math.sqrt(25), rel=0.1)


def test_a_schedule_is_played_with_the_noise_of_the_backend_that_runs_it():
    schedule = KPOBackend(num_qubits=2).compile(ghz())
    assert probabilities(LOSSY, schedule) == pytest.approx(probabilities(LOSSY, ghz()))
    assert probabilities(LOSSY, schedule)["01"] > 0.02
    with pytest.raises(KPOError, match="made for"):
        KPOBackend(Device.uniform(2, kerr_hz=5e6)).run(schedule)


@pytest.mark.parametrize(("key", "step"), [("readout_duration", "measure"), ("reset_duration", "reset")])
def test_a_schedule_is_refused_where_it_would_ignore_the_length_of_a_readout_or_reset(key, step):
    slow, circuit = KPOBackend(Device.uniform(2, bit_flip_time=30e-6, **{key: 10e-6})), QuantumCircuit(2, 2)
    getattr(circuit, step)(0, *[0] * (step == "measure"))
    circuit.measure(0, 1)
    with pytest.raises(KPOError, match=f"made for a {key} of .* but the device has 10 µs"):
        slow.run(KPOBackend(num_qubits=2).compile(circuit))
    assert probabilities(slow, slow.compile(circuit)) == pytest.approx(probabilities(slow, circuit))
    # Nothing waits for the last readouts.
    schedule = KPOBackend(num_qubits=2).compile(ghz())
    assert probabilities(slow, schedule) == pytest.approx(probabilities(slow, ghz()))


def test_a_small_run_calibrates_nothing_for_the_rest_of_the_device(no_calibration):
    others = tuple(Oscillator(mean_photons=2 + index / 100) for index in range(50))
    couplings = [(index, index + 1) for index in range(51)]
    backend = KPOBackend(Device((Oscillator(), Oscillator(), *others), couplings), **QUICK)
    assert (backend.num_qubits, backend.dt) == (52, 1e-12)
    assert "52 oscillator" in repr(copy.deepcopy(backend))
    assert probabilities(backend, ghz())["11"] > 0.49
    swept = QuantumCircuit(2)
    swept.cry(Parameter("a"), 0, 1)
    assert backend.estimator().run([(swept, "ZZ", [1.0])]).result()[0].data.evs > 0.98


def test_a_bad_circuit_in_a_batch_is_named_before_any_work(no_calibration):
    backend = KPOBackend(Device.uniform(2, mean_photons=3.21))
    bad = QuantumCircuit(1, name="spoilt")
    bad.rx(math.nan, 0)
    with pytest.raises(KPOError, match=r"^circuit 2 \('spoilt'\): rx has the value NaN"):
        backend.run([ghz(), ghz(), bad])
    with pytest.raises(KPOError, match=r"^pub 1: rx has the value NaN"):
        backend.sampler().run([ghz(), measured(bad)])
    with pytest.raises(KPOError, match=r"item 1 of the batch .*got str"):
        backend.run([ghz(), "ghz.qasm"])


def test_work_past_the_memory_limit_is_refused_at_once():
    with pytest.raises(ResourceError, match=r"^circuit 1 \('ghz'\): .* 20 interacting .* GB"):
        KPOBackend(num_qubits=20).run([ghz(), ghz(20)], representation="statevector")
    with pytest.raises(ResourceError, match="1,000,000,000 shots"):
        BACKEND.run([ghz()] * 100, shots=10**7)


@pytest.mark.parametrize(("method", "width", "shots"), [("channel", 24, 100_000), ("fock", 16, 10**6)])
def test_a_job_that_would_take_hours_says_so_before_it_starts(method, width, shots):
    circuit = QuantumCircuit(width)
    for first in range(width):
        circuit.rx(math.pi / 2, range(width))
        for second in range(first):
            circuit.rzz(math.pi / 2, second, first)
    backend = KPOBackend(Device.uniform(width, t1=20e-6), method=method, shots=shots, **QUICK)
    batch = [backend.compile(measured(circuit))]
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        with pytest.raises(RuntimeWarning, match=r"about [\d,.]+ hours"):
            backend.run(batch)
        backend.run(ghz(), shots=10).result()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shot": 5}, "unknown option 'shot'; did you mean 'shots'"),
        ({"seed": 5}, "use seed_simulator"),
        ({"noise_model": None}, "noise comes from the device"),
        ({"xyzzy": 1}, "the options here are shots, "),
        ({"shots": 0}, "shots must be at least 1"),
        ({"shots": 10.5}, "shots must be an integer"),
        ({"method": "statevector"}, "'fock', 'channel'"),
        ({"seed_simulator": -1}, "seed_simulator"),
        ({"memory": "yes"}, "memory"),
        ({"executor": 4}, "executor"),
        ({"levels": 7}, "levels"),
        ({"scheduling": "late"}, "'alap'"),
    ],
)
def test_bad_options_are_named_wherever_they_are_given(options, message):
    backend = KPOBackend(num_qubits=2)
    for enter in (
        lambda **o: backend.run(ghz(), **o),
        backend.set_options,
        lambda **o: KPOBackend(num_qubits=1, **o),
    ):
        with pytest.raises(KPOError, match=message):
            enter(**options)
    assert backend.options == KPOBackend(num_qubits=2).options


def test_options_become_defaults():
    backend = KPOBackend(num_qubits=2, shots=7, scheduling="asap", **QUICK)
    assert sum(backend.run(ghz(), shots=None).result().get_counts().values()) == 7
    assert backend.compile(ghz()) == KPOBackend(num_qubits=2).compile(ghz(), scheduling="asap")
    backend.options.shots = np.int64(9)
    assert backend.sampler().run([ghz()]).result()[0].data.meas.num_shots == 9
    backend.set_options(shots=None)
    assert backend.options.shots == 1024


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "num_qubits=3"),
        ({"device": 3}, "num_qubits=3"),
        ({"device": "lab.toml"}, "Device.load"),
        ({"device": Device.uniform(2), "num_qubits": 3}, "only one"),
        ({"num_qubits": 1, "pulses": "fast"}, "'sta'"),
        ({"num_qubits": 1, "durations": "short"}, "'best'"),
        ({"num_qubits": 1, "durations": "best", "pulses": PulseLibrary()}, "own durations"),
    ],
)
def test_a_backend_that_cannot_be_built_says_why(arguments, message):
    with pytest.raises(KPOError, match=message):
        KPOBackend(**arguments)


def test_parameter_binds_give_one_result_for_each_point_as_in_aer():
    angle, vector = Parameter("a"), ParameterVector("v", 2)
    circuit = QuantumCircuit(2)
    circuit.ry(2 * angle, 0)
    circuit.crx(vector[0] - vector[1], 0, 1)
    rows = np.array([[0.3, 1.0, 0.2], [1.2, -2.0, 0.9]])
    for binds in (
        {angle: rows[:, 0], vector: rows[:, 1:]},
        dict(zip(["a", "v[0]", "v[1]"], rows.T, strict=True)),
    ):
        result = BACKEND.run([measured(circuit), ghz()], parameter_binds=[binds, {}]).result()
        assert len(result.results) == 3
        for index, row in enumerate(rows):
            ideal = ideal_probabilities(circuit.assign_parameters(row))
            assert distance(result.data(index)["probabilities"], ideal) < 0.02


@pytest.mark.parametrize(
    ("binds", "message"),
    [
        ([{"a": [1], "b": [1]}] * 2, r"2 mapping\(s\) for 1 circuit"),
        ([{"a": [1, 2], "b": [1, 2, 3]}], "lists of 2 and of 3"),
        ([{"a": [1]}], "unbound parameter 'b'"),
        ([{"a": 1, "b": 1, "c": 1}], "'c', which is no parameter"),
        ([{"a": 1, "b": [1, math.nan]}], "'b' is NaN at point 1"),
        ([{"a": 1j, "b": 1}], "real numbers"),
        ([{"a": 1, "b": 0}], "b = 0|finite"),
        ([[1, 2]], "list of mappings"),
    ],
)
def test_bad_parameter_binds_are_named(binds, message):
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a") / Parameter("b"), 0)
    with pytest.raises(KPOError, match=message):
        BACKEND.run(circuit, parameter_binds=binds)


def test_transpile_uses_our_plugins_by_default():
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    for level in (1, 2, 3):
        assert transpile(circuit, BACKEND, optimization_level=level).count_ops() == {"rz": 2, "rzz": 1}
    assert sorted(LINE.coupling_map) == [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2)]


def test_the_target_follows_the_library():
    backend = KPOBackend(num_qubits=1)
    assert backend.target is backend.target
    assert backend.target["rx"][0,].duration == pytest.approx(1.0 / (math.tau * 10e6), abs=1e-12)
    twin = copy.deepcopy(backend)
    backend.library.add(PulseLibrary("adiabatic").reference("rx"))
    assert backend.target["rx"][0,].duration == pytest.approx(2.6 / (math.tau * 10e6), abs=1e-12)
    assert twin.target["rx"][0,].duration == pytest.approx(1.0 / (math.tau * 10e6), abs=1e-12)


def test_qubit_properties_are_the_flip_times_of_the_cat():
    device = Device.uniform(1, kerr_hz=13.4e6, mean_photons=2.6, t1=15.5e-6, thermal_population=0.08)
    properties = KPOBackend(device).qubit_properties(0)
    # Each photon lost or gained flips the phase.
    jumps = (1.08 * 2.6 + 0.08 * 3.6) / 15.5e-6
    assert (properties.t1, properties.t2) == pytest.approx((193e-6, 1 / (2 * jumps)), rel=0.01, abs=0)
    assert [each.t2 for each in BACKEND.target.qubit_properties] == [None] * 3


def test_copies_give_the_same_results_and_keep_their_own_options():
    with ThreadPoolExecutor(1) as executor:
        backend = KPOBackend(LOSSY.device, executor=executor, seed_simulator=3, **QUICK)
        counts = backend.run(transpile(ghz(), backend, seed_transpiler=0)).result().get_counts()
        twins = [copy.copy(backend), copy.deepcopy(backend), pickle.loads(pickle.dumps(backend))]
        assert [twin.options.executor for twin in twins] == [executor, executor, None]
        for twin in twins:
            assert twin.run(transpile(ghz(), twin, seed_transpiler=0)).result().get_counts() == counts
            twin.set_options(shots=1)
        assert (backend.options.shots, backend.options.executor) == (1024, executor)
        assert pickle.loads(pickle.dumps(backend.estimator(seed=4))).options == {"seed_simulator": 4}


@pytest.mark.slow
def test_best_durations_give_less_error_on_a_noisy_device():
    device = Device.uniform(1, t1=5e-6)
    errors = [
        1 - average_gate_fidelity(KPOBackend(device, durations=durations).kraus("rx", 0), RXGate(math.pi / 2))
        for durations in (None, "best")
    ]
    assert errors[1] < 0.9 * errors[0]


def test_an_unknown_default_is_the_attribute_error_of_any_backend():
    with pytest.raises(AttributeError, match="unknown option 'nonsense'"):
        KPOBackend(num_qubits=1).set_options(nonsense=1)


@pytest.mark.parametrize(
    ("options", "field"), [({}, "probabilities"), ({"representation": "trajectories"}, "standard_error")]
)
def test_marginal_counts_leave_nothing_stale(options, field):
    result = LOSSY.run(ghz(), **options).result()
    marginal = marginal_counts(pickle.loads(pickle.dumps(result)), [0])
    assert set(marginal.get_counts()) == {"0", "1"}
    assert field in result.data(0) and "leakage" in marginal.data(0)
    assert field not in {**marginal.data(0), **marginal.results[0].metadata}


@pytest.mark.parametrize("method", ["automatic", "fock", "channel"])
@pytest.mark.parametrize("options", [{"levels": 96}, {"levels": 40, "fock_cutoff": 256}])
def test_levels_whose_solves_would_not_fit_in_memory_are_refused_at_once(method, options):
    with pytest.raises(ResourceError, match=r"levels needs .* GB"):
        LOSSY.run(ghz(), method=method, **options)


def test_a_wait_that_would_not_fit_in_memory_is_refused_too():
    with pytest.raises(ResourceError, match=r"96 levels needs .* GB"):
        LOSSY.simulate(ghz(1), levels=96)


def test_the_sampler_keeps_bits_outside_the_registers():
    circuit = QuantumCircuit([Qubit(), Qubit()], [Clbit()], ClassicalRegister(1, "c"))
    circuit.x(0)
    circuit.measure([0, 1], [0, 1])
    data = BACKEND.sampler().run([circuit], shots=5).result()[0].data
    assert (data.loose_bits.get_counts(), data.c.get_counts()) == ({"1": 5}, {"0": 5})
