"""From options to a device, a pulse library and an executor."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kpo_backend.cli.common.options import DeviceOptions, PulseOptions, flag_of, given
from kpo_backend.cli.common.values import parse_assignments, parse_coupling
from kpo_backend.control.library import PulseLibrary
from kpo_backend.control.methods import METHODS
from kpo_backend.errors import KPOError, require_choice
from kpo_backend.model import units
from kpo_backend.model.device import Device
from kpo_backend.model.device.coupling import coupled_pairs
from kpo_backend.model.device.fields import refuse_slips
from kpo_backend.workers import cluster_executor

# For each option, the field of an oscillator that it sets, and how it is read.
_FIELDS: dict[str, tuple[str, Callable[[str, str], float]]] = {
    "mean_photons": ("mean_photons", units.parse_number),
    "kerr": ("kerr_hz", units.parse_frequency),
    "t1": ("t1", units.parse_time),
    "thermal_population": ("thermal_population", units.parse_number),
    "white_dephasing": ("white_dephasing_hz", partial(units.parse_frequency, allow_millihertz=True)),
    "detuning": ("detuning_hz", units.parse_frequency),
    "cooling": ("cooling_hz", units.parse_frequency),
    "bit_flip_time": ("bit_flip_time", units.parse_time),
    "readout_error": ("readout_error", units.parse_number),
}
_NO_NOISE: dict[str, Any] = {"t1": math.inf, "thermal_population": 0.0, "white_dephasing_hz": 0.0}
_NO_NOISE |= {"readout_error": 0.0, "cooling_hz": 0.0, "bit_flip_time": None}


def device_from(options: DeviceOptions, default: Device | int) -> Device:
    """The file's device, or else `default` or that many oscillators, with the values that were typed."""
    typed = given(options)
    values = {
        field: read(typed[name], flag_of(name)) for name, (field, read) in _FIELDS.items() if name in typed
    }
    coupling = None if options.coupling is None else parse_coupling(options.coupling)
    if options.device is not None:
        device = Device.load(options.device)
    elif isinstance(default, Device):
        device = default
    else:
        listed = [index + 1 for pair in coupling for index in pair] if isinstance(coupling, list) else []
        device = Device.uniform(max([default, 1, *listed]), coupling=coupling or "full")
    if coupling is not None:
        device = replace(device, couplings=coupled_pairs(coupling, device.num_qubits))
    return _with_values(device, (_NO_NOISE if options.no_noise else {}) | values)


def _with_values(device: Device, values: Mapping[str, Any]) -> Device:
    if not values:
        return device
    if values.get("t1") == math.inf:
        # Heating goes with the loss.
        values = {"thermal_population": 0.0, **values}
    oscillators = tuple(replace(each, **values) for each in device.oscillators)
    for oscillator in set(oscillators):
        refuse_slips(vars(oscillator), vars(device.electronics))
    return replace(device, oscillators=oscillators)


def library_from(
    options: PulseOptions, device: Device, executor: Executor | None = None, native_cx: bool = False
) -> PulseLibrary:
    """With an `executor` the whole device is calibrated at once, and otherwise each pulse on demand."""
    library = _library(options, device)
    library.require_fits(device)
    if executor is not None:
        library.prepare(device, any_angle=True, native_cx=native_cx, executor=executor)
    return library


def _library(options: PulseOptions, device: Device) -> PulseLibrary:
    name = "sta" if options.pulses is None else options.pulses
    if Path(name).suffix or Path(name).name != name:
        if options.durations is not None:
            raise KPOError("a pulse file has its own durations; leave out --durations")
        return PulseLibrary.load(name)
    require_choice("--pulses (unless it is a .json file)", name, METHODS)
    if options.durations == "best":
        from kpo_backend.analysis.durations import best_library

        return best_library(device, name)
    texts = [] if options.durations is None else [options.durations]
    return PulseLibrary(name, durations=parse_assignments(texts, "--durations", "best or rz=0.7,rx=1.2"))


def executor_at(address: str | None) -> AbstractContextManager[Executor | None]:
    """Without an address, the library starts local processes where they pay."""
    if address is not None and ":" not in address:
        slip = f"; did you mean --scheduling {address}?" if address.lower() in ("asap", "alap") else ""
        raise KPOError(f"--scheduler takes a cluster's address, like tcp://host:8786, got {address!r}{slip}")
    return nullcontext() if address is None else cluster_executor(address)
