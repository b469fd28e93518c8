"""`calibrate`: one pulse for one gate."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from kpo_backend.control.calibration.descent import Candidate
from kpo_backend.control.calibration.ladder import (
    LONGEST_ANALYTIC_KT,
    Rung,
    analytic_candidate,
    shortest_rung,
)
from kpo_backend.control.calibration.own_problem import as_own
from kpo_backend.control.calibration.search import Search
from kpo_backend.control.placement import device_qubits
from kpo_backend.control.problem import (
    DEFAULT_TARGET,
    METHODS,
    Case,
    Problem,
    default_coupling,
    error_with_nearest_kt,
    shortest_playable,
)
from kpo_backend.errors import CalibrationError, KPOError, require_choice, require_integer, require_number
from kpo_backend.model.device import Device, Tolerances
from kpo_backend.model.device.tolerances import read_size, sizes_by_kind
from kpo_backend.model.system import System, uniform_system
from kpo_backend.pulses.controls import Layered
from kpo_backend.pulses.gates import Gate
from kpo_backend.pulses.own_gate import AnyGate, identified
from kpo_backend.pulses.pulse import Pulse, labelled

_MOST_HARMONICS = 40
# A gate of the user's own on a pair has many lines, and each step of its search is slow.
_HARMONICS_OF_A_PAIR, _ENOUGH_FOR_A_PAIR = 5, 1e-4
_SMALLEST_TARGET = 1e-9
_STRONGEST_LOSS = 0.05


def calibrate(
    gate: AnyGate,
    angle: float | None = None,
    *,
    kt: float | None = None,
    method: str = "sta",
    mean_photons: float | tuple[float, float] | None = None,
    max_amplitude: float | None = None,
    seed: int = 0,
    target_infidelity: float | None = None,
    device: Device | None = None,
    qubits: Sequence[int] | None = None,
    harmonics: int | None = None,
    coupling: str | None = None,
    channels: Sequence[str] | None = None,
    doubled_counter_term: bool = False,
    tolerances: Mapping[str, float | str] | Tolerances | None = None,
    kappa: float | None = None,
    warm_start: bool = True,
    start: Pulse | None = None,
    effort: float = 1.0,
    executor: Executor | None = None,
) -> Pulse:
    """The best pulse found for `gate`(`angle`), with its re-checked infidelity.

    Args:
        gate: "rz", "rx", "rzz"; "cx", the bias-preserving CX, whose first oscillator is the control;
            "prepare", which switches the pump on and takes the vacuum to the even cat, |+⟩; or any Qiskit
            gate or unitary on one or two qubits, whose search starts from its native pulses.
        angle: In radians, from −2π to 2π. Only "rz", "rx" and "rzz" take one.
        kt: The duration in 1/K, rounded down to whole samples. Without it, the shortest one that meets
            `target_infidelity`, which is then 1e-3 by default.
        method: "adiabatic", "counterdiabatic", "shaped", "sta" or "assisted".
        mean_photons: α², by default that of `start`, or else 4. A `device` brings its own.
        max_amplitude: The limit on each quadrature in K, by default the device's or else 20.
        seed: Makes the search repeatable.
        target_infidelity: The search stops once it is below this, and raises if it cannot get there.
        device: Calibrate for its oscillators `qubits`, as played by its electronics.
        qubits: By default oscillator 0, or the first coupled pair. For the CX, the control comes first.
        harmonics: Of each optimized waveform, by default 10, or 5 for "cx" and a pair's gate of your own,
            and 4 for "prepare". Fewer give smoother pulses.
        coupling: The channel of the gate pulse: "squeeze" or "exchange" for Rzz, and "detuning" or "pump" for
            Rx. By default it is the first of them that the device has.
        channels: In place of the gate's usual lines, those to shape, like ["drive", "pump[0]"].
        doubled_counter_term: Twice the paper's counter term for Rz, which its displacement calls for.
        tolerances: Static errors to withstand, like {"skew": 0.008, "gain": 0.01}: "skew" in 1/K, "phase" in
            radians, "detuning" in K, and the relative "gain", "kerr" and "pump". With a `device`, a size may
            be text like "100 ps", "3 deg" or "0.2 MHz". They are by default the device's own, and {} is
            none. Each is taken alone, at both signs. The target then applies to `worst_infidelity`.
        kappa: For Rx and Rz, the rate of photon loss in K. The search then lowers the sum of the infidelity
            and the leakage that lost photons cause during the pulse. It needs `kt`, and takes no target.
            The pulse's `infidelity` stays the noiseless one.
        warm_start: Whether to try the nearest shipped pulses first.
        start: A pulse to try before those, stretched to `kt`. Without a `device`, the result is for its
            oscillators and electronics.
        effort: Scales the global search; 0 is one local search.
        executor: Runs the local searches, with the same result for any number of workers.

    Returns:
        The pulse, in units of K. Its `infidelity` comes from a larger Fock space than the search used.

    Raises:
        CalibrationError: If the target is out of reach. The message says how close the search came.
        KPOError: If an argument is out of range, or the device lacks a line or cannot play that duration.

    Example:
        >>> pulse = calibrate("rz", math.pi, kt=0.7, effort=0)
        >>> pulse.infidelity < 1e-4
        True
    """
    row, angle = identified(gate, angle)
    angle = row.checked_angle(angle, "angle (in radians)", at_least=-math.tau, at_most=math.tau)
    require_choice("method", method, METHODS)
    if start is not None and not (isinstance(start, Pulse) and start.width == row.width):
        raise KPOError(f"start must be a Pulse on {row.width} oscillator(s), got {start!r}")
    system = _system(row, mean_photons, device, qubits, start)
    is_own = row.definition is not None or channels is not None
    if is_own and (coupling is not None or doubled_counter_term):
        raise KPOError("coupling and doubled_counter_term are for a gate's usual lines; use channels")
    coupling = default_coupling(row, system) if coupling is None else coupling
    require_choice(f"the coupling of {row.name}", coupling, row.couplings)
    row = row.carried_by(coupling)
    if doubled_counter_term and (row.name != "rz" or not METHODS[method].counter_term):
        raise KPOError("doubled_counter_term is for rz, by a method with a counter term; leave it out")
    if target_infidelity is not None:
        require_number("target_infidelity", target_infidelity, at_least=_SMALLEST_TARGET, at_most=1)
    is_wide = is_own and row.width == 2
    harmonics = (_HARMONICS_OF_A_PAIR if is_wide else row.harmonics) if harmonics is None else harmonics
    problem = Problem(
        row.name,
        method,
        row.durations.get(method, 1.0),
        system,
        (Case(row.reference_angle if angle is None else angle),),
        _amplitude_limit(max_amplitude, system),
        coupling,
        require_integer("harmonics", harmonics, at_least=1, at_most=_MOST_HARMONICS),
        doubled_counter_term=doubled_counter_term,
        own=(row.definition, Layered()) if row.definition else None,
    )
    if is_own:
        problem = as_own(problem, system, row, angle, channels)
    problem.require_lines()
    if kappa is not None:
        problem = _under_loss(problem, kappa, kt, target_infidelity)
    first = device and device.oscillators[device_qubits(device, row, qubits)[0]]
    tolerances = device.tolerances if device and tolerances is None else tolerances
    problem = problem.within(_tolerance_sizes(tolerances, first.kerr_hz if first else None))
    for control, level in row.levels_before(system).items():
        if abs(level) / system.line(control.channel.kind).gain >= problem.limit_of(control):
            raise KPOError(
                f"{row.name} starts with {control.channel} at {level:.3g} K, which cancels the steady pump, "
                f"and that needs a limit above {problem.limit_of(control):.3g} K; raise max_amplitude"
            )
    if kt is None and (row.has_one_minimum or problem.is_assembled):
        # Each of the many durations on the way then ends at the target, and not at its minimum.
        target_infidelity = target_infidelity or DEFAULT_TARGET
    enough = _ENOUGH_FOR_A_PAIR if is_wide else _SMALLEST_TARGET
    with Search(
        f"Calibrating {row.name}",
        # No pulse is rid of the leakage by loss, which is some tenths of κ.
        target_infidelity or DEFAULT_TARGET + problem.kappa,
        enough=0.8 * target_infidelity if target_infidelity else enough,
        seed=require_integer("seed", seed),
        effort=require_number("effort", effort, at_least=0, at_most=1000),
        warm_start=warm_start,
        executor=executor,
    ) as search:
        starts = [] if start is None else [start]
        if kt is None:
            return labelled(shortest_rung(problem, search, starts, problem.kt).pulse, row, angle)
        problem = _at_duration(problem, kt)
        found = search.solve(problem, starts) if problem.method.optimized else analytic_candidate(problem)
        if found.error >= (target_infidelity or math.inf):
            raise _missed(problem, found, search)
        return labelled(Rung(problem, found).pulse, row, angle)


def _under_loss(problem: Problem, kappa: float, kt: float | None, target: float | None) -> Problem:
    kappa = require_number(
        "kappa (the rate of photon loss, in K)", kappa, at_least=0, at_most=_STRONGEST_LOSS
    )
    if problem.gate.from_vacuum or problem.gate.width > 1 or not problem.method.optimized:
        raise KPOError(
            f"kappa is for an optimized gate on one qubit, not for {problem.gate_name} by the "
            f"{problem.method_name!r} method; leave it out"
        )
    if kt is None or target is not None:
        raise KPOError("kappa finds the least leaky pulse of one duration; give kt, and no target_infidelity")
    return replace(problem, kappa=kappa)


def _system(
    gate: Gate,
    mean_photons: float | tuple[float, float] | None,
    device: Device | None,
    qubits: Sequence[int] | None,
    start: Pulse | None,
) -> System:
    if device is None:
        if qubits is not None:
            raise KPOError("qubits names oscillators of a device; give the device too")
        system = start.system if start else uniform_system(gate.width)
        if mean_photons is None:
            return system
        return replace(system, mean_photons=uniform_system(gate.width, mean_photons).mean_photons)
    if mean_photons is not None:
        raise KPOError("a device has its own mean_photons; give one or the other")
    return device.system(device_qubits(device, gate, qubits))


def _tolerance_sizes(
    tolerances: Mapping[str, float | str] | Tolerances | None, kerr_hz: float | None
) -> dict[str, float]:
    sizes = {}
    for kind, given in sizes_by_kind({} if tolerances is None else tolerances, "tolerances", kerr_hz).items():
        name = f"the tolerance on {kind}"
        sizes[kind] = require_number(name, read_size(kind, given, name, kerr_hz), at_least=0)
    return sizes


def _amplitude_limit(max_amplitude: float | None, system: System) -> float:
    if max_amplitude is None:
        return system.amplitude_limit
    limit = require_number("max_amplitude (in K)", max_amplitude, above=0, at_most=1000)
    if system.has_amplitude_limit and limit > system.amplitude_limit * (1 + 1e-9):
        raise KPOError(
            f"the electronics cannot reach max_amplitude = {limit:g} K; "
            f"the nearest that they can is {math.floor(system.amplitude_limit * 1e3) / 1e3:g} K"
        )
    return limit


def require_kt(name: str, kt: object) -> float:
    """A user's duration in 1/K, checked. Its lower limit refuses one that was given in seconds."""
    return require_number(
        f"{name} (a duration in units of 1/K)", kt, at_least=1e-3, at_most=LONGEST_ANALYTIC_KT
    )


