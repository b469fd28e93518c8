import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, RealAmplitudes, real_amplitudes
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, BasePrimitiveJob, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_algorithms import QAOA, VQE
from qiskit_algorithms.optimizers import COBYLA, SLSQP

from kpo_backend import Device, KPOBackend, KPOError, ResourceError
from kpo_backend.compiler import compile as compiler
from kpo_backend.provider.estimator import pauli_terms, shared_bases
from tests.provider.support import (
    BACKEND,
    LINE,
    QUICK,
    angles,
    circuits,
    distance,
    frequencies,
    ghz,
    ideal_probabilities,
    measured,
    probabilities,
    tilted,
)

A, B = ParameterVector("p", 2)
HAMILTONIAN = SparsePauliOp(["II", "IZ", "ZI", "ZZ", "XX"], [-1.05, 0.4, -0.4, -0.01, 0.18])


def estimate(pub, backend=BACKEND, **options):
    return backend.estimator(**options).run([pub]).result()[0]


def ideal_values(pub):
    return StatevectorEstimator().run([pub]).result()[0].data.evs


def entangler():
    circuit = QuantumCircuit(2, metadata={"tag": 1})
    circuit.ry(A, 0)
    circuit.cx(0, 1)
    circuit.rz(B, 1)
    return circuit


@settings(max_examples=20)
@given(
    circuits(values=st.sampled_from([A, B, -2 * A, A + B, A * B / 100, 0.7])),
    st.lists(st.text("IXYZ", min_size=3, max_size=3), min_size=1, max_size=3),
    st.tuples(angles, angles),
    st.sampled_from([BACKEND, LINE]),
)
def test_the_estimator_agrees_with_the_statevector_up_to_gate_error(circuit, labels, point, backend):
    pub = tilted(circuit), labels, point[: circuit.num_parameters]
    np.testing.assert_allclose(estimate(pub, backend).data.evs, ideal_values(pub), atol=0.08)


@pytest.mark.parametrize(
    ("observables", "shape"),
    [("XX", ()), ("XY", (3,)), (["ZZ", "XX", "YX"], (3,)), ([["ZI"], [HAMILTONIAN]], (3,)), ("II", (2, 1))],
)
def test_observables_and_points_broadcast_as_in_qiskit(observables, shape):
    pub = entangler(), observables, np.random.default_rng(0).uniform(-3, 3, (*shape, 2))
    result, ideal = estimate(pub), ideal_values(pub)
    assert result.data.evs.shape == result.data.stds.shape == result.data.shape == ideal.shape
    np.testing.assert_allclose(result.data.evs, ideal, atol=0.03)
    assert not result.data.stds.any()
    assert (result.metadata["shots"], result.metadata["circuit_metadata"]) == (None, {"tag": 1})


def test_precision_0_is_the_limit_of_the_counts_with_every_error_in_it():
    backend = KPOBackend(Device.uniform(2, t1=10e-6, readout_error=(0.02, 0.05)), **QUICK)
    native = QuantumCircuit(2)
    native.rx(1.0, [0, 1])
    native.rzz(1.0, 0, 1)
    turned = native.copy()
    turned.rx(math.pi / 2, 1)
    turned.add_register(ClassicalRegister(2))
    turned.measure([0, 1], [0, 1])
    chances = probabilities(backend, turned, scheduling="asap")
    expected = sum(p * (-1) ** key.count("1") for key, p in chances.items())
    values = [float(estimate((native, "YZ"), backend, seed=seed).data.evs) for seed in (1, 2)]
    assert values[0] == values[1] == pytest.approx(expected, abs=1e-9)
    assert abs(values[0] - ideal_values((native, "YZ"))) > 0.02


