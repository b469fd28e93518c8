"""The pages that `kpo show` writes say what they lack, and which option brings it."""

from pathlib import Path

import pytest

from tests.cli.conftest import Command, feed_forward, ghz_chain, qasm

pytestmark = pytest.mark.slow


@pytest.fixture
def show(reader, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_and_open(file, *flags):
        Command(capsys)("show", file, "-o", "page.html", *flags)
        return reader.open(Path("page.html"))

    return write_and_open


def test_the_states_of_a_measured_circuit_are_its_own(show):
    qft = qasm("x q[0]; h q[1]; cu1(pi/2) q[0], q[1]; h q[0]; measure q -> c;", 2)
    page = show(qft)
    assert page.texts("#remarks li") == []
    page.page.press("#slider", "End")
    # The transform of |01⟩ leaves one qubit along −X and the other along +Y.
    vectors = [text.replace("−", "-").split(", ") for text in page.texts(".bloch")]
    assert [[round(float(part)) for part in vector] for vector in vectors] == [[-1, 0, 0], [0, 1, 0]]


def test_control_flow_gets_states_from_the_option_that_the_page_names(show):
    page = show(feed_forward())
    assert page.texts(".state") == []
    page = show(feed_forward(), *page.text("#remarks code").split())
    assert page.texts(".state .name") == ["q0", "q1"]
    assert "c[1] = 0" in page.text("#facts")
    page = show(feed_forward(), "--outcomes", "11", "--no-states")
    assert "the shot 11" in page.text("#facts")
    assert page.text("#remarks code") == "--no-states"


def test_a_wide_circuit_gets_the_states_that_are_picked(show):
    page = show(ghz_chain(12))
    assert page.texts("#remarks code") == ["--follow 0,11", "--profile"]
    page = show(ghz_chain(12), "--follow", "0,11")
    assert page.texts(".state .name") == ["q0", "q11"]
    assert len(page.texts("#names .oscillator")) == 12
    assert "matrix product state" in page.text("#facts")
    page.page.press("#slider", "End")
    # Each qubit of a GHZ state is fully mixed.
    assert all(
        abs(float(part.replace("−", "-"))) < 0.05
        for text in page.texts(".bloch")
        for part in text.split(", ")
    )


def test_the_hint_names_a_shot_that_can_happen(show):
    file = qasm("x q[0]; measure q[0] -> c[0]; if (c == 1) rx(pi/2) q[1];", 2)
    page = show(file, *show(file).text("#remarks li:first-child code").split())
    assert page.texts(".state .name") == ["q0", "q1"]


def test_the_profile_is_on_the_timeline_and_in_a_column_that_sorts(show):
    file = qasm("h q[0]; barrier q; h q[1]; rz(1) q[1]; barrier q; h q[0]; measure q -> c;", 2)
    page = show(file, "--t1", "20us")
    assert "from ideal. By cause: loss" in page.text("#facts")
    page.page.click("th button:text-is('error')")
    errors = [float(cell) for cell in page.column("error") if cell]
    assert (errors, page.column("gate")[0]) == (sorted(errors, reverse=True), "wait")
    start, duration = (float(page.column(name)[0]) for name in ("start/ns", "duration/ns"))
    point = page.point("q0", start + duration / 2)
    assert f"error {errors[0]:.1e}\nloss" in page.hover(point)
    column = page.page.evaluate(
        "x => [...canvas.getContext('2d').getImageData(x - canvas.getBoundingClientRect().x, 0, 1, 30).data]",
        point[0],
    )
    assert any(red > 2 * green for red, green in zip(column[::4], column[1::4], strict=True))
    assert "error" not in show(file, "--no-profile").texts("th")
