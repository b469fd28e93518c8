import math
import sys
from operator import itemgetter

import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from kpo_backend import Device, Electronics, KPOBackend, KPOError, PulseLibrary, memory_experiment
from kpo_backend.qec.tables import INTO_Z, OUT_OF_Z, GatePlayer
from tests.qec.support import bit_flips, channels, lossy, oscillator

UNITARIES = [
    name for name, gate in stim.gate_data().items() if gate.is_unitary and not gate.takes_pauli_targets
]


def phase_flips(kt, kappa=1e-3):
    return (1 - math.exp(-2 * 4 * kappa * kt)) / 2


def pulses_of(gate):
    return [item.pulse.gate for item in gate.schedule.instructions if hasattr(item, "pulse")]


@pytest.mark.parametrize("native_cx", [pytest.param(False, marks=pytest.mark.slow), True])
def test_every_gate_is_played_as_stims_tableau_in_both_directions(native_cx):
    player = GatePlayer(Device.uniform(2), PulseLibrary(), native_cx)
    for name in UNITARIES:
        tableau = stim.Tableau.from_named_gate(name)
        for qubits in [(0, 1), (1, 0)] if len(tableau) == 2 else [(1,)]:
            gate, played = player.gate(name, qubits), QuantumCircuit(len(tableau))
            for row in gate.schedule.table():
                places = [gate.order.index(each) for each in row["qubits"]]
                getattr(played, row["gate"])(*[row["angle"]] * (row["angle"] is not None), *places)
            assert Operator(played).equiv(tableau.to_unitary_matrix(endian="little"), atol=1e-6), name


def test_gates_that_keep_the_bias_play_no_rx_and_a_basis_costs_the_fewest_pulses():
    player = GatePlayer(Device.uniform(2), PulseLibrary(), True)
    for name in ("CX", "CY", "CZ", "SWAP", "CXSWAP", "SQRT_ZZ", "X", "Y", "Z", "S", "S_DAG"):
        assert "rx" not in pulses_of(player.gate(name, (0, 1)[: len(stim.Tableau.from_named_gate(name))]))
    assert pulses_of(player.gate("CX", (1, 0))) == ["cx"]
    for basis, pulses in {"X": ["rz", "rx"], "Y": ["rx"], "Z": []}.items():
        into, out = (stim.Tableau.from_named_gate(each[basis]) for each in (INTO_Z, OUT_OF_Z))
        assert into(stim.PauliString(basis)) == stim.PauliString("Z") and out == into.inverse()
        assert pulses_of(player.gate(INTO_Z[basis], (0,))) == pulses
        assert pulses_of(player.gate(OUT_OF_Z[basis], (0,))) == pulses[::-1]


@pytest.mark.parametrize(
    "task",
    [
        "repetition_code:memory",
        "surface_code:rotated_memory_x",
        "surface_code:unrotated_memory_z",
        "color_code:memory_xyz",
    ],
)
@pytest.mark.slow
def test_a_generated_circuit_keeps_all_that_it_had(task):
    circuit = stim.Circuit.generated(task, distance=3, rounds=1000)
    noisy = lossy(circuit.num_qubits, readout_error=0.01).noisy_stim(circuit)
    assert noisy.without_noise().flattened() == circuit.flattened()
    assert len(noisy) < len(noisy.flattened()) / 3
    assert noisy.detector_error_model(approximate_disjoint_errors=True).num_errors > noisy.num_detectors


LINES = [
    "H 0",
    "S 1 1",
    "X 2",
    "CZ 0 1 1 2",
    "CX 2 0",
    "TICK",
    "M !0",
    "MRX 1",
    "RY 2 0",
    "MY[late] 2",
    "MPAD 1",
]


@pytest.mark.slow
@settings(max_examples=15)
@given(st.lists(st.sampled_from(LINES), max_size=8), st.lists(st.sampled_from(LINES), min_size=1, max_size=4))
def test_any_circuit_comes_back_whole_and_a_loop_has_the_noise_of_its_flattened_form(start, body):
    backend, (start, body) = lossy(3, readout_duration=1e-8), ("\n".join(each) for each in (start, body))
    circuit = stim.Circuit(f"{start}\nREPEAT[loop] 7 {{\n{body}\n}}")
    noisy = backend.noisy_stim(circuit)
    assert noisy.without_noise().flattened() == circuit.flattened()
    found, expected = (channels(each) for each in (noisy, backend.noisy_stim(circuit.flattened())))
    for (qubits, chances), (same_qubits, unrolled) in zip(
        sorted(found, key=itemgetter(0)), sorted(expected, key=itemgetter(0)), strict=True
    ):
        assert (qubits, chances) == (same_qubits, pytest.approx(unrolled, rel=2e-3))


def test_a_qubit_waits_for_the_slowest_in_its_tick_and_for_its_partner():
    found = channels(lossy(5).noisy_stim(stim.Circuit("I 4\nSQRT_X 0\nS 1\nTICK\nS 0\nSQRT_ZZ 0 1")))
    assert [qubits for qubits, _ in found] == [(0,), (1,), (0,), (1,), (0, 1), (4,)]
    for index, kt in {3: 1.0, 5: 1.7}.items():
        assert found[index][1]["Z"] == pytest.approx(phase_flips(kt), rel=1e-3)


