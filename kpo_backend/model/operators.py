"""The model's operators as sparse matrices in plain Fock space. Oscillator 0 is the leftmost factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from kpo_backend.model.channels import Channel
from kpo_backend.model.mode import Mode
from kpo_backend.support.arrays import IndexArray, RealArray


def photon_numbers(count: int, cutoff: int) -> IndexArray:
    """Each oscillator's photon number in each Fock state, shape (count, cutoff^count)."""
    return np.indices((cutoff,) * count).reshape(count, -1)


def channel_elements(channel: Channel, count: int, cutoff: int) -> RealArray:
    """The one matrix element of B out of each Fock state, and zero where B would leave the space."""
    photons = photon_numbers(count, cutoff)[list(channel.oscillators)]
    return channel.term.elements(photons) * channel.term.stays_below(photons, cutoff)


def channel_operator(channel: Channel, count: int, cutoff: int) -> Any:
    """The B of a channel's term v·B + h.c."""
    elements = channel_elements(channel, count, cutoff)
    shift = sum(cutoff ** (count - 1 - index) * added for index, added in channel.photons_added.items())
    return sparse.dia_matrix((elements[None], [-shift]), shape=(len(elements),) * 2).tocsr()


def lowering_operator(oscillator: int, count: int, cutoff: int) -> Any:
    """The operator a of one among `count` oscillators."""
    return channel_operator(Channel("drive", (oscillator,)), count, cutoff).T.tocsr()


def kpo_hamiltonian(kerrs: Sequence[float], modes: Sequence[Mode], cutoff: int) -> Any:
    """The sum of the resting oscillators' H, measured from the cats, in the unit of `kerrs`."""
    photons = photon_numbers(len(modes), cutoff)
    total = sparse.csr_matrix((photons.shape[1],) * 2)
    for index, (kerr, mode) in enumerate(zip(kerrs, modes, strict=True)):
        pump = mode.pump * channel_operator(Channel("pump", (index,)), len(modes), cutoff)
        total += kerr * (sparse.diags(mode.diagonal(photons[index]) - mode.cat_energy) + pump + pump.T)
    return total
