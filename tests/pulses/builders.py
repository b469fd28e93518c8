"""Pulses and schedules built by hand, so that these tests need neither a compiler nor a calibration."""

import math
from dataclasses import replace
from importlib.resources import files

from kpo_backend.model.device import Device
from kpo_backend.model.system import uniform_system
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Pulse, Track
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import (
    Bits,
    Branch,
    Constant,
    ForLoop,
    LoopExit,
    Operation,
    WhileLoop,
)
from kpo_backend.pulses.schedule.instructions import Barrier, Delay, Flip, Measure, Play, Reset, Segment
from kpo_backend.pulses.waveform import Waveform

HOSTILE_NAME = "</script><b>$x_"
DEVICE = Device.uniform(3, coupling="line")
LAB = Device.load(files("kpo_backend") / "examples" / "lab.toml")


def gate_pulse(name, angle, kt=1.0, height=None, infidelity=1e-4, **labels):
    """A half sine with a counter term. For Rz and Rzz the default height turns by `angle` when slow."""
    gate = GATES[name]
    system = uniform_system(gate.width)
    if height is None:
        height = -3.0 if name == "rx" else angle * gate.area_per_angle(system) * math.pi / (2 * kt)
    slope = height * math.pi / kt * gate.form.counter_ratio(system)
    tracks = (
        Track(next(iter(gate.form.carriers.values())), Waveform("even_fourier", (height,))),
        Track(gate.form.counter_term, Waveform("half_cosine", (slope,))),
    )
    return Pulse(kt, tracks, system, name, angle, "sta", infidelity, **{"origin": "shipped"} | labels)


RZ = gate_pulse("rz", math.pi, 0.5, infidelity=6e-4)
RZ_SCALED = gate_pulse("rz", 0.7, 0.5, infidelity=2e-5, origin="scaled", scale=0.25, interpolated=True)
RX = gate_pulse("rx", math.pi / 2, 1.0, infidelity=7e-5)
RZZ = gate_pulse("rzz", math.pi / 2, 0.2, infidelity=7e-4)


def lab_pulse():
    """Four samples for the lab's electronics, which pad them with three of silence on each side."""
    samples = {"drive[0]": [value / 13.4 for value in (5, 12 + 3j, -4 - 1j, 2)]}
    return Pulse.from_samples(samples, LAB.oscillators[0].kt(4 / 2.4e9), gate="rz", angle=0.5, device=LAB)


def segment(*steps, device=DEVICE):
    """Each step, as soon as it can start: (pulse, oscillators[, sign]) or (name, oscillators[, value])."""
    free = [0.0] * device.num_qubits
    items = []
    for what, oscillators, *rest in steps:
        start, first = max(free[index] for index in oscillators), device.oscillators[oscillators[0]]
        if isinstance(what, Pulse):
            item = Play(start, first.seconds(what.kt), oscillators, what, *rest)
        elif what == "measure":
            item = Measure(start, first.readout_duration, oscillators, *rest)
        elif what == "reset":
            item = Reset(start, first.reset_duration, oscillators)
        else:
            item = {"x": Flip, "barrier": Barrier, "delay": Delay}[what](start, sum(rest, 0.0), oscillators)
        items.append(item)
        for index in oscillators:
            free[index] = item.end
    return Segment(tuple(items), max(free))


def schedule_of(*steps, device=DEVICE, **labels):
    return Schedule(device, (segment(*steps, device=device),), **{"num_clbits": 3} | labels)


def static_schedule(device=DEVICE, name="example"):
    """Every kind of instruction."""
    return schedule_of(
        (RX, (0,)),
        (RZ_SCALED, (1,), -1),
        ("x", (0,)),
        (RZZ, (0, 1)),
        ("delay", (2,), 5e-9),
        (RZ, (0,)),
        ("barrier", (0, 1, 2)),
        ("reset", (2,)),
        (RX, (2,)),
        ("measure", (0,), 0),
        ("measure", (1,), 1),
        device=device,
        name=name,
        registers=(("c", 3),),
        initial_layout=(0, 1, 2),
        final_layout=(1, 0, 2),
        global_phase=0.25,
    )


def dynamic_schedule():
    """Every kind of control flow."""
    is_set = Operation("==", Bits((0,)), Constant(1))
    retry = (segment((RX, (1,)), ("measure", (1,), 1)), Branch(Bits((0,)), (LoopExit("break"),)))
    body = (
        segment((RX, (0,)), ("measure", (0,), 0), ("measure", (1,), 1)),
        Branch(is_set, (segment(("x", (1,))),), (segment((RZ, (1,))),)),
        ForLoop(((segment((RZ, (2,))),), (segment((RZ_SCALED, (2,))),))),
        WhileLoop(Bits((1,)), retry, 5),
        segment((RZZ, (1, 2)), ("measure", (2,), 2)),
    )
    return replace(static_schedule(name="dynamic"), body=body)
