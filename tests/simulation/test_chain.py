import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpo_backend.errors import ResourceError
from kpo_backend.model.device import Device
from kpo_backend.simulation.distribution import Reading
from kpo_backend.simulation.fock.chain import Chain, Layout, Limits, split
from kpo_backend.simulation.fock.chain_state import ChainState
from kpo_backend.simulation.fock.dense import WholeState
from kpo_backend.simulation.fock.operators import unitary_process


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def scrambled(width, seed, limits=Limits(1e-26), levels=4):  # noqa: B008
    """A chain in a random order and a state vector, after matrices that have no symmetry and no norm."""
    rng = np.random.default_rng(seed)
    cats = gaussian(rng, *[2] * width)
    cats /= np.linalg.norm(cats)
    chain = ChainState(
        Chain.from_qubits(cats, levels, Layout(tuple(rng.permutation(width).tolist())), limits)
    )
    vector = WholeState.from_qubits(cats, levels)
    for _ in range(12):
        axes = tuple(rng.permutation(width)[: rng.integers(1, 3)].tolist())
        process = unitary_process(gaussian(rng, *[levels ** len(axes)] * 2), len(axes))
        chain, vector = chain.evolved(process, axes), vector.evolved(process, axes)
        assert chain.chance == pytest.approx(vector.chance, rel=1e-3)
    return chain, vector


@settings(max_examples=15)
@given(st.integers(1, 5), st.integers(0, 1000))
def test_any_matrix_on_any_pair_in_either_order_acts_as_on_a_state_vector(width, seed):
    chain, vector = scrambled(width, seed)
    assert chain.qubit_part()() == pytest.approx(vector.qubit_mixture(), abs=1e-10)
    for axes in [*itertools.permutations(range(width), 2), *itertools.combinations(range(width), 1)]:
        assert np.allclose(chain.reduced(axes), vector.reduced(axes), atol=1e-10)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(0, 5))
def test_bits_are_read_as_from_a_state_vector(seed, count):
    chain, vector = scrambled(5, seed)
    rng = np.random.default_rng(seed)
    clbits, axes = [70, 0, 9, 3, 4][:count], rng.permutation(5).tolist()
    reads = {clbit: (axis, bool(rng.integers(2))) for clbit, axis in zip(clbits, axes, strict=False)}
    members = Device.uniform(5, readout_error=(0.03, 0.2)).oscillators
    reading = Reading(0b10011, reads, members, ~(1 << 4))
    (found, in_qubits), (expected, right) = chain.read_out(reading), vector.read_out(reading)
    assert in_qubits == pytest.approx(right, abs=1e-10)
    listed = expected.listed(1.0)
    assert found.listed(1.0) == pytest.approx(listed, abs=1e-10)
    for mask in (0, 1, 2, 1 << 70 | 1 << 9, 2**71 - 1):
        assert found.parity(mask) == pytest.approx(expected.parity(mask), abs=1e-10)
    shots = found.draw(4000, rng)
    assert set(shots) <= set(listed)
    assert all(abs(shots.count(key) - 4000 * p) < 5 * np.sqrt(4000 * p) + 2 for key, p in listed.items())


@pytest.mark.parametrize("shape", [(12, 20), (20, 12), (90, 120), (120, 90)])
@pytest.mark.parametrize("cut", [1e-3, 1e-9, 1e-16])
def test_a_split_drops_no_more_than_its_cut_and_keeps_little_more_than_it_must(shape, cut):
    rng, rank = np.random.default_rng(0), min(shape)
    values = 3 * 0.4 ** np.arange(rank)
    left, right = (np.linalg.qr(gaussian(rng, size, rank))[0] for size in shape)
    matrix = left * values @ right.T
    parts = split(matrix, cut, None)
    assert np.linalg.norm(parts.left @ parts.right - matrix) ** 2 <= cut * (values @ values)
    assert len(parts.right) <= np.count_nonzero(np.cumsum(values[::-1] ** 2) > cut * (values @ values)) + 1
    isometry = parts.left if parts.left_is_isometry else parts.right.T
    assert np.allclose(isometry.conj().T @ isometry, np.eye(len(parts.right)), atol=1e-12)
    assert split(matrix, cut, 2).dropped == pytest.approx(values[2:] @ values[2:], rel=0.05)


def test_a_hub_passes_each_partner_once():
    layout, swaps = Layout(tuple(range(30))), 0
    for partner in range(1, 30):
        moves, layout = layout.gathered((0, partner))
        swaps += len(moves)
    assert swaps < 30


@pytest.mark.parametrize(
    ("limits", "cause"), [({"memory": 20_000}, "GB of memory"), ({"seconds": 1e-3}, "time")]
)
def test_growth_past_a_limit_is_refused_with_what_to_do(limits, cause):
    with pytest.raises(ResourceError, match=f"too entangled.*{cause}.*max_bond"):
        scrambled(5, 0, Limits(1e-9, **limits))
