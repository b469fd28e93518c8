import inspect
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import kpo_backend
from kpo_backend import KPOError, Pulse
from kpo_backend.control import store as module
from kpo_backend.control.store import ResumableCalls
from kpo_backend.simulation.evolution.result import wigner_function


def thirds(number: int, *, offset: float = 0.0) -> tuple[float, ...]:
    return (number / 3 + offset, 1e-300)


def halves(number: int, *, offset: float = 0.0) -> tuple[float, ...]:
    return (number / 2 + offset,)


def interrupted() -> None:
    raise KeyboardInterrupt


CALLS = [partial(thirds, number) for number in range(4)]
RESULTS = [call() for call in CALLS]


def counts(folder, calls=CALLS):
    pieces = ResumableCalls(folder)
    assert pieces.run(calls) == [call() for call in calls]
    return pieces.computed, pieces.reused


def pulses_for(mean_photons: float) -> tuple[Pulse, ...]:
    channels = "drive[0]", "squeeze[0,1]"
    return tuple(Pulse.from_samples({each: [0.1, 0.2]}, 1.0, mean_photons=mean_photons) for each in channels)


def test_a_pulse_is_read_back_for_its_own_oscillators(tmp_path):
    calls = [partial(pulses_for, 2.5)]
    assert (counts(tmp_path, calls), counts(tmp_path, calls)) == ((1, 0), (0, 1))


def test_what_finished_before_an_interruption_is_reused(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        ResumableCalls(tmp_path).run([*CALLS[:3], partial(interrupted), CALLS[3]])
    assert counts(tmp_path) == (1, 3)
    assert counts(tmp_path) == (0, 4)


def test_a_piece_is_keyed_on_its_function_its_arguments_and_the_source(tmp_path, monkeypatch):
    counts(tmp_path)
    assert counts(tmp_path, [partial(halves, 1), partial(thirds, 9), partial(thirds, 1, offset=1e-15)]) == (
        3,
        0,
    )
    monkeypatch.setattr(module, "source_digest", lambda: "edited")
    assert counts(tmp_path) == (4, 0)


def test_an_edit_in_any_folder_of_the_physics_changes_the_sources_fingerprint(tmp_path, monkeypatch):
    package = Path(kpo_backend.__file__).parent
    copy = shutil.copytree(package, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(module, "__file__", str(copy / Path(module.__file__).relative_to(package)))
    fingerprint = module.source_digest.__wrapped__

    def is_seen(path):
        before = fingerprint()
        path.write_bytes(path.read_bytes() + b"\n")
        return fingerprint() != before

    physics = ("model", "pulses", "dynamics", "control", "analysis")
    edited = [path for name in physics for path in (copy / name).rglob("__init__.py")]
    edited += [copy / "control" / "data" / "sta.json", copy / "dynamics" / "kernel.py"]
    edited.append(copy / Path(inspect.getfile(wigner_function)).relative_to(package))
    assert [path.relative_to(copy) for path in edited if not is_seen(path)] == []
    assert not is_seen(copy / "plotting" / "style.py"), "a new look needs no new results"


def with_fields(**fields):
    return lambda text, _: json.dumps(json.loads(text) | fields)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text, _: "",
        lambda text, _: text[: len(text) // 2],
        lambda text, _: "[1, 2]",
        lambda text, _: text.replace("checksum", "sum"),
        lambda _, other: other,
        with_fields(entry=[7.0, 1e-300]),
        with_fields(version=99),
    ],
)
def test_a_damaged_piece_is_computed_again(tmp_path, damage):
    counts(tmp_path)
    first, second, *_ = sorted(tmp_path.iterdir())
    first.write_text(damage(first.read_text(), second.read_text()))
    assert counts(tmp_path) == (1, 3)
    assert counts(tmp_path) == (0, 4)


def test_an_executor_keeps_the_order_and_the_pieces(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        assert ResumableCalls(tmp_path, executor=pool).run(CALLS) == RESULTS
    assert counts(tmp_path) == (0, 4)


def test_progress_counts_reused_pieces_too(tmp_path, monkeypatch, capsys):
    counts(tmp_path, CALLS[:2])
    monkeypatch.setenv("KPO_PROGRESS", "1")
    monkeypatch.setattr("kpo_backend.support.progress.QUIET_SECONDS", 0)
    monkeypatch.setattr("kpo_backend.support.progress.LOG_INTERVAL_SECONDS", 0)
    pieces = ResumableCalls(tmp_path)
    with pieces.stage("Dividing", len(CALLS)):
        pieces.run(CALLS)
    assert capsys.readouterr().err.splitlines() == [f"Dividing [{share}%]" for share in (50, 75, 100)]


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(KPOError, match="cannot make the folder"):
        ResumableCalls(tmp_path / "taken")
