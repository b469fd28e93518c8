"""What the page says: its header, its remarks and its numbers."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, KPOError, PulseLibrary, calibrate, error_budget
from kpo_backend.model.units import format_time
from kpo_backend.plotting.budget import draw_budget
from kpo_backend.plotting.page import write_page
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import Bits, Branch
from kpo_backend.simulation.evolution import simulate
from tests.plotting.examples import ghz_evolution, texts
from tests.plotting.page.reader import LAPTOP, PHONE, number, plays
from tests.pulses.builders import (
    DEVICE,
    HOSTILE_NAME,
    RX,
    RZ,
    RZZ,
    dynamic_schedule,
    schedule_of,
    segment,
    static_schedule,
)

slow = pytest.mark.slow
PIXELS = "c => [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]"


def facts(page):
    return dict(zip(page.texts("#facts dt"), page.texts("#facts dd"), strict=True))


def reading(tooltip):
    """The time and I + iQ."""
    time, real, imag = map(number, re.findall(r"(?:at|KT|=) (−?[\d.]+)", tooltip)[:3])
    return time, real + 1j * imag


def test_the_page_opens_with_its_name_as_text_and_its_pulses(ghz, ghz_file):
    assert ghz.page.title() == ghz.text("h1") == HOSTILE_NAME
    assert ghz.texts("header b") == ghz.texts("#remarks li") == []
    assert "Rx(π/2)" in ghz.texts("#labels span")
    assert ghz.texts(".state .name") == ["q0", "q1", "q2"]
    assert ghz_file.stat().st_size < 3e6


def test_another_schedules_evolution_is_refused(tmp_path):
    with pytest.raises(KPOError, match="another schedule"):
        write_page(static_schedule(), tmp_path / "page.html", ghz_evolution())


@slow
def test_the_header_names_the_simulated_device_and_the_outcomes(reader, tmp_path):
    body = (segment((RX, (0,)), ("measure", (0,), 0)), Branch(Bits((0,)), (segment((RZ, (0,))),)))
    schedule = Schedule(DEVICE, body, num_clbits=1, registers=(("flag", 1),))
    noisy = replace(Device.uniform(3, t1=40e-6, thermal_population=0.02), name=HOSTILE_NAME)
    evolution = simulate(schedule, noisy, outcomes="1", times=5)
    evolution.save_page(tmp_path / "shot.html")
    assert facts(reader.open(tmp_path / "shot.html")) == {
        "Device": f"{HOSTILE_NAME}, 3 oscillators, K/2π = 10 MHz, α² = 4",
        "Coupling": "every pair",
        "Qubits": "each is on the lane of its own number",
        "Pulses": "sta",
        "Noise": "T1 = 40 µs, thermal population = 0.02",
        "Method": f"fock, {evolution.levels} levels, approximation error {evolution.approximation_error:.1e}",
        "Outcomes": "flag[0] = 1",
    }


@slow
def test_an_unnamed_circuit_has_no_made_up_title(reader, tmp_path):
    circuit = QuantumCircuit(1)
    circuit.rz(1.0, 0)
    evolution = KPOBackend(num_qubits=1).simulate(circuit, times=3)
    evolution.save_page(tmp_path / "page.html")
    assert reader.open(tmp_path / "page.html").text("h1") == reader.page.title() == "Schedule"
    for figure in (evolution.schedule.draw(), evolution.draw(), evolution.draw_wigner(2)):
        assert "circuit-" not in " ".join(texts(figure))
    assert "circuit-" not in str(evolution.schedule)


@slow
def test_hovering_over_a_box_gives_the_pulses_details(ghz):
    play = plays(ghz_evolution().schedule, "rzz")[0]
    told = ghz.hover(ghz.point_in(play))
    for detail in ("Rzz(", "q0, q1", format_time(play.start), f"{play.pulse.infidelity:.1e}", "shipped"):
        assert detail in told


@slow
@pytest.mark.parametrize(("unit", "per_second", "hertz"), [("ns", 1e9, 1e6), ("kt", math.tau * 1e7, 1e7)])
def test_hovering_over_a_lane_gives_that_channels_i_and_q(opened, unit, per_second, hertz):
    schedule = schedule_of((RX, (0,)), ("x", (0,)), (RZ, (0,)), (RZZ, (0, 1)))
    page, (rx, rz, rzz) = opened(schedule, unit=unit), plays(schedule)
    for lane, play in (("detuning[0]", rx), ("pump[0]", rx), ("drive[0]", rz), ("squeeze[0,1]", rzz)):
        time = play.start + 0.3 * play.duration
        told = page.hover(page.point(lane, time * per_second))
        stated, value = reading(told)
        assert told.startswith(lane)
        assert stated / per_second == pytest.approx(time, abs=0.02 * play.duration)
        assert value == pytest.approx(schedule.sample(stated / per_second)[lane] / hertz, rel=3e-3)
    assert "silent" in page.hover(page.point("drive[0]", rx.duration / 2 * per_second))


@slow
def test_the_states_are_those_at_the_cursor_on_the_colour_scale_shown(ghz):
    evolution = ghz_evolution()
    play = plays(evolution.schedule, "rx")[0]
    ghz.page.mouse.click(*ghz.point_in(play, 0.3))
    index = np.abs(evolution.times * 1e9 - ghz.cursor).argmin()
    assert ghz.text("#states-time") == f"States at {evolution.times[index] * 1e9:.3f} ns"
    assert ghz.texts(".state .playing")[play.oscillators[0]] == "Rx(π/2)"
    assert ghz.sees("#color-scale")
    assert ghz.texts("#color-scale span") == ["−2/π", "2/π"]
    bar = ghz.page.locator("#color-scale i").evaluate("bar => bar.style.background")
    shades = np.array(re.findall(r"rgb\((\d+), (\d+), (\d+)\)", bar), int)
    assert (shades[[0, -1]] == colormaps["RdBu_r"]([0.0, 1.0], bytes=True)[:, :3]).all()
    grid = ghz.page.evaluate("states.grid")
    for oscillator in evolution.oscillators:
        card = ghz.page.locator(".state").nth(oscillator)
        pixels = np.reshape(card.locator("canvas").evaluate(PIXELS), (len(grid), len(grid), 1, 4))[::-1]
        read = np.linspace(-2, 2, len(shades))[np.abs(pixels[..., :3] - shades).sum(-1).argmin(-1)] / math.pi
        assert np.abs(read - evolution.wigner(oscillator, index, grid)).max() < 3e-3
        bars = np.array(card.locator(".bar").evaluate_all("all => all.map(bar => bar.height.baseVal.value)"))
        fock = evolution.fock_populations[oscillator][index, : len(bars)]
        assert bars / bars.max() == pytest.approx(fock / fock.max(), abs=1e-3)
        photons = float(card.locator(".photons").inner_text())
        assert photons == pytest.approx(evolution.photon_number[oscillator][index], abs=1e-3)


@slow
def test_states_from_another_time_than_the_cursors_say_so(reader, tmp_path):
    simulate(schedule_of((RX, (0,))), DEVICE, times=2).save_page(tmp_path / "page.html")
    page = reader.open(tmp_path / "page.html")
    page.page.mouse.click(*page.point("q0", 5))
    assert page.cursor == pytest.approx(5, abs=0.05)
    assert page.text("#states-time") == "Nearest states, at 0.000 ns"


@slow
def test_the_table_takes_the_unit_of_the_axis(opened):
    page = opened(schedule_of((RZ, (0,)), (RX, (0,))), unit="kt")
    assert page.column("start (KT)") == ["0.0000", "0.5000"]
    assert page.column("duration (KT)") == ["0.5000", "1.0000"]
    assert page.column("peak/K") == [f"{pulse.peak_amplitude:.2f}" for pulse in (RZ, RX)]
    assert not re.search(r"\bns\b|MHz", page.text("#timeline, #table, #controls, #caption"))


@slow
@pytest.mark.parametrize("size", [PHONE, LAPTOP])
def test_marks_at_either_end_are_whole(opened, size):
    steps = (
        ("measure", (0,), 0),
        ("x", (1,)),
        ("reset", (1,)),
        (RZZ, (0, 1)),
        ("x", (1,)),
        ("measure", (1,), 1),
    )
    page = opened(schedule_of(*steps, registers=(("syndrome", 3),)), size)
    assert page.texts(".badge") == ["M→syndrome[0]", "X", "|0⟩", "X", "M→syndrome[1]"]
    assert all(page.sees(f".badge >> nth={index}") for index in range(5))
    assert "into syndrome[0]" in page.hover(page.point("q0", 0))


@slow
@pytest.mark.parametrize("size", [PHONE, LAPTOP])
def test_branch_headings_keep_their_conditions(opened, size):
    page = opened(dynamic_schedule(), size)
    headings = page.texts("#headings span")
    assert {"if c[0] == 1", "else", "while c[1]", "if c[0]", "for, pass 2 of 2"} <= set(headings)
    assert all(page.sees(f"#headings span >> nth={index}") for index in range(len(headings)))
    assert "▸ while c[1]" in page.column("block")
    assert "differ from shot to shot" in page.text("#remarks")
    assert "outcomes=" in page.text("#remarks code")
    assert not page.page.is_visible("#states")


@slow
def test_a_long_wait_is_drawn_short_and_the_clock_counts_it(opened):
    page = opened(schedule_of((replace(RZ, method=HOSTILE_NAME), (0,)), ("delay", (0,), 1e-3), (RX, (0,))))
    assert "⋯ 1 ms ⋯" in page.texts("#ticks span")
    assert HOSTILE_NAME in facts(page)["Pulses"]
    page.press("n", "n")
    assert page.cursor == pytest.approx(1e6 + 1e9 * DEVICE.oscillators[0].seconds(1.0), abs=1e-3)


@slow
def test_a_cx_shows_its_direction_and_its_conditional_channels(opened):
    schedule = schedule_of((PulseLibrary().reference("cx"), (1, 0)))
    page, (play,) = opened(schedule), plays(schedule)
    assert page.texts("#labels span") == ["CX ⊕", "CX ●"]
    assert "CX from q1 to q0" in page.hover(page.point_in(play))
    assert "Q, unfilled" in page.text(".legend")
    for lane in ("conditional_pump[1,0]", "conditional_detuning[1,0]"):
        assert page.sees(f"#names div:text-is('{lane}')")
        time, value = reading(page.hover(page.point_in(play, 0.3, lane)))
        assert value == pytest.approx(schedule.sample(time / 1e9)[lane] / 1e6, rel=3e-3)


@slow
def test_a_preparation_grows_its_cat_from_the_vacuum(reader, tmp_path):
    pulse = calibrate("prepare", kt=0.5, effort=0)
    KPOBackend(num_qubits=1).simulate(pulse, initial_state="vacuum", times=3).save_page(tmp_path / "p.html")
    page = reader.open(tmp_path / "p.html")
    assert (page.text("#labels"), page.text(".photons")) == ("Prepare", "0.000")
    assert "steady pump" in page.text("#remarks")
    page.press("End")
    assert page.text(".bloch") == "1.00, 0.00, 0.00"
    figure = draw_budget(error_budget(pulse, DEVICE))
    assert figure.axes[0].get_xlabel() == "infidelity, starting from the vacuum"


@slow
def test_a_schedule_with_nothing_in_it_has_a_page(opened):
    page = opened(schedule_of())
    page.press("n", "w", "d", "f", "End", "Tab", "0")
    assert page.texts("#names div") == ["q0"]


@slow
@pytest.mark.parametrize("size", [PHONE, LAPTOP])
def test_a_state_in_a_flipped_frame_says_so(reader, tmp_path, size):
    evolution = simulate(schedule_of(("x", (0,)), (RZZ, (0, 1)), ("x", (0,))), DEVICE, times=3, qubits=[0, 1])
    assert evolution.frame_flipped[0].tolist() == [True, True, False]
    assert "flipped frame" in texts(evolution.draw_wigner(2))
    evolution.save_page(tmp_path / "page.html")
    page = reader.open(tmp_path / "page.html", size)
    assert page.texts(".playing") == ["flipped frame", ""]
    assert page.texts(".bloch") == ["0.00, 0.00, −1.00", "0.00, 0.00, 1.00"]
    page.press("ArrowRight")
    assert page.texts(".playing") == ["Rzz(π/2), flipped frame", "Rzz(π/2)"]
    page.press("End")
    assert page.texts(".playing") == ["", ""]


@slow
def test_the_channels_that_a_flip_negates_are_named(opened):
    cx = PulseLibrary().reference("cx")
    plain, flipped = schedule_of((cx, (0, 1))), schedule_of(("x", (0,)), (cx, (0, 1)))
    page, (play,) = opened(flipped), plays(flipped)
    before, after = (schedule.sample(0.3 * play.duration) for schedule in (plain, flipped))
    negated = {name for name in before if after[name] == -before[name]}
    assert set() < negated < set(before)
    assert set(page.hover(page.point_in(play)).partition("negates ")[2].split(", ")) == negated


@slow
def test_with_control_flow_the_cursor_starts_at_zero_and_a_start_names_its_block(opened):
    branch = Branch(Bits((0,)), (segment((RZ, (0,))),))
    body = (segment((RX, (0,)), ("measure", (0,), 0)), branch, segment((RX, (0,))))
    page = opened(Schedule(DEVICE, body, num_clbits=1, registers=(("c", 1),)))
    assert page.column("block") == ["", "", "▸ if c[0]", "▸ afterwards"]
    assert page.box("#cursor")["x"] == pytest.approx(page.box("#ticks i")["x"], abs=2)
    page.press("n", "n", "Home")
    assert page.box("#cursor")["x"] == pytest.approx(page.box("#ticks i")["x"], abs=2)
    assert "start 0 ns (▸ if c[0])" in page.text("#selection")


@slow
@pytest.mark.parametrize("size", [PHONE, LAPTOP])
def test_every_channel_of_a_selected_cx_is_read_without_scrolling(reader, tmp_path, size):
    schedule = schedule_of((PulseLibrary().reference("cx"), (1, 0)))
    simulate(schedule, DEVICE, times=4, qubits=[0]).save_page(tmp_path / "page.html")
    page = reader.open(tmp_path / "page.html", size)
    page.press("n")
    assert page.text("#selection").count("I = ") == 6
    assert page.page.locator("#selection").evaluate("line => line.scrollHeight <= line.clientHeight")


@slow
def test_on_a_phone_no_waveform_lies_under_a_name(opened):
    page = opened(schedule_of((PulseLibrary().reference("cx"), (0, 1))), PHONE)
    # The darkest colour on the canvas under each name that is in sight. Only tints may be there.
    darkest = page.page.locator("#names .channel").evaluate_all("""names => names.flatMap((name) => {
      const [box, plot] = [name, canvas].map((each) => each.getBoundingClientRect());
      if (box.bottom > plot.bottom) return [];
      const area = [Math.max(box.x - plot.x, 0), box.y - plot.y, box.width, box.height];
      return [Math.min(...canvas.getContext("2d").getImageData(...area).data)];
    })""")
    assert len(darkest) >= 4 and min(darkest) > 200