def test_a_precision_gives_shot_noise_of_the_size_that_it_reports():
    # ZI and IZ always agree here, so treating the terms as independent would understate the error.
    pub = entangler(), SparsePauliOp(["ZI", "IZ", "XX"]), np.full((120, 2), 1.2)
    result = estimate(pub, default_precision=0.05, seed=0)
    exact = estimate((*pub[:2], [1.2, 1.2])).data.evs
    assert result.metadata["shots"] == 400
    assert result.data.evs.std() == pytest.approx(result.data.stds.mean(), rel=0.15)
    assert result.data.evs.mean() == pytest.approx(exact, abs=0.03)
    assert estimate((*pub[:2], [1.2, 1.2], 1e-6)).data.evs == exact


def test_a_circuit_too_wide_for_exact_values_has_a_standard_error_or_is_refused():
    backend = KPOBackend(Device.uniform(16, coupling="line", t1=5e-6), method="channel", shots=25, **QUICK)
    pub = ghz(16).remove_final_measurements(False), "X" * 16
    result = estimate(pub, backend, seed=0)
    assert 0.01 < result.data.stds < 0.2
    assert (result.metadata["methods"], result.metadata["shots"]) == (["channel"], 25)
    with pytest.raises(ResourceError, match="can only be sampled"):
        estimate(pub, backend, default_precision=1e-4)


@pytest.mark.parametrize("readout_duration", [0, 1e-7])
def test_a_value_does_not_depend_on_the_other_observables(readout_duration):
    device = Device.uniform(3, t1=2e-5, coupling="line", readout_duration=readout_duration)
    backend, circuit = KPOBackend(device, method="channel", **QUICK), QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, [2, 1])
    circuit.ry(1.0, [0, 1, 2])
    labels = ["ZIZ", "IYI", "XXX", "IIX", "YIY"]
    together = estimate((circuit, labels), backend).data.evs
    alone = [float(estimate((circuit, each), backend).data.evs) for each in labels]
    assert together == pytest.approx(alone, abs=1e-9)


@pytest.mark.slow
def test_the_ends_of_a_long_line_are_as_correlated_beside_any_observable():
    backend, circuit = (
        KPOBackend(Device.uniform(40, coupling="line")),
        ghz(40).remove_final_measurements(False),
    )
    ends = "Z" + "I" * 38 + "Z"
    alone, beside = (estimate((circuit, each), backend).data.evs[0] for each in ([ends], [ends, "X" * 40]))
    assert alone == pytest.approx(beside, abs=1e-6)
    assert alone > 0.93


def test_an_observable_of_a_transpiled_circuit_is_on_its_oscillators():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    native = transpile(circuit, LINE, initial_layout=[2])
    assert estimate((native, ["IZII", "IIIZ"]), LINE).data.evs == pytest.approx([-1, 1])


def test_a_pub_is_transpiled_once_for_all_points_and_bases(monkeypatch):
    calls = []
    transpile_program = compiler.transpile_program

    def counted(*arguments, **options):
        calls.append(arguments)
        return transpile_program(*arguments, **options)

    monkeypatch.setattr(compiler, "transpile_program", counted)
    points = np.linspace(0, 1, 8).reshape(4, 2)
    estimate((entangler(), SparsePauliOp(["XX", "YY", "ZZ"]), points))
    BACKEND.sampler().run([(measured(entangler()), points)]).result()
    assert len(calls) == 2


def test_a_transpiled_circuit_takes_observables_in_its_layout():
    placed = transpile(entangler(), LINE, initial_layout=[3, 1], seed_transpiler=0)
    pub = placed, HAMILTONIAN.apply_layout(placed.layout), [0.8, 0.3]
    ideal = ideal_values((entangler(), HAMILTONIAN, [0.8, 0.3]))
    assert estimate(pub, LINE, transpile=False).data.evs == pytest.approx(ideal, abs=0.02)
    stock = BackendEstimatorV2(backend=LINE, options={"seed_simulator": 0}).run([pub]).result()[0]
    assert stock.data.evs == pytest.approx(ideal, abs=0.04)
    with pytest.raises(KPOError, match="'ry' is not native"):
        estimate((entangler(), "ZZ", [1, 2]), transpile=False)


