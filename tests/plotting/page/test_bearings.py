"""A reader can tell what the page shows, and finds what they point at."""

import math

import pytest
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend
from tests.plotting.page.reader import PHONE, plays

LINE = KPOBackend(Device.uniform(3, coupling="line"))


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit


def test_each_lane_says_which_qubit_it_holds(opened):
    circuit = ghz(3)
    circuit.cx(0, 2)
    schedule = LINE.compile(circuit)
    page = opened(schedule)
    assert "a line, q0–q1, q1–q2" in page.text("#facts")
    assert schedule.final_layout != (0, 1, 2)
    for lane, holds in enumerate(page.texts("#names .oscillator small")):
        first, last = (
            f"qubit {each.index(lane)}" for each in (schedule.initial_layout, schedule.final_layout)
        )
        assert holds == (first if first == last else f"{first} → {last}")


@pytest.mark.parametrize(("gates", "note"), [("sx", None), ("sx t", "1 phase that"), ("h", "2 phases that")])
def test_dropped_phases_are_named_only_with_their_number(opened, gates, note):
    circuit = QuantumCircuit(1)
    for gate in gates.split():
        getattr(circuit, gate)(0)
    facts = opened(LINE.compile(circuit.measure_all(inplace=False))).text("#facts")
    assert note in facts if note else "phase" not in facts


def test_a_part_says_what_it_is_a_part_of(opened):
    schedule = LINE.compile(ghz(3))
    assert "part" not in opened(schedule).text("#caption")
    caption = opened(schedule, window=(0, 20e-9), qubits=[0]).text("#caption")
    count = sum(0 in play.oscillators and play.start < 20e-9 for play in plays(schedule))
    for words in (
        f"A part: {count} pulse(s)",
        "to 20 ns",
        "1 of its 3 oscillators",
        f"has {len(plays(schedule))} pulses",
    ):
        assert words in caption


def test_pulses_that_the_cursor_skips_are_counted(reader, ghz_file, tmp_path):
    circuit = QuantumCircuit(1)
    for _ in range(12):
        circuit.rz(math.pi, 0)
    LINE.simulate(circuit, times=5).save_page(tmp_path / "page.html")
    assert "States are sampled, so the cursor skips" in reader.open(tmp_path / "page.html").text("#remarks")
    assert "sampled" not in reader.open(ghz_file).text("#remarks")


def test_a_selected_pulse_has_its_start_its_infidelity_and_on_a_phone_its_state(reader, ghz_file):
    page = reader.open(ghz_file, PHONE)
    while " on q2 " not in page.text("#selection"):
        page.press("n")
    assert "start " in page.text("#selection")
    assert "infidelity " in page.text("#selection")
    assert page.sees(".state:has(.name:text-is('q2'))")
    assert page.sees("#selection")


@pytest.mark.parametrize("size", [(1024, 768), (844, 390)])
def test_the_infidelities_are_in_sight_on_a_small_screen(reader, ghz_file, size):
    page = reader.open(ghz_file, dict(zip(("width", "height"), size, strict=True)))
    column, pane = page.box("th:has-text('infidelity')"), page.box("#rows")
    assert column["x"] + column["width"] <= pane["x"] + pane["width"] <= size[0]


def test_the_lanes_follow_the_pulses_and_go_to_a_qubit(opened):
    page = opened(KPOBackend(Device.uniform(50, coupling="line")).compile(ghz(50)))
    page.page.fill("#slider", "500")
    page.press(*"wwwww")
    assert any(page.sees(f"#names .oscillator:text-is('q{index}')") for index in range(23, 28))
    assert "Rx(π/2)" in page.texts("#labels span")
    page.page.select_option("#lane", "42")
    assert page.sees("#names .oscillator:text-is('q42')")


def test_the_photon_bars_share_one_scale(reader, tmp_path):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    LINE.simulate(circuit, qubits=[0, 1]).save_page(tmp_path / "page.html")
    page = reader.open(tmp_path / "page.html")
    first, second = (
        page.page.locator(".state")
        .nth(card)
        .locator(".bar")
        .evaluate_all("all => all.map(e => +e.getAttribute('height'))")
        for card in (0, 1)
    )
    assert first == pytest.approx(second, abs=0.1)


def test_the_arrows_move_the_cursor_after_a_click_on_a_row(reader, ghz_file):
    page = reader.open(ghz_file)
    page.page.click("tr[data-item]")
    before = page.cursor
    page.press("ArrowRight")
    assert page.cursor > before
