"""Short programs in the dialects of Cirq, Braket and PennyLane. tests/clients has files that they wrote."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.quantum_info import Operator

from kpo_backend.errors import KPOError
from tests.compiler.ideal import compiled, ideal_distribution, plays

BRAKET = "OPENQASM 3.0;\nbit[2] b;\nqubit[2] q;\n"
PENNYLANE = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'


def test_cirqs_sxdg_needs_no_definition(load):
    circuit = load('OPENQASM 3.0; include "stdgates.inc"; qubit[1] q; sxdg q[0];')
    assert Operator(circuit) == Operator(library.SXdgGate())


def test_brakets_gates_need_no_include(load):
    circuit = load(BRAKET + "v q[0];\ncnot q[0], q[1];\nsi q[1];\nphaseshift(0.3) q[0];\nzz(0.5) q[0], q[1];")
    expected = QuantumCircuit(2)
    expected.sx(0)
    expected.cx(0, 1)
    expected.sdg(1)
    expected.p(0.3, 0)
    expected.rzz(0.5, 0, 1)
    assert Operator(circuit) == Operator(expected)


def test_brakets_zz_is_the_native_gate(load):
    assert len(plays(compiled(load(BRAKET + "zz(0.5) q[0], q[1];"), transpile=False))) == 1


@pytest.mark.parametrize(
    ("header", "phase"),
    [(BRAKET, 0), ("OPENQASM 3; qubit[2] q; i q;", 0), ("OPENQASM 3; qubit[2] q; gate i a { } i q;", 0.5)],
)
def test_u_has_brakets_phase_only_in_brakets_dialect(load, header, phase):
    circuit = load(header + "ctrl @ U(1.0, 2.0, 3.0) q[0], q[1];")
    assert Operator(circuit) == Operator(library.CUGate(1, 2, 3, phase))


def test_a_files_own_gate_goes_before_brakets(load):
    assert Operator(load(BRAKET + "gate v a { x a; } v q[0];")) == Operator.from_label("IX")


def test_brakets_names_are_not_added_to_the_standard_library(load):
    with pytest.raises(KPOError, match="'cnot' is not defined"):
        load('OPENQASM 3; include "stdgates.inc"; qubit[2] q; cnot q[0], q[1];')


@pytest.mark.parametrize("operands", ["", "q[0]", "q[0],q[1]"])
def test_pennylanes_gphase_has_its_sign(load, operands):
    circuit = load(PENNYLANE + f"x q[0];\ngphase(0.3) {operands};\n")
    assert Operator(circuit) == np.exp(-0.3j) * Operator.from_label("IX")


def test_pennylanes_condition_is_on_one_bit(load):
    text = "x q[0];\nmeasure q[0] -> c[1];\nif(c[1]==1) x q[1];\nmeasure q[1] -> c[0];\n"
    assert ideal_distribution(compiled(load(PENNYLANE + text))) == {3: pytest.approx(1)}


@pytest.mark.parametrize("angle", ["1/2", "2^3"])
def test_version_2_never_gets_the_arithmetic_of_version_3(load, angle):
    with pytest.raises(KPOError, match="'gphase' is not defined"):
        load(PENNYLANE + f"rx({angle}) q[0]; gphase(0.3);")
