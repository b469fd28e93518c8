"""Random dynamic circuits, by every way of simulating them, against ideal gates applied by Qiskit."""

import math
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator

from kpo_backend.model.device import Device
from tests.simulation.support import HALF, compiled, frequencies, run, worst_difference

WIDTH = 3
MISREAD = (0.05, 0.25)


def add_random_steps(circuit, rng, count, branches):
    for kind in rng.choice(["rx", "rz", "rzz", "x", "x", "measure", "reset", *["if"] * branches], count):
        qubit, other, clbit = *rng.permutation(WIDTH)[:2].tolist(), int(rng.integers(WIDTH))
        if kind == "if":
            with circuit.if_test((clbit, int(rng.integers(2)))) as otherwise:
                add_random_steps(circuit, rng, 3, 0)
            with otherwise:
                add_random_steps(circuit, rng, 2, 0)
        elif kind in ("rx", "rz", "rzz"):
            angle = HALF if kind == "rx" else rng.choice([-HALF, HALF])
            getattr(circuit, kind)(angle, *[qubit, other][: 1 + (kind == "rzz")])
        else:
            getattr(circuit, kind)(*[qubit, clbit][: 1 + (kind == "measure")])


def random_dynamic_circuit(seed):
    """Every other one has branches. Flips follow the last measurements, which may share a bit."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(WIDTH, WIDTH)
    circuit.rx(HALF, int(rng.integers(WIDTH)))
    add_random_steps(circuit, rng, 8, 2 * (seed % 2))
    circuit.measure(range(WIDTH), rng.integers(WIDTH, size=WIDTH).tolist())
    circuit.x(int(rng.integers(WIDTH)))
    return circuit


def ideal_shots(circuit, qubits, clbits, state, bits, flips):
    """Each way through as (unnormalised state, bits, frame). The frame decides which misreading applies."""
    shots = [(state, bits, flips)]
    for item in circuit.data:
        on = [qubits[circuit.find_bit(bit).index] for bit in item.qubits]
        into = [clbits[circuit.find_bit(bit).index] for bit in item.clbits]
        into_condition = getattr(item.operation, "condition", None)
        deciding = into_condition and (clbits[circuit.find_bit(into_condition[0]).index], into_condition[1])
        shots = [each for shot in shots for each in ideal_step(item.operation, on, into, deciding, *shot)]
    return shots


def ideal_step(operation, on, into, deciding, state, bits, flips):
    if operation.name == "if_else":
        block = operation.blocks[bits >> deciding[0] & 1 != deciding[1]]
        yield from ideal_shots(block, on, into, state, bits, flips)
    elif operation.name == "measure":
        for value, wrong in np.ndindex(2, 2):
            error = MISREAD[value ^ (on[0] in flips)]
            keep = math.sqrt(error if wrong else 1 - error) * np.diag([1 - value, value])
            after = state.evolve(Operator(keep), on)
            if after.trace().real > 1e-9:
                yield after, bits & ~(1 << into[0]) | (value ^ wrong) << into[0], flips
    elif operation.name == "reset":
        yield state.reset(on), bits, flips - set(on)
    else:
        yield state.evolve(operation, on), bits, flips ^ set(on) if operation.name == "x" else flips


def ideal_distribution(circuit):
    start, found = DensityMatrix.from_label("0" * WIDTH), Counter()
    for state, bits, _ in ideal_shots(circuit, range(WIDTH), range(WIDTH), start, 0, set()):
        found[bits] += state.trace().real
    return found


@pytest.mark.parametrize("seed", range(8))
def test_every_way_of_simulating_gives_the_ideal_distribution(seed):
    circuit = random_dynamic_circuit(seed)
    schedule = compiled(circuit, Device.uniform(WIDTH, readout_error=MISREAD))
    ways = [{}, {"method": "channel"}, {"representation": "matrix_product_state"}, {"max_sectors": 26}]
    outcomes = [run(schedule, levels=6, shots=300, **way) for way in ways]
    expected = ideal_distribution(circuit)
    for outcome in outcomes:
        limit = 5e-3 + 4 * (outcome.standard_error or 0)
        assert worst_difference(frequencies(outcome), expected) < limit, outcome.details
