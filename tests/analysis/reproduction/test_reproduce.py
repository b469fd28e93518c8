import csv
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from PIL import Image

from kpo_backend import KPOError
from kpo_backend.analysis import paper_times
from kpo_backend.analysis.paper_data import load_results, operating_pulse, paper_results
from kpo_backend.analysis.paper_report import TOPICS, paper_claims, report_text
from kpo_backend.analysis.paper_times import PAPER_GATES, PAPER_TIMES, paper_sweeps
from kpo_backend.control.store import ResumableCalls
from kpo_backend.plotting.paper import reproduce


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """The quick form, in this process, where looking up a shipped pulse fails."""
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(
            "kpo_backend.control.calibration.starts.stored_entries", lambda: pytest.fail("a shipped pulse")
        )
        return reproduce(tmp_path_factory.mktemp("paper") / "new" / "folder", quick=True, executor=pool)


def test_bad_input_is_refused_before_any_work(tmp_path):
    with pytest.raises(KPOError, match="mean_photons"):
        reproduce(tmp_path / "out", mean_photons=0)
    assert not (tmp_path / "out").exists()
    (tmp_path / "taken").touch()
    with pytest.raises(KPOError, match="cannot make the folder"):
        reproduce(tmp_path / "taken")
    with pytest.raises(KPOError, match="Executor"):
        reproduce(tmp_path, executor="cluster")


def test_a_small_cat_is_followed_past_the_papers_times(monkeypatch):
    monkeypatch.setattr(paper_times, "PAPER_GATES", ("rz",))
    monkeypatch.setattr(paper_times, "PAPER_TIMES", {"adiabatic": {}, "sta": {}})
    monkeypatch.setattr(paper_times, "_VARIANTS", ())
    adiabatic, sta = paper_sweeps(quick=True, mean_photons=1.5)
    assert adiabatic.shortest().kt > 3 and sta.shortest().kt > 2
    assert sta.kts[-1] > 1.5 * sta.shortest().kt, "the loss figure needs longer pulses"
    for sweep in (adiabatic, sta):
        assert round(sweep.shortest().kt - 0.1, 1) in sweep.kts


def test_a_large_cat_is_still_examined_at_the_papers_time(monkeypatch):
    monkeypatch.setattr(paper_times, "PAPER_GATES", ("rz",))
    monkeypatch.setattr(paper_times, "PAPER_TIMES", {"sta": {}})
    monkeypatch.setattr(paper_times, "_VARIANTS", ())
    (sweep,) = paper_sweeps(quick=True, mean_photons=6.0)
    assert sweep.shortest().kt < operating_pulse(sweep).kt == 0.5


@pytest.mark.slow
def test_the_quick_form_gives_the_papers_times(quick):
    for method, times in PAPER_TIMES.items():
        for gate in PAPER_GATES:
            sweep = quick.results.sweep(gate, method)
            # Without a global search, Rx is only sure to reach the KT at which the paper operates it.
            theirs = 1.0 if (gate, method) == ("rx", "sta") else times[gate]
            assert (
                sweep.shortest().kt <= theirs if sweep.series.is_optimized else sweep.shortest().kt == theirs
            )
    assert quick.results.sweep("rz", "counterdiabatic", doubled_counter_term=True).shortest().kt == 0.9


@pytest.mark.slow
def test_the_quick_form_confirms_the_papers_claims(quick):
    assert {claim.topic for claim in quick.claims} == set(TOPICS)
    # These depend on which minimum the search ends in.
    open_topics = ("gate_times", "motion", "wigner_rx")
    assert [claim for claim in quick.claims if not claim.holds and claim.topic not in open_topics] == []


@pytest.mark.slow
def test_the_report_links_every_figure_and_its_data(quick):
    text, folder = quick.report.read_text(encoding="utf-8"), quick.report.parent
    linked = {folder / link for link in re.findall(r"\]\(([^)]+)\)", text)}
    assert linked == {*quick.figures, *quick.data} - {folder / "data" / "results.json"}
    for path in quick.figures:
        with Image.open(path) as image:
            assert image.width > 600
        header, *rows = csv.reader((folder / "data" / f"{path.stem}.csv").read_text().splitlines())
        assert rows and {len(row) for row in rows} == {len(header)}
    assert "| adiabatic | 1.3 | 1.3 | 1.2 | 1.2 | 2.6 | 2.6 |" in text and "−2.907 K" in text
    assert load_results(folder / "data" / "results.json") == quick.results
    assert json.loads(json.dumps(quick.to_dict(), allow_nan=False))["shortest_times"][0]["kt"] == 1.3
    assert "counterdiabatic" in str(quick)


@pytest.mark.slow
def test_every_verdict_follows_the_data(quick):
    """With each gate's results given to another gate or spoilt, the claims about them fail."""
    results = quick.results
    swapped = {"rz": "rx", "rzz": "rx", "rx": "rz"}
    even = results.rx_motions[0]
    spoilt = replace(
        results,
        sweeps=tuple(replace(sweep, pulses=sweep.pulses[:1]) for sweep in results.sweeps),
        rz_motion=replace(even, eigenstate_overlap=(1.0,)),
        rx_motions=(results.rz_motion, replace(results.rz_motion, qubit_population=even.qubit_population)),
        scalings={gate: results.scalings[other] for gate, other in swapped.items()},
        error_maps={
            gate: replace(results.error_maps[other], possible_gain=1e-4) for gate, other in swapped.items()
        },
        rz_with_errors=(2e-3, 2e-3),
        loss_curves={
            gate: tuple(
                replace(each, infidelities=(1.0,) * 4, idle_estimate=(1.0,) * 4, lossless=1.0) for each in own
            )
            for gate, own in results.loss_curves.items()
        },
        counter_terms=tuple(
            replace(scan, infidelities=other.infidelities)
            for scan, other in zip(
                results.counter_terms, results.counter_terms[1:] + results.counter_terms[:1], strict=True
            )
        ),
    )
    assert [claim.topic for claim in paper_claims(spoilt) if claim.holds] == ["waveforms"]
    text = report_text(spoilt)
    assert "1 of the paper's" in text and "has no KT below 1e-3" in text and "Paper: Rz tolerates 1%" in text
    assert "no evidence against it" not in text


@pytest.mark.slow
def test_missing_and_damaged_pieces_come_out_the_same_on_other_workers(quick, tmp_path):
    from loky import ProcessPoolExecutor

    folder = shutil.copytree(quick.report.parent / "pieces", tmp_path / "pieces")
    searches = [
        path for path in sorted(folder.glob("best_pulse*")) if '"method":"shaped"' in path.read_text()
    ]
    kinds = {path.name.split("-")[0]: path for path in sorted(folder.iterdir())}
    lost = {*kinds.values(), *searches[:4]}
    for index, path in enumerate(sorted(lost)):
        if index % 2:
            path.unlink()
        else:
            path.write_bytes(path.read_bytes()[:100])
    with ProcessPoolExecutor(2) as pool:
        pieces = ResumableCalls(folder, executor=pool)
        assert paper_results(quick=True, pieces=pieces) == quick.results
    assert (pieces.computed, pieces.reused) == (len(lost), quick.computed + quick.reused - len(lost))