@pytest.mark.parametrize(
    "gate", [PauliEvolutionGate(SparsePauliOp("XY"), A), HamiltonianGate(SparsePauliOp("XY").to_matrix(), A)]
)
def test_gates_that_are_built_from_their_parameter_can_be_swept(gate):
    circuit = QuantumCircuit(2)
    circuit.append(gate, [0, 1])
    values = estimate((circuit, "IZ", [[0.2], [1.0]])).data.evs
    np.testing.assert_allclose(values, np.cos([0.4, 2.0]), atol=0.02)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")
def test_circuits_that_build_themselves_can_be_swept():
    ansatz, point = RealAmplitudes(2, reps=1), [1.0, 2.0, 3.0, 4.0]
    assert estimate((ansatz, "XZ", point)).data.evs == pytest.approx(
        ideal_values((ansatz, "XZ", point)), abs=0.03
    )
    ideal = ideal_probabilities(ansatz.assign_parameters(point))
    ansatz.measure_all()
    bits = BACKEND.sampler(seed=0).run([(ansatz, point)], shots=4000).result()[0].data.meas
    assert distance(frequencies(bits.get_counts()), ideal) < 0.03


def test_a_swept_delay_shows_the_phase_flip_rate():
    backend = KPOBackend(Device.uniform(1, t1=20e-6), **QUICK)
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(Parameter("t"), 0, "us")
    start, end = estimate((circuit, "X", [[0], [2.5]]), backend).data.evs
    assert end / start == pytest.approx(math.exp(-2 * 4 * 2.5 / 20), rel=0.01)


def test_a_sweep_reaches_into_control_flow():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.ry(A, 1)
    values = estimate((circuit, "ZI", [[0.0], [2.0]])).data.evs
    np.testing.assert_allclose(values, (1 + np.cos([0.0, 2.0])) / 2, atol=0.01)


def test_projectors_expand_into_paulis():
    state = Statevector(tilted(entangler().assign_parameters([0.4, 1.1])))
    for label in ("0+", "-r", "l1"):
        terms = [
            ("".join(a for _, a in t), [q for q, _ in t], w) for t, w in pauli_terms({label: 2.0}).items()
        ]
        expected = 2 * abs(Statevector.from_label(label).inner(state)) ** 2
        assert state.expectation_value(SparsePauliOp.from_sparse_list(terms, 2)) == pytest.approx(expected)


def test_terms_that_agree_on_every_qubit_share_a_basis():
    assert len(shared_bases(pauli_terms(dict.fromkeys(["ZZI", "IZZ", "III", "XII", "IXX", "ZII"], 1.0)))) == 2


def test_the_sampler_takes_sweeps_and_shots_for_each_pub():
    points = np.array([[[0.5, 0.0]], [[2.5, 1.0]]])
    job = BACKEND.sampler(seed=0).run([(measured(entangler()), points), (ghz(), None, 7)], shots=2000)
    swept, fixed = job.result()
    assert isinstance(job, BasePrimitiveJob)
    assert job.done()
    assert (swept.data.meas.shape, swept.data.meas.num_shots, fixed.data.meas.num_shots) == ((2, 1), 2000, 7)
    assert swept.metadata["leakage"].shape == (2, 1)
    assert fixed.metadata["method"] == "fock"
    for index in np.ndindex(2, 1):
        ideal = ideal_probabilities(entangler().assign_parameters(points[index]))
        assert distance(frequencies(swept.data.meas.get_counts(index)), ideal) < 0.03


def test_the_sampler_repeats_for_a_seed_with_independent_points():
    def shots():
        results = BACKEND.sampler(seed=2).run([(measured(entangler()), np.ones((2, 2)))] * 2).result()
        return [tuple(result.data.meas.get_bitstrings(index)) for result in results for index in range(2)]

    assert shots() == shots()
    assert len(set(shots())) == 4