def _at_duration(problem: Problem, kt: float) -> Problem:
    """The problem at a user's KT, which is refused if the hardware cannot deliver the pulse's area in it."""
    kt = require_kt("kt", kt)
    system, area_per_angle = problem.system, problem.gate.area_per_angle(problem.system)
    problem = problem.with_kt(kt)
    if system.has_amplitude_limit and area_per_angle is not None and not problem.method.assisted:
        (carrier, *_), *_ = problem.control_groups()
        limit = problem.limit_of(carrier)
        needed = abs(problem.angle) * area_per_angle / (limit * system.line(carrier.channel.kind).gain)
        if problem.active_kt < needed:
            raise error_with_nearest_kt(
                f"the electronics cannot play {problem.gate_name}({problem.angle:.3g}) in KT {kt:.4g} within "
                f"{limit:.3g} K; leave out kt to find a good duration, or take the "
                "nearest that they can play, which is",
                shortest_playable(system, needed),
            )
    return problem


def _missed(problem: Problem, found: Candidate, search: Search) -> KPOError:
    """The error that says how close the search came, and on electronics the nearest duration that works."""
    name = f"the {problem.method_name} {problem.gate_name} pulse at KT {problem.kt:.4g}"
    track = max(found.terms[0].tracks, key=lambda each: each.waveform.peak / problem.limit_of(each.control))
    peak, limit = track.waveform.peak, problem.limit_of(track.control)
    if peak <= limit and math.isinf(found.error) and problem.system.has_junctions:
        cause = f"{name} is too strong or too abrupt for the whole circuit to do what its simulation does"
    elif peak > limit:
        cause = f"{name} peaks at {peak:.3g} K, above the limit of {limit:.3g} K on {track.control.channel}"
    else:
        cause = (
            f"{name} reached {problem.error_phrase} of {found.error:.2e}, not the target of {search.goal:g}"
        )
    if problem.system.has_electronics or problem.system.has_amplitude_limit:
        nearest = shortest_rung(problem, search, found.terms, problem.active_kt).problem
        fix = "the nearest duration that meets it on these electronics is"
        return error_with_nearest_kt(f"{cause}; {fix}", nearest.kt, CalibrationError)
    return CalibrationError(f"{cause}; lengthen it, or leave out kt to find the shortest duration that works")
