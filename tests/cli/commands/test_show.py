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
@pytest.mark.parametrize(("width", "flags"), [(9, []), (30, ["--states"])])
def test_a_circuit_too_wide_to_simulate_gets_its_timeline(kpo, width, flags):
    assert not kpo.json("show", ghz_chain(width), "-o", "wide.html", *flags)["simulated"]
    assert "timeline alone" in kpo.notes
    assert "timeline alone" in Path("wide.html").read_text("utf-8")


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