def test_the_sampler_serves_odd_registers():
    whole = ClassicalRegister(3, "whole")
    circuit = QuantumCircuit(QuantumRegister(1), ClassicalRegister(0, "none"), whole)
    circuit.add_register(ClassicalRegister(name="alias", bits=[whole[2], whole[0]]))
    circuit.x(0)
    circuit.measure(0, 2)
    data = BACKEND.sampler().run([circuit], shots=3).result()[0].data
    assert (data.whole.get_counts(), data.alias.get_counts(), data.none.num_bits) == (
        {"100": 3},
        {"01": 3},
        0,
    )
    with pytest.warns(UserWarning, match="no classical bits"):
        assert not len(BACKEND.sampler().run([QuantumCircuit(1)]).result()[0].data)
    with pytest.raises(KPOError, match="register named 'shape'"):
        BACKEND.sampler().run([QuantumCircuit(QuantumRegister(1), ClassicalRegister(1, "shape"))])


@pytest.mark.parametrize(
    ("pubs", "message"),
    [
        (entangler(), "list of pubs"),
        ([(BACKEND.compile(ghz()), "ZZ")], "give a schedule to backend.run"),
        ([(entangler(), "Z", [1, 2])], "pub 0: .*number of qubits"),
        ([(entangler(), "ZZ", [1, math.nan])], r"'p\[1\]' is NaN"),
        ([(entangler(), "ZZ", {"x": 1, "y": 2})], "pub 0: "),
        ([(entangler(), "ZZ", [1, 2], math.nan)], "precision"),
        ([(entangler(), SparsePauliOp("ZZ", 1j), [1, 2])], "Hermitian"),
    ],
)
def test_bad_pubs_are_named(pubs, message):
    with pytest.raises(KPOError, match=message):
        BACKEND.estimator().run(pubs)


def test_the_stock_sampler_works():
    pub = transpile(measured(entangler()), BACKEND, seed_transpiler=0), [[0.5, 0.0], [2.5, 1.0]]
    bits = BackendSamplerV2(backend=BACKEND, options={"seed_simulator": 0}).run([pub]).result()[0].data.meas
    for index, point in enumerate(pub[1]):
        ideal = ideal_probabilities(entangler().assign_parameters(point))
        assert distance(frequencies(bits.get_counts(index)), ideal) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [COBYLA(maxiter=100), SLSQP(maxiter=30)], ids=["COBYLA", "SLSQP"])
def test_vqe_converges(optimizer):
    # SLSQP takes differences over 1e-8, which fail if the value is not a smooth function of the angles.
    estimator = KPOBackend(num_qubits=2).estimator()
    vqe = VQE(estimator, real_amplitudes(2, reps=1), optimizer, initial_point=[0.3, 0.6, 0.9, 1.2])
    lowest = np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0]
    assert vqe.compute_minimum_eigenvalue(HAMILTONIAN).eigenvalue == pytest.approx(lowest, abs=0.01)


@pytest.mark.slow
def test_qaoa_finds_the_cut():
    cost = SparsePauliOp(["ZZI", "IZZ"])
    qaoa = QAOA(BACKEND.sampler(seed=0), COBYLA(maxiter=30), initial_point=[-0.3, 0.3])
    result = qaoa.compute_minimum_eigenvalue(cost)
    assert result.best_measurement["bitstring"] in ("010", "101")
    assert result.eigenvalue < -1.15


def test_a_value_is_independent_of_other_pubs_and_after_transpiling_of_other_observables():
    def ends(circuit, *pubs):
        return LINE.estimator().run([(circuit, each) for each in pubs]).result()[0].data.evs[0]

    circuit = ghz(4).remove_final_measurements(inplace=False)
    assert ends(circuit, ["ZIIZ"], ["XXXX"]) == pytest.approx(ends(circuit, ["ZIIZ"]), abs=1e-12)
    native = transpile(circuit, LINE, initial_layout=[0, 1, 2, 3], seed_transpiler=1)
    for other in ("XXXX", "ZZZZ", "IYXI"):
        assert ends(native, ["ZIIZ", other]) == pytest.approx(ends(native, ["ZIIZ"]), abs=1e-4)
