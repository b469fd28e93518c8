import math
from dataclasses import replace

import numpy as np
import pytest
import qutip
from PIL import Image
from qiskit import QuantumCircuit

from kpo_backend import KPOBackend, KPOError
from kpo_backend.plotting.evolution import PANELS
from tests import reference
from tests.plotting.examples import ghz_evolution, texts
from tests.pulses.builders import HOSTILE_NAME


@pytest.fixture(scope="module")
def rx():
    circuit = QuantumCircuit(1, name=HOSTILE_NAME)
    circuit.rx(math.pi / 2, 0)
    return KPOBackend(num_qubits=1).simulate(circuit, times=9)


def test_the_drawn_wigner_function_and_photon_number_are_qutips_during_rx(rx):
    hamiltonian = reference.pulse_hamiltonian(rx.schedule.instructions[0].pulse, 48)
    start = reference.qubit_states(48, 4.0)[0]
    states = qutip.sesolve(hamiltonian, start, np.linspace(0, 1, 9), options=reference.OPTIONS).states
    times, photons = rx.draw("photon_number", unit="kt").axes[0].lines[0].get_data()
    assert times == pytest.approx(np.linspace(0, 1, 9))
    assert photons == pytest.approx(qutip.expect(qutip.num(48), states), abs=2e-3)
    figure = rx.draw_wigner(rx.times[[0, 2, 5]])
    for axes, index in zip(figure.axes, (0, 2, 5), strict=False):
        image = axes.images[0]
        edges = np.linspace(*image.get_extent()[:2], len(image.get_array()) + 1)
        grid = (edges[1:] + edges[:-1]) / 2
        assert image.origin == "lower"
        assert np.abs(image.get_array() - qutip.wigner(states[index], grid, grid, g=2)).max() < 2e-3
    assert texts(figure).count("Rx(π/2)") == 2


def test_each_quantity_has_a_column_and_each_oscillator_a_row():
    evolution = ghz_evolution()
    figure = evolution.draw(list(PANELS), qubits=[0, 2], window=(0, 30e-9))
    photons, population, leakage, physical, logical, fock = figure.axes[6:12]
    assert (photons.get_ylabel(), photons.get_xlim()) == ("q2", pytest.approx((0, 30)))
    assert np.array_equal(photons.lines[0].get_ydata(), evolution.photon_number[2])
    assert np.array_equal(population.lines[0].get_ydata(), evolution.qubit_population[2])
    assert leakage.lines[0].get_ydata()[-1] == 1 - evolution.qubit_population[2][-1]
    assert np.array_equal(physical.lines[1].get_ydata(), evolution.bloch_vector[2][:, 1])
    assert np.array_equal(logical.lines[2].get_ydata(), evolution.logical_bloch_vector[2][:, 2])
    assert np.array_equal(fock.collections[0].get_array()[4], evolution.fock_populations[2][:, 4])


@pytest.mark.parametrize("name", [HOSTILE_NAME, r"$\nothing$"])
def test_a_name_appears_as_text(rx, name):
    named = replace(rx, schedule=replace(rx.schedule, name=name))
    for figure in (named.draw("photon_number"), named.draw_wigner(1)):
        figure.draw_without_rendering()
        assert name in texts(figure)


def test_the_animation_goes_from_one_well_to_a_cat(rx, tmp_path):
    rx.save_animation(tmp_path / "rx.gif", frames=5, fps=10)
    with Image.open(tmp_path / "rx.gif") as animation:
        assert (animation.n_frames, animation.info["duration"]) == (5, 100)
        first = np.asarray(animation.convert("RGB"), int)
        animation.seek(4)
        last = np.asarray(animation.convert("RGB"), int)
    before, after = (frame[..., 0] - frame[..., 2] for frame in (first, last))
    middle = first.shape[1] // 2
    assert before[:, :middle].max() < 20 < 80 < after[:, : middle - 15].max()
    assert after.min() < -80 < -40 < before.min(), "only the cat has negative, blue fringes"


def test_a_circuit_that_takes_no_time_still_shows(tmp_path):
    evolution = KPOBackend(num_qubits=1).simulate(QuantumCircuit(1))
    assert "data:image/png" in evolution._repr_html_()
    evolution.save_animation(tmp_path / "still.gif")
    evolution.save_page(tmp_path / "still.html")
    with Image.open(tmp_path / "still.gif") as animation:
        redness = np.asarray(animation.convert("RGB"), int) @ (1, 0, -1)
        assert animation.n_frames == 1
    assert redness[:, : redness.shape[1] // 2].max() < 20 < 80 < redness.max(), "|0⟩ is the right-hand well"
    assert 'id="states"' in (tmp_path / "still.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rx, folder: rx.draw("energy"), "'photon_number'"),
        (lambda rx, folder: rx.draw(qubits=[1]), "at most 0"),
        (lambda rx, folder: rx.draw_wigner([5.0]), "in seconds"),
        (lambda rx, folder: rx.draw_wigner(100), "at most 16"),
        (lambda rx, folder: rx.save_animation(folder / "rx.mp4"), r"\.gif"),
        (lambda rx, folder: rx.save_animation(folder / "rx.gif", frames=10**6), "at most 400"),
        (lambda rx, folder: rx.save_page(folder / "rx.png"), r"\.html"),
    ],
)
def test_bad_options_are_named(rx, tmp_path, call, message):
    with pytest.raises(KPOError, match=message):
        call(rx, tmp_path)
