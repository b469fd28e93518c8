import io
import math
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from kpo_backend import Device, KPOError, PulseLibrary
from tests.plotting.examples import texts
from tests.pulses.builders import (
    HOSTILE_NAME,
    LAB,
    RX,
    RZ,
    RZ_SCALED,
    RZZ,
    dynamic_schedule,
    lab_pulse,
    schedule_of,
    static_schedule,
)


def shapes(figure, name):
    collections = (each for axes in figure.axes for each in axes.collections if each.get_gid() == name)
    return [path.vertices for collection in collections for path in collection.get_paths()]


def lanes(figure):
    return [
        text for text in texts(figure) if text.startswith("q") or (text.endswith("]") and "c[" not in text)
    ]


def test_it_names_lanes_gates_angles_flips_measurements_and_infidelities():
    figure = static_schedule().draw()
    assert isinstance(figure, Figure)
    assert lanes(figure) == [
        *("q0", "q1", "q2", "drive[0]", "detuning[0]", "pump[0]", "squeeze[0,1]"),
        *("drive[1]", "detuning[2]", "pump[2]"),
    ]
    assert {"Rx(π/2)", "Rz(−0.7)", "Rz(π)", "X", "M→c[0]", "M→c[1]", "|0⟩", "6.0e-4"} <= set(texts(figure))
    assert figure.axes[0].get_xlabel() == "time (ns)"


@pytest.mark.parametrize(("pulse", "device"), [(RZ, Device.uniform(1)), (lab_pulse(), LAB)])
def test_the_curves_are_what_the_oscillator_feels(pulse, device):
    schedule = schedule_of((pulse, (0,)), ("x", (0,)), (pulse, (0,)), device=device)
    figure = schedule.draw()
    for role, part in (("gate pulse", np.real), ("counter term", np.imag)):
        curves = shapes(figure, role)
        times, depths = np.vstack([curve[2:-2] - (0, curve[0, 1]) for curve in curves]).T
        expected = part(schedule.sample(times * 1e-9)["drive[0]"])
        assert len(curves) == 2
        assert -depths / np.abs(depths).max() == pytest.approx(expected / np.abs(expected).max(), abs=1e-9)
    assert figure.axes[0].yaxis_inverted()


def test_assisting_controls_are_told_apart():
    figure = schedule_of((PulseLibrary("assisted").reference("rz"), (0,))).draw()
    assert [len(shapes(figure, role)) for role in ("gate pulse", "counter term", "assisting control")] == [
        1,
        1,
        3,
    ]


def test_a_window_and_some_qubits_in_units_of_k():
    figure = static_schedule().draw(window=(16e-9, 25e-9), qubits=[1], unit="kt")
    assert lanes(figure) == ["q1", "squeeze[0,1]"]
    assert figure.axes[0].get_xlabel() == "KT"
    assert figure.axes[0].get_xlim() == pytest.approx(np.array([16e-9, 25e-9]) * math.tau * 10e6, rel=0.01)


def test_at_200_pulses_every_gate_keeps_a_label_of_its_own():
    steps = [(RX, (0,)), (RZ_SCALED, (1,)), (RZZ, (0, 1)), (RZ, (2,)), (RZZ, (1, 2))] * 40
    figure = schedule_of(*steps).draw()
    assert len(figure.axes) > 1
    assert sum("π" in text or "0.7" in text for text in texts(figure)) >= 280
    assert texts(figure).count("7.0e-4") >= 80, "each narrow Rzz has its figure above one box at least"
    boxes = [text.get_window_extent().padded(-1) for text in figure.axes[0].texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_a_long_wait_does_not_hide_the_pulses():
    figure = schedule_of((RX, (0,)), ("delay", (0,), 1e-3), (RX, (0,))).draw()
    assert texts(figure).count("Rx(π/2)") == 2
    assert "⋯ 1 ms ⋯" in texts(figure)


def test_control_flow_shows_every_block():
    assert {"if c[0] == 1", "else", "for, pass 2 of 2", "while c[1]", "break"} <= set(
        texts(dynamic_schedule().draw())
    )


def test_a_wide_schedule_shows_its_gates_and_says_what_it_left_out():
    figure = schedule_of(*((RX, (q,)) for q in range(90)), device=Device.uniform(90, coupling="line")).draw()
    assert len(shapes(figure, "instructions")) == 90
    assert any("choose some qubits" in text for text in texts(figure))


@pytest.mark.parametrize("steps", [(), (("measure", (0,), 0),), (("delay", (1,), 1e-6),)])
def test_a_schedule_without_pulses_draws(steps):
    figure = schedule_of(*steps).draw()
    figure.savefig(io.BytesIO(), dpi=20)
    assert (len(shapes(figure, "gate pulse")), lanes(figure)) == (0, [f"q{steps[0][1][0] if steps else 0}"])
    assert ("M→c[0]" in texts(figure)) == any(step[0] == "measure" for step in steps)


@pytest.mark.parametrize("name", [HOSTILE_NAME, r"$\nothing$"])
def test_a_name_appears_as_text(tmp_path, name):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        replace(schedule_of((RZ, (0,))), name=name).save_view(tmp_path / "view.svg")
    assert name in ElementTree.parse(tmp_path / "view.svg").getroot().itertext()


@pytest.mark.parametrize(("suffix", "opening"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_the_suffix_chooses_the_format(tmp_path, suffix, opening):
    schedule_of((RZ, (0,))).save_view(tmp_path / f"view.{suffix}")
    assert (tmp_path / f"view.{suffix}").read_bytes().startswith(opening)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("view.jpg", {}, r"\.pdf or \.html"),
        ("absent/view.png", {}, "cannot write"),
        ("view.png", {"window": (10, 20)}, "give it in seconds"),
        ("view.png", {"window": (2e-9, 1e-9)}, "end must be above"),
        ("view.png", {"window": 5e-9}, "a start and an end"),
        ("view.html", {"qubits": [3]}, "at most 2"),
        ("view.png", {"qubits": []}, "empty"),
        ("view.png", {"unit": "dt"}, "'ns', 'us', 'kt'"),
    ],
)
def test_bad_options_are_named(tmp_path, name, options, message):
    with pytest.raises(KPOError, match=message):
        static_schedule().save_view(tmp_path / name, **options)


def test_a_notebook_shows_the_picture_and_the_table():
    html = replace(schedule_of((RZ, (0,))), name=HOSTILE_NAME)._repr_html_()
    assert all(part in html for part in ("data:image/png", "<table>", "&lt;/script&gt;&lt;b&gt;$x_"))
    assert "<b>" not in html
    long = schedule_of(*[(RZ, (0,))] * 400)._repr_html_()
    assert "340 more rows" in long
    assert "data:image" not in long


def test_a_window_in_the_unit_of_the_axis_is_pointed_out():
    with pytest.warns(UserWarning, match="a window is in seconds"):
        static_schedule().draw(window=(0, 30), unit="ns")
