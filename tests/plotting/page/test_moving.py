"""Moving about the page with a mouse, the keys or fingers: the cursor, the zoom and the table go together."""

import numpy as np
import pytest

from kpo_backend import Device
from tests.plotting.examples import ghz_evolution
from tests.plotting.page.reader import DESKTOP, LAPTOP, PHONE, number, plays
from tests.pulses.builders import RX, RZ, RZZ, schedule_of, static_schedule

pytestmark = pytest.mark.slow

SELECTED_ROW = "tr[aria-current=true]"


def wide_schedule(rounds=1):
    steps = [(RX, (q,)) for q in range(40)] + [(RZZ, (q, q + 1)) for q in range(39)] + [(RZ, (39,))]
    return schedule_of(*steps * rounds, device=Device.uniform(40, coupling="line"))


def nanoseconds(play):
    return play.start * 1e9, play.end * 1e9


@pytest.mark.parametrize("size", [LAPTOP, DESKTOP])
def test_every_pulse_is_seen_with_its_wigner_function_and_its_row(reader, ghz_file, size):
    page = reader.open(ghz_file, size)
    for play in plays(ghz_evolution().schedule):
        page.press("n")
        assert page.selected[0] == f"{play.start * 1e9:.3f}"
        first = page.selected[2][0]
        for part in (
            f"#names div:text-is('q{first}')",
            f".state canvas >> nth={first}",
            SELECTED_ROW,
            "#ticks",
        ):
            assert page.sees(part), part
    assert page.page.evaluate("document.documentElement.scrollHeight") == size["height"]


def test_a_click_on_a_pulse_selects_its_row_and_moves_the_cursor(ghz):
    play = plays(ghz_evolution().schedule, "rzz")[-1]
    x, y = ghz.point_in(play)
    ghz.page.mouse.click(x, y)
    assert ghz.selected[:4] == [f"{play.start * 1e9:.3f}", "3.183", "1,2", "rzz"]
    assert ghz.sees(SELECTED_ROW)
    assert ghz.box("#cursor")["x"] == pytest.approx(x, abs=9)


def test_a_row_selects_and_shows_its_pulse(opened):
    schedule = wide_schedule(rounds=20)
    page, last = opened(schedule), plays(schedule)[-1]
    page.page.locator("#rows").evaluate("pane => pane.scrollTo(0, pane.scrollHeight)")
    page.page.click(f"tr[data-item='{len(schedule.instructions) - 1}']")
    assert page.text("#selection").startswith("Rz(π) on q39")
    start, end = nanoseconds(last)
    assert page.shown[0] < start < page.cursor < end < page.shown[1] + 0.1
    assert page.sees("#names div:text-is('q39')")
    assert "Rz(π)" in page.texts("#labels span")


def test_the_view_and_the_table_follow_the_cursor(ghz):
    ghz.press(*"wwwww")
    length = np.ptp(ghz.shown)
    assert "outside" in ghz.page.locator("tr[data-item]").last.get_attribute("class")
    ghz.page.press("#slider", "End")
    end = ghz_evolution().times[-1] * 1e9
    assert ghz.shown == pytest.approx([end - length, end], abs=0.05)
    assert ghz.cursor == pytest.approx(end, abs=1e-3)
    assert ghz.box("#cursor")["x"] + 1 == pytest.approx(ghz.x_of(end), abs=1)
    assert number(ghz.texts("tr.at-cursor td")[0]) == pytest.approx(end, abs=1e-3)
    assert not ghz.sees("tr[data-item='0']")
    ghz.page.click("#play")
    ghz.page.wait_for_selector("tr[data-item='0'].at-cursor")
    ghz.page.click("#play")
    assert ghz.text("#play") == "Play"
    assert ghz.shown[0] - 0.05 <= ghz.cursor <= ghz.shown[1]


def test_the_table_sorts_by_every_column_in_both_directions(opened):
    page = opened(static_schedule())
    angles = {"π": np.pi, "π/2": np.pi / 2}
    for name in reversed(page.texts("th")):
        for descending in (False, True):
            page.page.click(f"th button:text-is('{name}')")
            cells = page.column(name)
            filled = [cell for cell in cells if cell]
            is_text = name in ("qubits", "gate", "origin")
            keys = filled if is_text else [angles.get(cell) or number(cell.lstrip("~")) for cell in filled]
            assert keys == sorted(keys, reverse=descending), name
            assert cells[: len(filled)] == filled
    page.page.click("tr[data-item] >> nth=0")
    assert page.text("#selection").startswith("measure on q1")


def test_dragging_zooms_and_pans_and_takes_the_cursor_along(ghz):
    play = plays(ghz_evolution().schedule, "rx")[1]
    ghz.drag(ghz.point_in(play, 0), ghz.point_in(play, 1))
    start, end = nanoseconds(play)
    assert ghz.shown == pytest.approx([start, end], abs=0.1)
    assert start - 0.1 <= ghz.cursor <= end
    there, here = ghz.point("q0", start + 10), ghz.point("q0", start + 4)
    ghz.page.keyboard.down("Shift")
    ghz.drag(there, here)
    ghz.page.keyboard.up("Shift")
    assert ghz.shown == pytest.approx([start + 6, end + 6], abs=0.1)


