import math

import pytest

from kpo_backend import calibrate
from kpo_backend.control.calibration import search

OPTIONS = {"kt": 0.6, "mean_photons": 1.0, "harmonics": 1, "effort": 0.34, "warm_start": False}


@pytest.fixture
def descents(monkeypatch, tmp_path):
    """The local searches that were run. Ctrl-C comes once there are as many as its first entry says."""
    monkeypatch.setenv("KPO_CACHE_DIR", str(tmp_path))
    done, descend = [math.inf], search.descend

    def counted(task):
        if len(done) > done[0]:
            raise KeyboardInterrupt
        done.append(task)
        return descend(task)

    monkeypatch.setattr(search, "descend", counted)
    return done


def run(descents, stop_after=math.inf, **changes):
    descents[:] = [stop_after]
    return calibrate("rz", math.pi, **OPTIONS | changes), len(descents) - 1


def test_an_interrupted_calibration_repeats_no_finished_start(descents, tmp_path):
    whole, count = run(descents)
    assert count >= 5
    with pytest.raises(KeyboardInterrupt):
        run(descents, 3)
    assert run(descents) == (whole, count - 3)
    assert not list(tmp_path.iterdir())


def test_a_damaged_start_or_another_problems_is_not_taken(descents, tmp_path):
    whole, count = run(descents)
    other = run(descents, kt=0.61)
    with pytest.raises(KeyboardInterrupt):
        run(descents, 2)
    assert run(descents, kt=0.61) == other
    truncated, edited = tmp_path.glob("*/*.json")
    truncated.write_text(truncated.read_text()[:200])
    edited.write_text(edited.read_text().replace('"errors":["', '"errors":["1'))
    assert run(descents) == (whole, count)


def test_a_cache_that_cannot_be_written_stops_nothing(descents, tmp_path):
    (tmp_path / "unfinished").write_text("a file where the folder would be")
    assert run(descents, effort=0)[1] >= 1
