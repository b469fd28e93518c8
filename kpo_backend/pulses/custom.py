"""The parts of a pulse that a user describes channel by channel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.model.system import System, uniform_system
from kpo_backend.pulses.controls import Control
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.sampling import Waveforms
from kpo_backend.pulses.waveform import Shape, Waveform
from kpo_backend.support.arrays import ComplexArray

MeanPhotons = float | tuple[float, ...] | None

# A quadrature this far below its channel's peak is the rounding of a complex phase.
_NEGLIGIBLE = 1e-14


def by_channel(named: Mapping[str, Any]) -> dict[Channel, Any]:
    if not isinstance(named, Mapping) or not named:
        raise KPOError('a pulse needs a dictionary with at least one channel, like {"drive[0]": ...}')
    channels = {Channel.parse(name): value for name, value in named.items()}
    if len(channels) != len(named):
        raise KPOError(f"a channel is named twice among {list(named)}; keep one")
    return channels


def system_for(
    channels: Sequence[Channel],
    gate: str | None,
    mean_photons: MeanPhotons,
    device: Device | None,
    qubits: Sequence[int] | None,
) -> System:
    """What the pulse is made for. Unless told, it is as wide as its gate or its channels."""
    width = gate_named(gate).width if gate else min(2, 1 + max(max(each.oscillators) for each in channels))
    if device is not None:
        if mean_photons is not None:
            raise KPOError("give either mean_photons or a device, which has its own")
        is_directed = gate_named(gate).is_directed if gate else any(each.is_directed for each in channels)
        place = range(width) if qubits is None else qubits
        system = device.system(place)
        if not is_directed and list(place) != sorted(place):
            raise KPOError(
                f"a pulse without a direction counts its oscillators in ascending order, got {tuple(place)}; "
                "sort qubits, and number the channels to match"
            )
        return system
    if qubits is not None:
        raise KPOError("qubits are oscillators of a device; give the device too")
    if isinstance(mean_photons, tuple | list):
        width = len(mean_photons)
    return uniform_system(width, 4.0 if mean_photons is None else mean_photons)


def quadratures(envelopes: Mapping[Channel, ComplexArray], shape: Shape) -> Waveforms:
    """A waveform for each quadrature that is used. A silent channel keeps its real one."""
    waveforms = {}
    for channel, values in envelopes.items():
        floor = _NEGLIGIBLE * np.abs(values).max()
        has_imag = np.abs(values.imag).max() > floor
        if not has_imag or np.abs(values.real).max() > floor:
            waveforms[Control(channel, "real")] = Waveform(shape, tuple(values.real.tolist()))
        if has_imag:
            waveforms[Control(channel, "imag")] = Waveform(shape, tuple(values.imag.tolist()))
    return waveforms
