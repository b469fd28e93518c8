"""The Hamiltonian of driven oscillators, H = diag + Σ c·B + h.c., with one term for each band B.

Every solver takes the bands, and their coefficients c, from `Hamiltonian`. A coefficient is an envelope or a
product of two, and each B is real. So conjugating the envelopes transposes H, and equal modes have equal
bands, which is all that a pulse's symmetries in time and under exchange rely on.

In the matrices of plain Fock space, oscillator 0 is the leftmost factor.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
from scipy import sparse

from kpo_backend.model.channels import Band, Channel, Factor
from kpo_backend.model.deviation import NOMINAL, Deviation
from kpo_backend.model.mode import Mode
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray


class Hamiltonian:
    """H of `modes` that are played on `channels`, in the unit of `kerrs` and measured from the cats.

    Envelopes are arrays whose last axis runs through `channels`, which start with the pumps. `steady` holds
    those of resting oscillators. `bands` has one band for each channel, and then the products.
    """

    def __init__(
        self,
        kerrs: Sequence[float],
        modes: Sequence[Mode],
        channels: Iterable[Channel] = (),
        deviation: Deviation = NOMINAL,
    ) -> None:
        self._oscillators, self._deviation = list(zip(kerrs, modes, strict=True)), deviation
        pumps = [Channel("pump", (index,)) for index in range(len(modes))]
        self.channels = tuple(dict.fromkeys([*pumps, *channels]))
        self.steady = np.zeros(len(self.channels), complex)
        products = []
        for index, (kerr, mode) in enumerate(self._oscillators):
            self.steady[index] = (1 + deviation.pump) * kerr * mode.pump
            products += [_placed(band, index, kerr) for band in mode.product_bands]
        products = [band for band in products if all(each.channel in self.channels for each in band.factors)]
        if any(channel.term.width == 2 for channel in self.channels):
            products += modes[0].pair_bands(modes[1], kerrs, self.channels)
        self.bands = [*(_line_band(channel, modes) for channel in self.channels), *products]
        # The most envelopes in one coefficient, which varies that many times as fast as they do.
        self.degree = 2 if products else 1
        factors = [Factor(channel, conjugated) for conjugated in (False, True) for channel in self.channels]
        self._factor_columns = np.array([list(map(factors.index, band.factors)) for band in products]).T

    def diagonal(self, cutoff: int) -> RealArray:
        """The energy of each Fock state without any band, shape (cutoff^width,)."""
        photons, error = np.arange(cutoff), self._deviation
        energies = []
        for kerr, mode in self._oscillators:
            own = mode.diagonal(photons, kerr_error=error.kerr, detuning_error=error.detuning / kerr)
            energies.append(kerr * (own - mode.cat_energy))
        return reduce(np.add.outer, energies).ravel()

    def added_by(self, samples: Mapping[Channel, Any], shape: tuple[int, ...] = ()) -> ComplexArray:
        """What a pulse's `samples` of this `shape` add to the `steady` envelopes, with any error of gain."""
        added = np.zeros((*shape, len(self.channels)), complex)
        for channel, values in samples.items():
            added[..., self.channels.index(channel)] = values
        added.real *= 1 + self._deviation.real_gain
        added.imag *= 1 + self._deviation.imag_gain
        return added

    def coefficients(self, envelopes: ComplexArray) -> ComplexArray:
        """Each band's coefficient, from envelopes that include the steady ones."""
        if self.degree == 1:
            return envelopes
        left, right = self._factors(envelopes)
        return np.concatenate([envelopes, left * right], axis=-1)

    def slopes(self, envelopes: ComplexArray, directions: ComplexArray) -> ComplexArray:
        """The derivative of `coefficients` along each row of `directions`, as (moments, directions, bands).

        Where it is the same at every moment of `envelopes`, there is one moment.
        """
        if self.degree == 1:
            return directions[None]
        left, right = self._factors(envelopes.reshape(-1, 1, len(self.channels)))
        left_slope, right_slope = self._factors(directions)
        own = np.broadcast_to(directions, (len(left), *directions.shape))
        return np.concatenate([own, left_slope * right + left * right_slope], axis=-1)

    def _factors(self, envelopes: ComplexArray) -> list[ComplexArray]:
        both = np.concatenate([envelopes, envelopes.conj()], axis=-1)
        return [both.take(columns, axis=-1) for columns in self._factor_columns]


def _line_band(channel: Channel, modes: Sequence[Mode]) -> Band:
    raising = [each if each.added >= 0 else each.adjoint for each in channel.term.monomials]
    share = 0.5 if channel.term.is_real else 1.0

    def elements(*photons: IndexArray) -> RealArray:
        parts = zip(channel.oscillators, raising, photons, strict=True)
        return share * reduce(mul, (modes[index].elements(monomial, n) for index, monomial, n in parts))

    return Band((Factor(channel),), elements)


def _placed(product: Band, index: int, kerr: float) -> Band:
    """A mode's own product on oscillator `index`. Two envelopes and one H change their unit, so K divides."""
    factors = tuple(Factor(channel.on((index,)), conjugated) for channel, conjugated in product.factors)
    return Band(factors, lambda photons: product.elements(photons) / kerr)


def band_operator(band: Band, width: int, cutoff: int, coefficient: complex | None = None) -> Any:
    """A band's B as a sparse matrix, or with a `coefficient` its whole term."""
    elements, _ = band.cut_at(width, cutoff)
    shift = band.shift(cutoff ** np.arange(width)[::-1])
    operator = sparse.dia_matrix((elements[None], [-shift]), shape=(len(elements),) * 2).tocsr()
    return operator if coefficient is None else coefficient * operator + np.conj(coefficient) * operator.T


def kpo_hamiltonian(kerrs: Sequence[float], modes: Sequence[Mode], cutoff: int) -> Any:
    """The H of resting oscillators as a sparse matrix, measured from the cats, in the unit of `kerrs`."""
    hamiltonian = Hamiltonian(kerrs, modes)
    terms = zip(hamiltonian.bands, hamiltonian.coefficients(hamiltonian.steady).real, strict=True)
    resting = sparse.diags(hamiltonian.diagonal(cutoff), format="csr")
    return sum((band_operator(band, len(modes), cutoff, steady) for band, steady in terms), resting)


def channel_operator(channel: Channel, width: int, cutoff: int) -> Any:
    """The B of a channel among `width` Kerr oscillators, as a sparse matrix."""
    return band_operator(_line_band(channel, [Mode(0.0)] * width), width, cutoff)


def lowering_operator(oscillator: int, width: int, cutoff: int) -> Any:
    """The operator a of one among `width` Kerr oscillators, as a sparse matrix."""
    return channel_operator(Channel("drive", (oscillator,)), width, cutoff).T.tocsr()
