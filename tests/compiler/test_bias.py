"""With a native CX the compiler keeps the unitary, and gives no qubit an Rx that it did not have."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import (
    DiagonalGate,
    MCPhaseGate,
    PauliEvolutionGate,
    PermutationGate,
    RZGate,
    RZZGate,
    UnitaryGate,
    ZGate,
)
from qiskit.quantum_info import Operator, Pauli

from kpo_backend import Device, KPOBackend
from kpo_backend.compiler.compile import Sweep
from kpo_backend.errors import ResourceError
from kpo_backend.provider.options import COMPILE_DEFAULTS
from tests.compiler.ideal import TimedLibrary, assert_plays, compiled, ideal_distribution, length, plays
from tests.compiler.strategies import angles, circuits, couplings

ON_PAIRS = ["cx", "cx", "cx", "x", "y", "swap", "rz", "t", "rzz", "cz", "cp", "crz", "cy", "iswap", "dcx"]
KEEPING = [*ON_PAIRS, "ccz"]
PHASES = np.exp(1j * np.random.default_rng(0).uniform(-3, 3, 16))
WIDE = {
    "mcp": MCPhaseGate(0.7, 3),
    "open mcz": ZGate().control(3, ctrl_state=2, annotated=False),
    "annotated mcz": ZGate().control(3, annotated=True),
    "mcrz": RZGate(1.1).control(3, annotated=False),
    "ccrzz": RZZGate(0.4).control(2, annotated=False),
    "diagonal": DiagonalGate(list(PHASES)),
    "diagonal unitary": UnitaryGate(np.diag(PHASES)),
    "moving unitary": UnitaryGate(np.diag(PHASES[:4])[[2, 1, 0, 3]]),
    "evolution": PauliEvolutionGate(Pauli("ZZZZ"), 0.3),
    "permutation": PermutationGate([2, 0, 3, 1]),
}


def native(circuit, coupling="full", **options):
    return compiled(circuit, coupling, native_cx=True, transpile=True, **options)


def gates(schedule):
    return [play.pulse.gate for play in plays(schedule)]


def turned(schedule):
    return {play.oscillators[0] for play in plays(schedule) if play.pulse.gate == "rx"}


def circuit_of(width, *steps):
    circuit = QuantumCircuit(width)
    for name, *arguments in steps:
        getattr(circuit, name)(*arguments)
    return circuit


@settings(max_examples=40)
@given(circuits(KEEPING), couplings)
def test_flips_swaps_and_diagonal_gates_need_no_rx(circuit, coupling):
    schedule = native(circuit, coupling)
    assert not turned(schedule)
    assert_plays(schedule, circuit)


@pytest.mark.slow
@given(circuits(), couplings, st.booleans())
def test_any_circuit_keeps_its_unitary(circuit, coupling, any_rx):
    assert_plays(native(circuit, coupling, any_rx=any_rx), circuit, atol=1e-7)


@pytest.mark.slow
@given(circuits([*KEEPING, "h", "rx"], collapsing=True), couplings)
def test_dropped_phases_change_no_outcome(circuit, coupling):
    found = ideal_distribution(native(circuit, coupling))
    expected = ideal_distribution(compiled(circuit, keep_phases=True))
    for bits in {*found, *expected}:
        assert found.get(bits, 0) == pytest.approx(expected.get(bits, 0), abs=1e-7)


@given(
    st.lists(
        st.tuples(st.sampled_from(["rzz", "rx", "rz", "cx", "x"]), angles, st.integers(0, 2)), max_size=24
    )
)
def test_no_rewriting_gives_a_qubit_its_first_rx(steps):
    circuit = QuantumCircuit(3)
    for name, angle, qubit in steps:
        wires = {"rzz": [qubit, (qubit + 1) % 3], "cx": [qubit % 2, 2], "rx": [2]}.get(name, [qubit])
        getattr(circuit, name)(*[angle] * name.startswith("r"), *wires)
    schedule = native(circuit)
    assert turned(schedule) <= {2}
    assert_plays(schedule, circuit, atol=1e-7)


@pytest.mark.parametrize("coupling", ["full", "line"])
@pytest.mark.parametrize("name", WIDE)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_wide_gates_need_no_rx(name, coupling):
    circuit = QuantumCircuit(4)
    circuit.append(WIDE[name], [2, 0, 3, 1][: WIDE[name].num_qubits])
    schedule = native(circuit, coupling)
    assert not turned(schedule)
    assert_plays(schedule, circuit)


@pytest.mark.parametrize("name", ["ccx", "mcx"])
def test_controls_get_no_rx(name):
    circuit = circuit_of(4, ("ccx", 0, 1, 3) if name == "ccx" else ("mcx", [0, 1, 2], 3))
    boxed = QuantumCircuit(4)
    boxed.append(circuit.to_gate(), range(4))
    assert turned(native(boxed)) == {3}
    assert_plays(native(boxed), circuit)


def test_a_wide_controlled_phase_keeps_the_bias_or_is_refused():
    assert not turned(native(circuit_of(11, ("mcp", 0.3, list(range(10)), 10))))
    with pytest.raises(ResourceError, match=r"17 qubits.*native_cx=False"):
        native(circuit_of(17, ("mcp", 0.3, list(range(16)), 16)))


def test_an_unbound_controlled_phase_needs_no_rx():
    circuit = circuit_of(4, ("mcp", Parameter("a"), [3, 0, 1], 2), ("cx", 0, 3))
    options = COMPILE_DEFAULTS | {"native_cx": True}
    sweep = Sweep(
        circuit, np.array([[0.3], [4.0]]), Device.uniform(4, coupling="line"), TimedLibrary(), options
    )
    for value, schedule in zip([0.3, 4.0], sweep.schedules(), strict=True):
        assert not turned(schedule)
        assert_plays(schedule, circuit.assign_parameters([value]), up_to_phase=True)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([("cx", 0, 1), ("cx", 1, 2), ("cx", 1, 2), ("cx", 0, 1)], []),
        ([("cx", 0, 1), ("rz", 0.3, 1), ("cx", 0, 1)], ["rzz"]),
        ([("swap", 0, 1)], []),
        ([("cx", 0, 1), ("cx", 1, 0)], ["cx"]),
        ([("t", 0), ("x", 0), ("cx", 0, 1), ("t", 0)], ["cx"]),
    ],
)
def test_what_cancels_is_not_played(steps, expected):
    circuit = circuit_of(3, *steps)
    assert gates(native(circuit)) == expected
    assert_plays(native(circuit), circuit)


def test_a_control_s_rz_is_played_while_it_would_wait():
    circuit = circuit_of(2, ("rx", 1.0, 1), ("cx", 0, 1), ("rz", 0.3, 0))
    assert length(native(circuit)) == 2.0


def test_routing_inside_control_flow_needs_no_rx():
    circuit = QuantumCircuit(3, 3)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        for pair in [(0, 1), (1, 2), (2, 0)]:
            circuit.cx(*pair)
    circuit.measure(range(3), range(3))
    schedule = native(circuit, "line")
    assert set(gates(schedule)) == {"cx"}
    assert ideal_distribution(schedule) == pytest.approx({0b110: 1})


LINE = KPOBackend(Device.uniform(4, coupling="line"), native_cx=True)


@settings(max_examples=30)
@given(circuits(ON_PAIRS), st.integers(0, 3))
def test_qiskit_s_transpile_keeps_the_bias(circuit, level):
    result = transpile(circuit, LINE, optimization_level=level, seed_transpiler=0)
    assert "barrier" not in result.count_ops()
    turns = [float(item.params[0]) for item in result.data if item.name == "rx"]
    assert all(abs(math.remainder(turn, math.pi)) < 1e-9 for turn in turns)
    wide = QuantumCircuit(4).compose(circuit, range(circuit.num_qubits))
    # Qiskit's own passes drop what changes the fidelity by less than 1e-9.
    assert Operator.from_circuit(result).equiv(Operator(wide), atol=1e-4)
