import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kpo_backend import KPOError
from kpo_backend.model.mode import Mode, require_fock_cutoff, require_levels, well_transform
from tests import reference

photons = st.floats(0.5, 16)


def test_the_eigenvalues_below_the_cats():
    energies = Mode(4.0).eigenbasis(8).energies
    assert energies[:2].tolist() == [0, 0]
    assert energies[2:4] == pytest.approx([-6.5454, -7.0651], abs=5e-5)
    assert sorted(energies[4:6], reverse=True) == pytest.approx([-10.703, -14.314], abs=5e-4)


@given(photons)
def test_the_qubit_states_are_the_closed_form_cats(mean_photons):
    vectors = Mode(mean_photons).eigenbasis(2).vectors
    expected = np.hstack([state.full() for state in reference.qubit_states(len(vectors), mean_photons)])
    np.testing.assert_allclose(vectors @ well_transform(2), expected, atol=1e-9)


@given(photons, st.integers(1, 12))
def test_every_well_state_lies_on_the_side_that_it_reads(mean_photons, pairs):
    basis, wells = Mode(mean_photons).eigenbasis(2 * pairs), well_transform(2 * pairs)
    positions = np.diag(wells @ (basis.annihilation + basis.annihilation.T) @ wells)
    assert np.sign(positions).tolist() == [1, -1] * pairs
    np.testing.assert_allclose(basis.vectors.T @ basis.vectors, np.eye(2 * pairs), atol=1e-12)


def test_the_basis_does_not_depend_on_the_cutoff():
    small, large = Mode(4.0).eigenbasis(12, 50), Mode(4.0).eigenbasis(12, 91)
    np.testing.assert_allclose(small.vectors, large.vectors[:50], atol=1e-10)


def test_a_small_cutoff_is_refused_with_the_number_that_works():
    with pytest.raises(KPOError, match=r"at least (\d+)") as refusal:
        require_fock_cutoff(6, [Mode(4.0)])
    needed = int(str(refusal.value).split()[-1])
    assert require_fock_cutoff(needed, [Mode(4.0)]) == needed
    with pytest.raises(KPOError):
        require_fock_cutoff(needed - 1, [Mode(4.0)])


@pytest.mark.parametrize("levels", [3, 0, 1000, 4.0, True])
def test_levels_come_in_whole_pairs(levels):
    with pytest.raises(KPOError, match="levels"):
        require_levels(levels)


@pytest.mark.parametrize(
    ("detuning", "splitting", "gap", "photons"),
    [(0.5, 4.09e-4, 7.4084, 4.5321), (1, 0, 8.0623, 5.0582), (3, 0, 9.9624, 7.129)],
)
def test_a_detuning_enlarges_the_cat_and_splits_it_between_whole_values(detuning, splitting, gap, photons):
    basis = Mode(4.0, detuning).eigenbasis(4)
    assert abs(basis.energies[0] - basis.energies[1]) == pytest.approx(splitting, rel=2e-3, abs=0)
    assert basis.energies[:2].min() - basis.energies[2:].max() == pytest.approx(gap, abs=5e-4)
    assert np.trace(basis.number[:2, :2]) / 2 == pytest.approx(photons, abs=1e-3)
