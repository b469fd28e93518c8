"""The page, opened from a file in headless Chromium. With KPO_REQUIRE_BROWSER=1, no browser is a failure."""

import os
import shutil
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from kpo_backend import Device, KPOError
from kpo_backend.model.units import format_time
from kpo_backend.plotting.show import write_view
from kpo_backend.pulses.schedule.instructions import Play
from tests.plotting.examples import ghz_evolution
from tests.pulses.builders import HOSTILE_NAME, RX, RZ, dynamic_schedule, schedule_of, static_schedule

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
PATIENCE_MILLISECONDS = 60_000
TICKS = "#timeline .xtick text"


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        give_up = pytest.fail if os.environ.get("KPO_REQUIRE_BROWSER") == "1" else pytest.skip
        give_up(f"none of {', '.join(BROWSERS)} is on PATH")
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=executable) as browser:
        yield browser


@contextmanager
def opened(browser, path):
    """Whatever is done to the page, it must ask for nothing and complain of nothing."""
    requests, complaints = [], []
    with browser.new_context(viewport={"width": 1440, "height": 1000}, offline=True) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MILLISECONDS)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page
    assert requests == [path.as_uri()]
    assert complaints == []


@pytest.fixture(scope="module")
def ghz_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "ghz.html"
    ghz_evolution().save_page(path)
    return path


@pytest.fixture(scope="module")
def page(browser, ghz_file):
    with opened(browser, ghz_file) as page:
        yield page


def box_of(page, item, schedule):
    """Where the first box of a pulse is on the screen."""
    boxes = [each for each in schedule.instructions if each.duration for _ in each.oscillators]
    return page.locator("#timeline .trace.bars").first.locator(".point").nth(boxes.index(item)).bounding_box()


def point_in(box, fraction=0.5):
    return box["x"] + fraction * box["width"], box["y"] + box["height"] / 2


def first_play(gate):
    items = ghz_evolution().schedule.instructions
    return next(item for item in items if isinstance(item, Play) and item.pulse.gate == gate)


def test_the_ghz_page_is_under_10_megabytes(ghz_file):
    assert ghz_file.stat().st_size < 10e6


def test_the_circuits_name_is_text(page):
    assert page.title() == page.inner_text("h1") == HOSTILE_NAME
    assert page.locator("b").count() == 0


def test_the_timeline_stays_clear_of_the_states(page):
    timeline, states = (
        page.locator(name).first.bounding_box() for name in ("#timeline .main-svg", "#states")
    )
    assert timeline["x"] + timeline["width"] <= states["x"]


def test_hover_gives_a_pulses_details(page):
    play = first_play("rzz")
    page.mouse.move(*point_in(box_of(page, play, ghz_evolution().schedule)))
    label = page.locator("#timeline .hovertext")
    for detail in ("Rzz(", "q0, q1", format_time(play.start), f"{play.pulse.infidelity:.1e}", "shipped"):
        expect(label).to_contain_text(detail)


def test_a_click_moves_the_cursor_and_every_state(page):
    evolution, play = ghz_evolution(), first_play("rx")
    x, y = point_in(box_of(page, play, evolution.schedule), 0.3)
    page.mouse.click(x, y)
    cards = page.locator("#states .state")
    expect(cards.nth(play.oscillators[0]).locator(".playing")).to_have_text("Rx(π/2)")
    assert page.locator("#cursor").bounding_box()["x"] == pytest.approx(x, abs=5)
    index = list(map(format_time, evolution.times)).index(page.inner_text("#clock"))
    assert evolution.times[index] == pytest.approx(play.start + 0.3 * play.duration, abs=0.5e-9)
    for oscillator in evolution.oscillators:
        card = cards.nth(oscillator)
        grid, wigner, fock = card.locator(".plot").evaluate("({data}) => [data[0].x, data[0].z, data[1].y]")
        assert np.abs(wigner - evolution.wigner(oscillator, index, grid)).max() < 3e-3
        assert fock == pytest.approx(evolution.fock_populations[oscillator][index, : len(fock)], abs=1e-4)
        photons = float(card.locator(".photons").inner_text())
        assert photons == pytest.approx(evolution.photon_number[oscillator][index], abs=1e-3)


