from pathlib import Path

import pytest
from PIL import Image

from tests.cli.conftest import bell, feed_forward, ghz_chain, qasm


@pytest.mark.parametrize(("name", "opening"), [(None, b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_pictures(kpo, name, opening):
    kpo("show", bell(), *(["--output", name] if name else []))
    assert Path(name or "bell.png").read_bytes().startswith(opening)


def test_a_part_of_a_saved_schedule(kpo):
    kpo("compile", bell(), "-o", "bell.json")
    kpo("show", "bell.json", "-o", "all.png")
    kpo("show", "bell.json", "-o", "part.png", "--qubits", 1, "--window", "0:10ns", "--unit", "kt")
    with Image.open("part.png") as part, Image.open("all.png") as whole:
        assert part.height < whole.height


def test_a_page_has_states_unless_told_otherwise(kpo):
    file = qasm("sx q[0];", 1)
    assert kpo.json("show", file, "-o", "states.html") == {"output": "states.html", "simulated": True}
    assert not kpo.json("show", file, "-o", "plain.html", "--no-states")["simulated"]
    assert Path("states.html").stat().st_size > Path("plain.html").stat().st_size


@pytest.mark.slow
def test_a_wide_circuit_gets_its_timeline_until_oscillators_are_picked(kpo):
    assert not kpo.json("show", ghz_chain(30), "-o", "wide.html")["simulated"]
    assert "timeline alone" in kpo.notes
    assert "detuning[29]" in Path("wide.html").read_text("utf-8")
    assert kpo.json("show", ghz_chain(10), "-o", "wide.html", "--qubits", "8-9")["simulated"]


def test_states_that_do_not_fit_in_memory_leave_the_timeline(kpo, monkeypatch):
    monkeypatch.setenv("KPO_MEMORY_GB", "1e-6")
    assert not kpo.json("show", bell(), "-o", "page.html", "--states")["simulated"]
    assert "timeline alone" in kpo.notes
    assert "timeline alone" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize("flags", ["a.png", "a.gif", "a.html --no-states", "a.html --qubits 0"])
def test_follow_is_refused_where_it_would_do_nothing(kpo, flags):
    assert "--follow" in kpo.refusal("show", bell(), "--follow", "1", "-o", *flags.split())


@pytest.mark.slow
def test_a_dynamic_circuit_shows_its_branches_or_one_shot(kpo):
    assert not kpo.json("show", feed_forward(), "-o", "all.html")["simulated"]
    assert "--outcomes" in kpo.notes
    assert kpo.json("show", feed_forward(), "-o", "shot.html", "--outcomes", "11")["simulated"]


@pytest.mark.slow
def test_an_animation(kpo):
    kpo("show", qasm("sx q[0];", 1), "-o", "cat.gif")
    with Image.open("cat.gif") as animation:
        assert animation.n_frames > 10


def test_a_bit_that_is_measured_twice_takes_a_list_of_outcomes(kpo):
    reset = "x q[0]; measure q[0] -> c[0]; if (c == 1) rx(pi/2) q[0]; measure q[0] -> c[0];"
    file = qasm(reset, width=1)
    refusal = kpo.refusal("show", file, "--outcomes", "0", "-o", "key.svg")
    assert "measured again" in refusal and "--outcomes 1,0" in refusal
    assert "detuning[0]" in kpo.json("export", file, "--outcomes", "1,0")["channels"]
    assert kpo.json("show", file, "--outcomes", "1,0", "-o", "list.html")["simulated"]
    assert "bits like 1,0" in kpo.refusal("show", file, "--outcomes", "1,2")


def test_a_picture_says_that_it_has_no_states(kpo):
    kpo("show", bell(), "--states", "-o", "bell.svg")
    assert "--states has no effect on a picture" in kpo.notes
