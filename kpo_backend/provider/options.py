"""The arguments and options of a backend, and the checked settings of one call."""

from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from os import PathLike
from typing import Any

import numpy as np

from kpo_backend.compiler.compile import CompileOptions
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, require_choice, require_integer
from kpo_backend.model.device import Device
from kpo_backend.simulation.options import MAX_SHOTS, RunOptions
from kpo_backend.workers import as_executor

Durations = str | Mapping[str, float] | None

COMPILE_DEFAULTS = asdict(CompileOptions())
SIMULATION_DEFAULTS = asdict(RunOptions())
DEFAULTS = {
    **SIMULATION_DEFAULTS,
    "seed_simulator": None,
    "memory": False,
    "executor": None,
    **COMPILE_DEFAULTS,
}

# `meas_return` shapes only IQ points, no shot remembers the one before it, and tags only label a job.
_HARDWARE_OPTIONS = ("meas_level", "meas_return", "init_qubits", "rep_delay", "job_tags")

_NOISE_ADVICE = "noise comes from the device, as in KPOBackend(Device.uniform(3, t1=50e-6))"
_DEVICE_ADVICE = (
    "it belongs to the backend, as in KPOBackend(Device.uniform(3, coupling='line'), pulses='sta')"
)
# What people bring from other backends, and what does that job here.
_ADVICE = {
    "noise_model": _NOISE_ADVICE,
    "t1": _NOISE_ADVICE,
    "coupling_map": _DEVICE_ADVICE,
    "coupling": _DEVICE_ADVICE,
    "pulses": _DEVICE_ADVICE,
    "seed": "use seed_simulator",
    "precision": "pass default_precision to backend.estimator, or precision to the estimator's run",
    "options": "pass each option as a keyword of its own",
    "max_memory_mb": "set the environment variable KPO_MEMORY_GB",
    "max_parallel_threads": "pass an executor to choose the workers",
    "max_parallel_experiments": "pass an executor to choose the workers",
    "optimization_level": "pass it to qiskit.transpile(circuit, backend), and run what that returns",
    "initial_layout": "pass it to qiskit.transpile(circuit, backend), and run what that returns",
}


class UnknownOptionError(KPOError, AttributeError):
    """An option that does not exist. `BackendV2.set_options` promises an `AttributeError` for it."""


@dataclass(frozen=True)
class Settings:
    """Everything that one call needs. `seed` is drawn if none was given, so that it can be reported."""

    compiling: dict[str, Any]
    simulation: RunOptions
    seed: int
    memory: bool
    executor: Executor | None

    def seed_of(self, *position: int) -> np.random.SeedSequence:
        """An independent stream for each position in a job, whoever runs it and in whatever order."""
        return np.random.SeedSequence(self.seed, spawn_key=position)


def settings_from(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Settings:
    """Check `given`, and fill in the rest. As in Aer, an option given as None keeps its default."""
    require_known(given, DEFAULTS)
    values = {**defaults, **{name: value for name, value in given.items() if value is not None}}
    values["shots"] = require_shots("shots", values["shots"])
    compiling = {name: values[name] for name in COMPILE_DEFAULTS}
    CompileOptions(**compiling)
    require_choice("memory", values["memory"], (True, False))
    seed = values["seed_simulator"]
    if seed is None:
        seed = np.random.default_rng().integers(2**63)
    return Settings(
        compiling,
        RunOptions(**{name: values[name] for name in SIMULATION_DEFAULTS}),
        require_integer("seed_simulator", seed),
        bool(values["memory"]),
        as_executor(values["executor"]),
    )


def require_shots(name: str, value: object) -> int:
    """A number of shots, which may be written as a float like 1e3."""
    whole = int(value) if isinstance(value, float | np.floating) and float(value).is_integer() else value
    return require_integer(name, whole, at_least=1, at_most=MAX_SHOTS)


def without_hardware_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Drop what clients send to any hardware, once it is seen to ask for what is simulated anyway."""
    if given.get("meas_level") not in (None, 2):
        raise KPOError(
            f"meas_level={given['meas_level']} is not simulated: a readout gives a bit, with no signal or IQ "
            "point behind it; use meas_level=2"
        )
    if given.get("init_qubits") not in (None, True):
        raise KPOError("init_qubits=False is not simulated: every shot starts in |0⟩; leave it out")
    return {name: value for name, value in given.items() if name not in _HARDWARE_OPTIONS}


def require_known(given: Collection[str], known: Collection[str]) -> None:
    """Refuse the first option that is not `known`, with the likeliest fix."""
    for name in given:
        if name in known:
            continue
        advice = _ADVICE.get(name)
        if advice is None:
            close = [] if name in DEFAULTS else get_close_matches(name, known, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"the options here are {', '.join(known)}"
        raise UnknownOptionError(f"unknown option {name!r}; {advice}")


def chosen_device(device: Any, num_qubits: int | None) -> Device:
    if device is None:
        if num_qubits is None:
            raise KPOError("a backend needs a device or a size, as in KPOBackend(num_qubits=3)")
        return Device.uniform(num_qubits)
    if not isinstance(device, Device):
        is_path = isinstance(device, str | PathLike)
        advice = "read a file with Device.load" if is_path else "give a size as num_qubits=3"
        raise KPOError(f"device must be a Device, got {type(device).__name__}; {advice}")
    if num_qubits not in (None, device.num_qubits):
        raise KPOError(f"num_qubits is {num_qubits}, but the device has {device.num_qubits}; give only one")
    return device


def chosen_library(
    device: Device, pulses: str | PulseLibrary, durations: Durations, native_cx: bool
) -> PulseLibrary:
    if isinstance(pulses, PulseLibrary):
        if durations is not None:
            raise KPOError(
                "a PulseLibrary has its own durations; leave durations out, or name a method as pulses"
            )
        return pulses
    if durations is None or isinstance(durations, Mapping):
        return PulseLibrary(pulses, durations=durations)
    if durations != "best":
        raise KPOError(
            f"durations must be 'best', or the KT of some gates like {{'rx': 0.8}}, got {durations!r}"
        )
    from kpo_backend.control.library import best_library

    return best_library(device, pulses, native_cx=native_cx)