def test_the_slider_and_the_play_button_move_the_cursor(page):
    page.press("#slider", "End")
    expect(page.locator("#clock")).to_have_text(format_time(ghz_evolution().times[-1]))
    page.press("#slider", "Home")
    expect(page.locator("#clock")).to_have_text("0 ns")
    page.click("#play")
    expect(page.locator("#clock")).not_to_have_text("0 ns")
    page.click("#play")
    expect(page.locator("#play")).to_have_text("Play")


def test_dragging_zooms_and_pans_and_the_axis_follows(page):
    schedule, play = ghz_evolution().schedule, first_play("rx")

    def drag(start, end):
        page.mouse.move(*start)
        page.mouse.down()
        page.mouse.move(*end, steps=3)
        page.mouse.up()

    def shown():
        return page.locator("#timeline").evaluate("plot => plot.layout.xaxis.range")

    box, whole = box_of(page, play, schedule), page.locator(TICKS).all_text_contents()
    drag(point_in(box, 0), point_in(box, 1))
    expect(page.locator(TICKS)).not_to_have_text(whole)
    assert shown() == pytest.approx([play.start * 1e9, play.end * 1e9], abs=0.3)
    zoomed = page.locator(TICKS).all_text_contents()
    assert all(shown()[0] <= float(tick) <= shown()[1] for tick in zoomed)
    page.keyboard.down("Shift")
    drag((700, box["y"]), (300, box["y"]))
    page.keyboard.up("Shift")
    expect(page.locator(TICKS)).not_to_have_text(zoomed)
    assert shown()[0] > play.start * 1e9 + 3
    assert np.ptp(shown()) == pytest.approx(play.duration * 1e9, abs=0.6)
    page.click("#timeline [data-title='Reset axes']")
    expect(page.locator(TICKS)).to_have_text(whole)


@pytest.mark.slow
def test_without_an_evolution_it_has_the_timeline_with_blocks_and_short_waits(browser, tmp_path):
    first = schedule_of((replace(RZ, method=HOSTILE_NAME), (0,)), ("delay", (0,), 1e-3), (RX, (0,)))
    schedule = replace(dynamic_schedule(), body=first.body + dynamic_schedule().body[1:2])
    schedule.save_view(tmp_path / "dynamic.html")
    with opened(browser, tmp_path / "dynamic.html") as page:
        expect(page.locator("#remarks")).to_contain_text("timeline alone")
        expect(page.locator("#controls")).to_be_hidden()
        for label in ("if c[0] == 1", "else", "Rx(π/2)", "⋯ 1 ms ⋯"):
            expect(page.locator("#timeline")).to_contain_text(label)
        assert page.locator(TICKS).all_text_contents().count("0") == 3
        page.mouse.move(*point_in(box_of(page, first.instructions[0], first)))
        expect(page.locator("#timeline .hovertext")).to_contain_text(HOSTILE_NAME)


def test_a_schedule_too_wide_to_simulate_gets_its_page(tmp_path):
    wide = schedule_of(*((RX, (q,)) for q in range(60)), device=Device.uniform(60, coupling="line"))
    wide.save_view(tmp_path / "wide.html")
    assert "detuning[59]" in (tmp_path / "wide.html").read_text(encoding="utf-8")


def test_another_schedules_evolution_is_refused(tmp_path):
    with pytest.raises(KPOError, match="another schedule"):
        write_view(static_schedule(), tmp_path / "page.html", ghz_evolution())


def test_without_plotly_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    with pytest.raises(KPOError, match=r"pip install .\.\[html\]"):
        static_schedule().save_view(tmp_path / "page.html")
