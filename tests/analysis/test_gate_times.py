import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from kpo_backend import KPOError
from kpo_backend.analysis import gate_times
from kpo_backend.analysis.gate_times import Curves, Series, best_times, gate_time_sweep, gate_time_sweeps
from kpo_backend.control.store import ResumableCalls
from kpo_backend.plotting.gate_times import draw_gate_times
from tests import reference


@pytest.fixture(scope="module")
def adiabatic():
    return gate_time_sweep("rz", "adiabatic", [2.4, 1.2, 1.3, 1.3, 1.4], loss_rates=[1e-3])


def test_an_analytic_sweep_gives_the_reference_values(adiabatic):
    assert adiabatic.kts == (1.2, 1.3, 1.4, 2.4)
    assert adiabatic.infidelities()[1] == pytest.approx(8.875e-4, rel=1e-3)
    assert adiabatic.infidelities(1e-3)[1] == pytest.approx(4.320e-3, rel=1e-3)
    assert adiabatic.shortest().kt == 1.3
    assert adiabatic.shortest(loss_rate=1e-3) is None


def test_loss_moves_the_best_time_to_a_shorter_one(adiabatic):
    assert (adiabatic.best()[0].kt, adiabatic.best(1e-3)[0].kt) == (2.4, 1.4)
    assert best_times([adiabatic]).lines == [("Rz(π)", "adiabatic", "1.3", "4.1e-03 at KT 1.4")]
    assert "4.32e-03" in str(adiabatic) and "Haar" in str(adiabatic)
    with pytest.raises(KPOError, match="loss_rate must be one of"):
        adiabatic.infidelities(0.5)


def test_the_figure_shows_the_sweep(adiabatic):
    lossless, lossy = draw_gate_times(adiabatic, logarithmic_time=True).axes
    assert tuple(lossless.lines[0].get_ydata()) == adiabatic.infidelities()
    assert tuple(lossy.lines[0].get_ydata()) == adiabatic.infidelities(1e-3)
    with pytest.raises(KPOError, match="gate_time_sweep"):
        draw_gate_times([])


def test_qutip_confirms_an_optimized_sweep_of_another_size_and_angle():
    sweep = gate_time_sweep(
        "rz", "sta", [0.6, 0.9], angle=2.0, mean_photons=3.0, max_amplitude=8, harmonics=4
    )
    for pulse, error in zip(sweep.pulses, sweep.infidelities(), strict=True):
        assert pulse.system.mean_photons == (3.0,) and pulse.peak_amplitude <= 8
        assert error == pytest.approx(reference.infidelity(pulse, "rz", 2.0, cutoff=40), rel=1e-3)


def test_assisted_beats_sta_under_loss():
    sta, assisted = (
        gate_time_sweep("rz", each, [0.2, 0.5], loss_rates=[1e-3]) for each in ("sta", "assisted")
    )
    assert assisted.best(1e-3)[1] < 1e-3 < sta.best(1e-3)[1]


def test_a_time_that_breaks_the_amplitude_limit_is_left_out():
    assert gate_time_sweep("rz", "adiabatic", [0.01, 1.0]).kts == (1.0,)
    nothing = gate_time_sweep("rz", "adiabatic", [0.01], loss_rates=[1e-3])
    assert best_times([nothing]).lines[0][2:] == ("none", "not scored")
    with pytest.raises(KPOError, match="amplitude limit"):
        nothing.best()


def test_an_interrupted_sweep_resumes_to_the_same_result(tmp_path, monkeypatch):
    arguments, calibrate, asked = ("rz", "shaped", [0.9, 1.0, 1.1]), gate_times.calibrate, []
    whole = gate_time_sweep(*arguments)

    def failing_once(*args, kt, **options):
        asked.append(kt)
        if kt == 0.9 and asked.count(kt) == 1:
            raise KeyboardInterrupt
        return calibrate(*args, kt=kt, **options)

    monkeypatch.setattr(gate_times, "calibrate", failing_once)
    with pytest.raises(KeyboardInterrupt):
        gate_time_sweep(*arguments, folder=tmp_path)
    before = len(asked)
    assert gate_time_sweep(*arguments, folder=tmp_path) == whole
    assert set(asked[before:]) == {0.9}


def test_the_result_does_not_depend_on_the_workers():
    kts = {Series("rz", math.pi, method, warm_start=False): [0.8, 1.0] for method in ("shaped", "sta")}
    with ThreadPoolExecutor(3) as pool:
        assert gate_time_sweeps(kts, executor=pool) == gate_time_sweeps(kts)


def test_a_poor_minimum_is_searched_again_from_the_shorter_pulse():
    series = Series("rz", math.pi, "sta", warm_start=False)
    curves = Curves(ResumableCalls())
    curves.extend({series: [0.9]}, effort=0)
    poor = curves.pulses[series][1.0] = gate_time_sweep("rz", "adiabatic", [1.0]).pulses[0]
    curves.smooth()
    shorter, smoothed = curves.sweep(series).infidelities()
    assert smoothed < shorter < poor.infidelity


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gate": "cnot"}, "gate must be"),
        ({"method": "fast"}, "method must be"),
        ({"kts": 1.0}, "list of numbers"),
        ({"kts": np.array(1.0)}, "list of numbers"),
        ({"kts": []}, "1 to 2000"),
        ({"kts": range(1, 10**12)}, "1 to 2000"),
        ({"kts": [math.nan]}, "finite"),
        ({"loss_rates": [-1e-3]}, "at least 0"),
        ({"average": "median"}, "average must be"),
        ({"mean_photons": 100}, "mean_photons"),
        ({"coupling": "exchange"}, "coupling"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(KPOError, match=message):
        gate_time_sweep(**{"gate": "rz", "method": "adiabatic", "kts": [1.0]} | options)
