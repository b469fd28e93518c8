"""The model's operators as sparse matrices in plain Fock space. Oscillator 0 is the leftmost factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from kpo_backend.model.channels import CHANNEL_KINDS, Channel


def lowering_operator(oscillator: int, count: int, cutoff: int) -> Any:
    """The operator a of one among `count` oscillators."""
    single = sparse.diags(np.sqrt(np.arange(1.0, cutoff)), 1)
    before, after = sparse.identity(cutoff**oscillator), sparse.identity(cutoff ** (count - 1 - oscillator))
    return sparse.kron(sparse.kron(before, single), after, format="csr")


def kpo_hamiltonian(kerrs: Sequence[float], mean_photons: Sequence[float], cutoff: int) -> Any:
    """Σ −(K/2)(a†² − α²)(a² − α²), which is H_KPO measured from the cats, in the unit of `kerrs`."""
    total = sparse.csr_matrix((cutoff ** len(kerrs),) * 2)
    for index, (kerr, photons) in enumerate(zip(kerrs, mean_photons, strict=True)):
        lowering = lowering_operator(index, len(kerrs), cutoff)
        factor = lowering @ lowering - photons * sparse.identity(total.shape[0])
        total -= kerr / 2 * (factor.T @ factor)
    return total


def channel_operator(channel: Channel, count: int, cutoff: int) -> Any:
    """The B of a channel's term v·B + h.c."""
    kind = CHANNEL_KINDS[channel.kind]
    product = sparse.identity(cutoff**count, format="csr")
    for oscillator, added in zip(channel.oscillators, kind.photons, strict=True):
        a = lowering_operator(oscillator, count, cutoff)
        product = product @ {0: a.T @ a / 2, 1: a.T, 2: a.T @ a.T, -1: a}[added]
    return product
