"""The six pieces of work, their converged answers, and how the project does each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from qiskit import QuantumCircuit

from kpo_backend import (
    KPOBackend,
    NoiseRates,
    Pulse,
    Schedule,
    calibrate,
    infidelity_gradient,
    noisy_infidelity,
)
from kpo_backend.control.noisy_fidelity import channel_at, channel_infidelity
from kpo_backend.control.scoring import qubit_block, qubit_transform
from kpo_backend.dynamics.levels import Numerics, kept_block
from kpo_backend.pulses.gates import GATES

KAPPA = 1e-3
TARGET_INFIDELITY = 1e-3
OPTIMIZED_GATES = {"rz": 0.5, "rzz": 0.2, "rx": 1.0}
RZZ = GATES["rzz"].unitary(math.pi / 2)

Attempts = Iterator[tuple[str, Callable[[], np.ndarray]]]


@dataclass(frozen=True)
class Row:
    """`by_default` is the call that a user makes. `tuned` yields the same solver at each setting to try."""

    title: str
    accuracy: float
    target: float
    converged: Callable[[], np.ndarray]
    by_default: Callable[[], np.ndarray]
    tuned: Callable[[], Attempts]


@cache
def rzz_pulse() -> Pulse:
    return calibrate("rzz", math.pi / 2, kt=0.5, warm_start=False)


@cache
def miscalibrated_pulse() -> Pulse:
    """At the optimum, a gradient of zeros would pass."""
    return rzz_pulse().scaled(1.05)


@cache
def schedule(name: str) -> Schedule:
    circuit = QuantumCircuit(3 if name == "ghz" else 4)
    if name == "ghz":
        circuit.h(0)
        circuit.cx([0, 1], [1, 2])
    else:
        circuit.h(range(4))
        circuit.rzz(0.8, [0, 2, 1, 3], [1, 3, 2, 0])
        circuit.rx(0.7, range(4))
    circuit.measure_all()
    return KPOBackend(num_qubits=circuit.num_qubits).compile(circuit)


def block(cutoff: int, accuracy: float = 1e-10) -> np.ndarray:
    return qubit_transform(2) @ kept_block(rzz_pulse(), Numerics(2, accuracy), cutoff) @ qubit_transform(2)


def gradient(cutoff: int | None = None, accuracy: float = 1e-8) -> np.ndarray:
    pulse = miscalibrated_pulse()
    value, slopes = infidelity_gradient(pulse, "rzz", math.pi / 2, fock_cutoff=cutoff, accuracy=accuracy)
    return np.concatenate([[value], *slopes])


def optimize() -> np.ndarray:
    """By how much each gate's re-checked infidelity misses the target."""
    options = {"warm_start": False, "target_infidelity": TARGET_INFIDELITY}
    pulses = [calibrate(g, GATES[g].reference_angle, kt=kt, **options) for g, kt in OPTIMIZED_GATES.items()]
    return np.maximum([pulse.infidelity - TARGET_INFIDELITY for pulse in pulses], 0)


def lossy(levels: int, cutoff: int, accuracy: float = 1e-6) -> np.ndarray:
    channel = channel_at(rzz_pulse(), (NoiseRates(KAPPA),) * 2, Numerics(levels, accuracy, cutoff))
    return np.array(channel_infidelity(channel, RZZ))


def probabilities(name: str, **options: object) -> np.ndarray:
    """Of each string of the oscillators' bits, with oscillator 0 as classical bit 0."""
    played = schedule(name)
    found = KPOBackend(played.device).run(played, method="fock", **options).result().data(0)["probabilities"]
    return np.array([found.get(f"{bits:0{played.num_clbits}b}", 0.0) for bits in range(2**played.num_clbits)])


def _cutoffs_and_accuracies(solve: Callable[[int, float], np.ndarray]) -> Attempts:
    for cutoff in range(18, 30):
        for accuracy in (1e-6, 1e-7):
            yield f"{cutoff} Fock states, accuracy {accuracy:g}", partial(solve, cutoff, accuracy)


def _levels_and_cutoffs() -> Attempts:
    for levels in (2, 4, 6, 8):
        for cutoff in (20, 22, 24):
            yield f"{levels} levels, {cutoff} Fock states", partial(lossy, levels, cutoff)


def _schedule_row(name: str, title: str, target: float) -> Row:
    run = partial(probabilities, name)

    def tuned() -> Attempts:
        return ((f"{levels} levels", partial(run, levels=levels)) for levels in range(4, 18, 2))

    return Row(title, 1e-4, target, partial(run, tolerance=1e-7), run, tuned)


ROWS = {
    "block": Row(
        "Qubit block of one Rzz pulse",
        1e-6,
        10,
        partial(block, 40),
        lambda: qubit_block(rzz_pulse()),
        partial(_cutoffs_and_accuracies, block),
    ),
    "gradient": Row(
        "Its fidelity and gradient",
        1e-6,
        10,
        partial(gradient, 40, 1e-10),
        gradient,
        partial(_cutoffs_and_accuracies, gradient),
    ),
    "optimize": Row(
        "Rz, Rzz and Rx to a confirmed 1e-3",
        0.0,
        10,
        lambda: np.zeros(3),
        optimize,
        lambda: iter([("defaults", optimize)]),
    ),
    "loss": Row(
        "Rzz fidelity under loss",
        1e-5,
        50,
        partial(lossy, 12, 40, 1e-8),
        lambda: np.array(noisy_infidelity(rzz_pulse(), KAPPA)),
        _levels_and_cutoffs,
    ),
    "ghz": _schedule_row("ghz", "A 3-qubit GHZ schedule", 30),
    "qaoa": _schedule_row("qaoa", "A 4-qubit QAOA layer", 300),
}
