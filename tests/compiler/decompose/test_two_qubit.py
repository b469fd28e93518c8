import numpy as np
from qiskit.quantum_info import random_unitary

from kpo_backend.compiler.decompose.matrices import canonical_form


def test_a_matrix_that_rounding_has_spoilt_is_still_decomposed():
    for seed in range(10):
        unitary = random_unitary(4, seed=seed).data
        form = canonical_form(unitary + 1e-12 * np.random.default_rng(seed).normal(size=(4, 4)))
        rebuilt = form.ladder(form.axes).matrix()
        np.testing.assert_allclose(rebuilt, unitary, atol=1e-9, rtol=0)
