"""The six pieces of work, their converged answers, and how the project does each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from qiskit import QuantumCircuit

from kpo_backend import KPOBackend, Pulse, Schedule, calibrate, infidelity_gradient, noisy_infidelity, score

KAPPA = 1e-3
TARGET_INFIDELITY = 1e-3
# Each gate's angle and KT.
OPTIMIZED_GATES = {"rz": (math.pi, 0.5), "rzz": (math.pi / 2, 0.2), "rx": (math.pi / 2, 1.0)}

Attempts = Iterator[tuple[str, Callable[[], np.ndarray]]]


@dataclass(frozen=True)
class Row:
    """`by_default` is a public call with no option, and `tuned` yields it with each public option to try."""

    title: str
    accuracy: float
    target: float
    converged: Callable[[], np.ndarray]
    by_default: Callable[[], np.ndarray]
    tuned: Callable[[], Attempts]
    default_target: float | None = None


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


def block(**options: float) -> np.ndarray:
    return score(rzz_pulse(), **options).block


def gradient(**options: float) -> np.ndarray:
    value, slopes = infidelity_gradient(miscalibrated_pulse(), "rzz", math.pi / 2, **options)
    return np.concatenate([[value], *slopes])


def optimize() -> np.ndarray:
    """By how much each gate's re-checked infidelity misses the target."""
    options = {"warm_start": False, "target_infidelity": TARGET_INFIDELITY}
    pulses = [calibrate(gate, angle, kt=kt, **options) for gate, (angle, kt) in OPTIMIZED_GATES.items()]
    return np.maximum([pulse.infidelity - TARGET_INFIDELITY for pulse in pulses], 0)


def lossy(**options: float) -> np.ndarray:
    return np.array(noisy_infidelity(rzz_pulse(), KAPPA, average="cardinal", **options))


def probabilities(name: str, **options: object) -> np.ndarray:
    """Of each string of the oscillators' bits, with oscillator 0 as classical bit 0."""
    played = schedule(name)
    found = KPOBackend(played.device).run(played, method="fock", **options).result().data(0)["probabilities"]
    return np.array([found.get(f"{bits:0{played.num_clbits}b}", 0.0) for bits in range(2**played.num_clbits)])


def _tolerance_row(
    title: str, accuracy: float, target: float, solve: Callable[..., np.ndarray], margin: float = 1e3
) -> Row:
    """The user asks for the row's accuracy, and nothing else is tuned."""
    converged = partial(solve, tolerance=accuracy / margin)
    attempt = f"tolerance={accuracy:g}", partial(solve, tolerance=accuracy)
    return Row(title, accuracy, target, converged, solve, lambda: iter([attempt]))


def _schedule_row(name: str, title: str, target: float) -> Row:
    run = partial(probabilities, name)

    def tuned() -> Attempts:
        return ((f"{levels} levels", partial(run, levels=levels)) for levels in range(4, 18, 2))

    return Row(title, 1e-4, target, partial(run, tolerance=1e-7), run, tuned)


ROWS = {
    "block": replace(_tolerance_row("Qubit block of one Rzz pulse", 1e-6, 12, block), default_target=4),
    "gradient": _tolerance_row("Its fidelity and gradient", 1e-6, 10, gradient),
    "optimize": Row(
        "Rz, Rzz and Rx to a confirmed 1e-3",
        0.0,
        10,
        lambda: np.zeros(3),
        optimize,
        lambda: iter([("defaults", optimize)]),
    ),
    "loss": _tolerance_row("Rzz fidelity under loss", 1e-5, 50, lossy, margin=50),
    "ghz": _schedule_row("ghz", "A 3-qubit GHZ schedule", 30),
    "qaoa": _schedule_row("qaoa", "A 4-qubit QAOA layer", 300),
}