def test_noise_comes_between_two_gates_of_one_instruction_on_one_qubit():
    noisy = lossy().noisy_stim(stim.Circuit("S 0 0"))
    assert [item.name for item in noisy] == ["S", "PAULI_CHANNEL_1"] * 2


def test_readout_and_reset_take_their_time_in_whole_samples():
    fields = {"readout_error": (0.01, 0.03), "readout_duration": 99.5e-9, "reset_duration": 50e-9}
    backend = lossy(2, electronics=Electronics(sample_rate_hz=1e9), **fields)
    noisy = backend.noisy_stim(stim.Circuit("I 1\nMR 0"))
    assert noisy[1] == stim.CircuitInstruction("MR", [0], [0.01])
    ((qubits, chances),) = channels(noisy)
    assert qubits == (1,) and chances["Z"] == pytest.approx(phase_flips(math.tau * 1.5), rel=1e-4)


@pytest.mark.parametrize(("basis", "low", "high"), [("Z", 0, 0), ("Y", 2e-3, 4e-3), ("X", 6e-3, 8e-3)])
def test_preparing_and_reading_in_a_basis_costs_its_pulses(basis, low, high):
    noisy = lossy().noisy_stim(stim.Circuit(f"R{basis} 0\nM{basis} 0\nDETECTOR rec[-1]"))
    model = noisy.detector_error_model(approximate_disjoint_errors=True)
    assert low <= sum(item.args_copy()[0] for item in model if item.type == "error") <= high


def test_a_qubit_that_is_read_in_x_waits_in_a_well_where_loss_cannot_flip_its_reading():
    def second_reading_differs(duration):
        circuit = stim.Circuit("MX 0 0\nDETECTOR rec[-1] rec[-2]")
        noisy = lossy(readout_duration=duration).noisy_stim(circuit)
        return noisy.detector_error_model(approximate_disjoint_errors=True)[0].args_copy()[0]

    # Only what the pulse before has leaked can tunnel meanwhile.
    assert second_reading_differs(1e-6) == pytest.approx(second_reading_differs(0.0), rel=0.04)


@pytest.mark.slow
def test_each_qubit_of_an_unequal_pair_gets_its_own_noise_in_either_order():
    backend = KPOBackend(Device((oscillator(1e-3), oscillator(4e-3)), ((0, 1),)))
    for text, rates in (("SQRT_ZZ 0 1", (1e-3, 4e-3)), ("SQRT_ZZ 1 0", (4e-3, 1e-3))):
        ((_, chances),) = channels(backend.noisy_stim(stim.Circuit(text)))
        assert chances["ZI"] / chances["IZ"] == pytest.approx(rates[0] / rates[1], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("pair", ["0 1", "1 0"])
def test_the_native_cx_has_the_first_order_phase_flips_and_at_most_its_leak_as_bit_flips(pair):
    backend = lossy(2, native_cx=True)
    ((_, chances),) = channels(backend.noisy_stim(stim.Circuit(f"CX {pair}")))
    assert [chances[label] for label in ("ZI", "IZ", "ZZ")] == pytest.approx([4e-3, 2e-3, 2e-3], rel=0.06)
    leak = backend.library.reference("cx").infidelity
    assert 0.1 * leak < bit_flips(chances, 0) + bit_flips(chances, 1) < 2 * leak


def test_the_built_cx_turns_lost_photons_into_bit_flips_of_its_target():
    ((_, chances),) = channels(lossy(2).noisy_stim(stim.Circuit("CX 1 0")))
    assert bit_flips(chances, 1) > 10 * bit_flips(chances, 0) and bit_flips(chances, 1) > 4e-3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("REPEAT 2 {\nCZ 0 1 0 2\n}", "CZ 0 2 acts on oscillators 0 and 2, which are not coupled"),
        ("H 3", "needs oscillator 3, but the device has only 3"),
        ("X_ERROR(0.1) 0", "X_ERROR carries noise"),
        ("HERALDED_ERASE(0) 0", "HERALDED_ERASE carries noise"),
        ("M(0.1) 0", "M carries noise"),
        ("MPAD(0.1) 0", "MPAD carries noise"),
        ("MPP X0*X2", "which their couplings do not join"),
        ("MPP X0*Z0", "not Hermitian"),
        ("TICK[wait=soon]", "a TICK's wait"),
    ],
)
def test_what_cannot_be_played_is_refused_by_name(text, message):
    with pytest.raises(KPOError, match=message):
        lossy(3, coupling="line").noisy_stim(stim.Circuit(text))


def test_text_is_no_circuit_and_an_empty_circuit_stays_empty():
    with pytest.raises(KPOError, match=r"must be a stim\.Circuit, got str"):
        lossy().noisy_stim("H 0")
    assert lossy().noisy_stim(stim.Circuit()) == stim.Circuit()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymatching", None)
    for call in (lambda: lossy().noisy_stim(stim.Circuit()), lambda: memory_experiment(lossy())):
        with pytest.raises(
            KPOError, match=r"needs pymatching; install the extra with pip install '\.\[qec\]'"
        ):
            call()
