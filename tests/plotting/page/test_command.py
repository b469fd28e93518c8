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
    assert page.text("#remarks code") == "--follow 0,11"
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