@pytest.mark.parametrize("lane", ["q0", "pump[0]"])
def test_a_double_click_resets_the_zoom_and_nothing_else(ghz, lane):
    whole = ghz.shown
    for keys in ("nww", "nnnf", "wwdd"):
        ghz.press(*keys)
        before = ghz.cursor, ghz.selected
        ghz.page.locator("#scroller").evaluate("pane => pane.scrollTo(0, 0)")
        assert np.ptp(ghz.shown) < 0.9 * np.ptp(whole)
        ghz.page.mouse.dblclick(*ghz.point(lane, ghz.shown @ [0.1, 0.9]))
        assert ghz.shown == pytest.approx(whole, abs=0.01)
        assert (ghz.cursor, ghz.selected) == before


@pytest.mark.parametrize("size", [PHONE, LAPTOP])
def test_the_time_axis_stays_above_a_wide_circuit(opened, size):
    page = opened(wide_schedule(), size)
    assert not page.sees("#names div:text-is('q39')")
    page.page.press("#scroller", "End")
    page.press("p")
    assert page.sees("#names div:text-is('q39')")
    assert page.sees("#ticks")


def test_the_keys_zoom_about_the_cursor_pan_reset_and_step(ghz):
    whole, pulses = ghz.shown, plays(ghz_evolution().schedule)
    ghz.press(*"nnnnp")
    start, end = nanoseconds(pulses[2])
    cursor, x = ghz.cursor, ghz.box("#cursor")["x"]
    assert start < cursor < end
    assert "I = " in ghz.text("#selection")
    ghz.press(*"www", "s")
    assert np.ptp(ghz.shown) == pytest.approx(np.ptp(whole) / 1.5**2, rel=1e-2)
    assert (ghz.cursor, ghz.box("#cursor")["x"]) == pytest.approx((cursor, x), abs=0.1)
    zoomed = ghz.shown
    ghz.press("d", "d", "a")
    assert ghz.shown == pytest.approx(zoomed + 0.15 * np.ptp(zoomed), abs=0.05)
    ghz.press("0", "Home", "ArrowRight")
    assert ghz.shown == pytest.approx(whole, abs=0.01)
    assert ghz.cursor == pytest.approx(ghz_evolution().times[1] * 1e9, abs=1e-3)
    ghz.page.press("#rows", "Home")
    ghz.press("ArrowDown")
    assert ghz.selected == ghz.texts("tr[data-item='1'] td")


def test_every_control_is_reached_with_a_visible_focus_and_the_keys_are_listed(ghz):
    reached = []
    while "SUMMARY" not in reached:
        ghz.press("Tab")
        focused = ghz.page.locator(":focus")
        assert focused.evaluate("each => getComputedStyle(each).outline").endswith("solid 3px")
        reached.append(focused.evaluate("each => each.id || each.dataset.action || each.tagName"))
    assert {"play", "slider", "reset", "help", "scroller", "cards", "rows"} <= set(reached)
    ghz.press("?")
    assert ghz.sees("#keys")
    for action in ("Zoom in about the cursor", "Pan left", "Reset the zoom", "Select the next pulse"):
        assert action in ghz.texts("#keys dd")
    ghz.press("Escape")
    assert not ghz.page.is_visible("#keys")


def test_a_phone_cuts_nothing_off(reader, ghz_file):
    page = reader.open(ghz_file, PHONE)
    assert page.box("#plot")["width"] > 300
    assert page.sees("#timeline")
    edges = page.page.locator("body *").evaluate_all("all => all.map(e => e.getBoundingClientRect().right)")
    assert max(edges) <= PHONE["width"]
    cut = "all => all.filter(e => e.scrollWidth > e.clientWidth).map(e => e.textContent)"
    assert page.page.locator("td, th, .card, #rows").evaluate_all(cut) == []
    page.page.click("tr[data-item='3']")
    assert page.sees(SELECTED_ROW)


def test_fingers_pinch_pan_and_tap(reader, ghz_file):
    page = reader.open(ghz_file, PHONE)
    whole, (x, y) = page.shown, page.point("q0", 35)
    screen = page.page.context.new_cdp_session(page.page)

    def touch(*steps):
        for kind, places in zip(["touchStart"] + ["touchMove"] * len(steps), steps, strict=False):
            points = [{"x": x + place, "y": y, "id": index} for index, place in enumerate(places)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            page.settle()
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    touch((-30, 30), (-60, 60), (-90, 90))
    zoomed = page.shown
    assert np.ptp(zoomed) == pytest.approx(np.ptp(whole) / 3, rel=0.02)
    touch((0,), (-30,), (-60,))
    assert page.shown[0] > zoomed[0] + 2
    page.page.tap("[data-action=reset]")
    page.page.touchscreen.tap(*page.point_in(plays(ghz_evolution().schedule, "rzz")[0]))
    assert page.selected[3] == "rzz"
