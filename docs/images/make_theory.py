"""Computes the figures of docs/theory.md. Usage: python docs/images/make_theory.py"""

import math
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from kpo_backend import Device, KPOBackend, PulseLibrary, calibrate, score, summarize_device
from kpo_backend.analysis.paper_data import sampled_controls
from kpo_backend.analysis.pulse_motion import pulse_motion
from kpo_backend.model.mode import Mode
from kpo_backend.plotting.evolution import add_wigner_bar, show_wigner
from kpo_backend.plotting.gate_times import METHOD_COLORS
from kpo_backend.plotting.style import INK, PALETTE, NotebookFigure, new_figure, save_figure, style_axes
from kpo_backend.simulation.evolution.result import wigner_function

PHOTONS = 4.0
LEVELS = ("the qubit", None, "the first leaked levels", None)
LEGEND = {"frameon": False, "fontsize": 8}


def wells() -> NotebookFigure:
    figure = new_figure(9.6, 2.7)
    panels = figure.subplots(1, 4, width_ratios=(1.5, 1, 1, 1), squeeze=False)
    landscape, *pictures = panels[0]
    x = np.linspace(-3.1, 3.1, 200)
    landscape.plot(x, (x**2 - PHOTONS) ** 2 / 2, color=INK, lw=1.5)
    basis = Mode(PHOTONS).eigenbasis(4)
    for depth, color, name in zip(-basis.energies, np.repeat(PALETTE[:2], 2), LEVELS, strict=True):
        reach = math.sqrt(PHOTONS + math.sqrt(2 * depth)) + 0.35 * (depth == 0)
        landscape.hlines(depth, -reach, reach, color=color, lw=1.2, label=name)
    landscape.set_ylim(-1, 15)
    landscape.legend(loc="upper center", **LEGEND)
    style_axes(landscape, "The two wells", "x", "energy below the cats / K")
    grid, (even, odd) = np.linspace(-3.8, 3.8, 101), basis.vectors.T[:2]
    states = {
        "|0⟩": (even + odd) / math.sqrt(2),
        "|1⟩": (even - odd) / math.sqrt(2),
        "|+⟩, the even cat": even,
    }
    for axes, (name, state) in zip(pictures, states.items(), strict=True):
        style_axes(axes, name, "x", "y")
        image = show_wigner(axes, wigner_function(np.outer(state, state), grid), grid)
    add_wigner_bar(figure, image, panels[:, 1:])
    return figure


def bias() -> NotebookFigure:
    figure = new_figure(6.4, 3.2)
    axes, sizes = figure.subplots(), np.arange(1, 5.1, 0.25)

    def cats(thermal: float) -> list:
        devices = (Device.uniform(1, mean_photons=n, t1=50e-6, thermal_population=thermal) for n in sizes)
        return [summarize_device(device).oscillators[0] for device in devices]

    cold, warm = cats(0.0), cats(0.01)
    curves = {
        "bit flips, with loss alone": [each.bit_flip_time for each in cold],
        "bit flips, with a thermal population of 1%": [each.bit_flip_time for each in warm],
        "phase flips": [each.phase_flip_time for each in cold],
    }
    for (name, times), color in zip(curves.items(), PALETTE, strict=False):
        axes.semilogy(sizes, times, color=color, lw=1.5, label=name)
    axes.legend(**LEGEND)
    style_axes(axes, "A waiting qubit, at T1 = 50 µs and K/2π = 10 MHz", "α²", "flip time (s)")
    return figure


def gates() -> NotebookFigure:
    library, shares = PulseLibrary("adiabatic"), (0, 0.25, 0.5, 0.75, 1)
    figure = new_figure(9.6, 4.0)
    panels = figure.subplots(2, len(shares), sharex=True, sharey=True)
    # Each gate is shown on a state that it moves.
    for row, (gate, label, from_plus) in zip(
        panels, [("rz", "Rz(π) on |+⟩", True), ("rx", "Rx(π/2) on |0⟩", False)], strict=True
    ):
        circuit = QuantumCircuit(1)
        getattr(circuit, gate)(library.reference(gate).angle, 0)
        start = Statevector.from_label("+" if from_plus else "0")
        evolution = KPOBackend(num_qubits=1, pulses=library).simulate(
            circuit, times=len(shares), initial_state=start
        )
        grid = np.linspace(-3.8, 3.8, 101)
        for index, axes in enumerate(row):
            kt = evolution.schedule.device.oscillators[0].kt(evolution.times[index])
            style_axes(axes, f"Kt = {kt:.2f}", "x" * (not from_plus), f"{label}\ny" * (index == 0))
            image = show_wigner(axes, evolution.wigner(0, index, grid), grid)
    add_wigner_bar(figure, image, panels)
    return figure


def shortcut() -> NotebookFigure:
    pulses = {
        "adiabatic": calibrate("rz", math.pi, kt=0.5, method="adiabatic"),
        "sta": PulseLibrary("sta").reference("rz"),
    }
    figure = new_figure(9.6, 2.8)
    *waveforms, population = figure.subplots(1, 3)
    for axes, (method, pulse) in zip(waveforms, pulses.items(), strict=True):
        times, gate_pulse, counter_term = sampled_controls(pulse)
        axes.plot(times, gate_pulse, color=METHOD_COLORS[method], lw=1.5, label="gate pulse g0")
        if counter_term.any():
            axes.plot(times, counter_term, color=INK, lw=1, label="counter term g1")
        axes.legend(**LEGEND)
        style_axes(axes, f"{method}: infidelity {score(pulse).infidelity:.1e}", "Kt", "amplitude / K")
        motion = pulse_motion(pulse, snapshots=())
        population.plot(motion.times, motion.qubit_population, color=METHOD_COLORS[method], label=method)
    population.legend(**LEGEND)
    style_axes(population, "What stays in the qubit, from |+⟩", "Kt", "population of |0⟩ and |1⟩")
    return figure


if __name__ == "__main__":
    folder = Path(__file__).parent
    save_figure(wells(), folder / "theory_wells.png")
    save_figure(bias(), folder / "theory_bias.png")
    save_figure(gates(), folder / "theory_gates.png")
    save_figure(shortcut(), folder / "theory_shortcut.png")
