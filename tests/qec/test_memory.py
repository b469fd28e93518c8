import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim

from benchmarks.replay import sample_in_fock
from kpo_backend import (
    Device,
    KPOBackend,
    KPOError,
    Oscillator,
    PulseLibrary,
    ResourceError,
    memory_experiment,
)
from kpo_backend.plotting.memory import draw_memory
from kpo_backend.qec import decoding
from kpo_backend.qec.codes import code_of, memory_circuit, repetition_code, xzzx_code
from kpo_backend.qec.decoding import Experiment, matching_model, sample_until
from kpo_backend.qec.memory import player_for
from kpo_backend.qec.rates import LogicalRate, MemoryPoint, MemoryResult, rate_in_a_round, sum_of
from kpo_backend.qec.tables import GatePlayer
from kpo_backend.qec.timeline import StimTimeline
from tests.qec.support import lossy, oscillator


def point(distance, phase, bit):
    return MemoryPoint(distance, 5, phase.rounds, 6e-8, phase, bit, sum_of([phase, bit]))


def experiment(text, device):
    return Experiment.of(StimTimeline(stim.Circuit(text), GatePlayer(device, PulseLibrary(), False)))


def depolarized(circuit):
    noisy = stim.Circuit()
    for item in circuit.flattened():
        noisy.append(item)
        if item.name in ("CX", "CZ"):
            noisy.append("DEPOLARIZE2", item.targets_copy(), 1e-3)
    return noisy


@pytest.mark.parametrize("distance", [3, 4, 5])
@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name in ("repetition", "xzzx") for kind in ("phase", "bit")]
)
def test_a_code_has_its_distance_under_faults_of_its_gates(name, kind, distance):
    model = matching_model(depolarized(memory_circuit(code_of(name, distance), kind, 3)))
    is_bare = (name, kind) == ("repetition", "bit")
    assert len(model.shortest_graphlike_error(ignore_ungraphlike_errors=False)) == (
        1 if is_bare else distance
    )


@pytest.mark.parametrize("sides", [(2, 5), (3, 4), (4, 3)])
def test_a_rectangle_has_its_two_distances_and_phase_flips_never_flip_its_bit(sides):
    for kind, distance in zip(("bit", "phase"), sides, strict=True):
        circuit = memory_circuit(code_of("xzzx", sides), kind, 3)
        assert len(depolarized(circuit).shortest_graphlike_error()) == distance
    dephased = stim.Circuit()
    for item in memory_circuit(code_of("xzzx", sides), "bit", 3).flattened():
        dephased.append(item)
        dephased.append("Z_ERROR", range(circuit.num_qubits), 0.1)
    assert "L0" not in "".join(str(each) for each in dephased.detector_error_model() if each.type == "error")


def test_of_two_errors_with_one_detector_the_likelier_gives_the_observables():
    device = Device((Oscillator(readout_error=0.001), Oscillator(readout_error=0.2)))
    for observable in (-1, -2):
        text = f"R 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[{observable}]"
        assert experiment(text, device).failures(200_000, 1).errors == pytest.approx(200, rel=0.25)


def test_every_inner_check_of_the_surface_code_is_xzzx_and_no_qubit_is_in_two_gates_at_once():
    code = xzzx_code(5)
    assert len(code.qubits) == 49 and len(code.couplings) == 80
    assert ["".join(pauli for _, pauli in check) for check in code.checks.values() if all(check)] == [
        "XZZX"
    ] * 16
    for layer in zip(*code.checks.values(), strict=True):
        met = [each[0] for each in layer if each]
        assert len(met) == len(set(met))


def test_only_errors_of_more_than_two_detectors_are_split():
    circuit = depolarized(memory_circuit(xzzx_code(3), "phase", 2))

    def sizes(model):
        errors = [item.target_groups() for item in model.flattened() if item.type == "error"]
        return {
            tuple(sum(each.is_relative_detector_id() for each in part) for part in parts) for parts in errors
        }

    assert (1, 1) in sizes(circuit.detector_error_model(decompose_errors=True))
    ours = sizes(matching_model(circuit))
    assert (1, 1) not in ours and (2, 2) in ours and max(map(max, ours)) == 2


def test_intervals_and_bounds_have_their_closed_forms():
    none = rate_in_a_round(0, 1000, 1)
    assert (none.rate, none.low, none.high) == (None, 0, pytest.approx(1 - 0.025**1e-3))
    assert str(none) == "< 3.68e-03"
    some = rate_in_a_round(244, 1000, 3)
    assert some.rate == pytest.approx(0.1) and some.low < 0.1 < some.high
    random = rate_in_a_round(510, 1000, 3)
    assert (random.rate, random.high) == (None, 0.5) and str(random).startswith("> 3.")


def test_sampling_stops_at_the_errors_or_at_the_shots_and_its_batches_differ(monkeypatch):
    monkeypatch.setattr(decoding, "_BATCH_MEASUREMENTS", 1000)
    monkeypatch.setattr(decoding, "_BATCH_SECONDS", 0)
    often, never = (
        experiment("M 0\nOBSERVABLE_INCLUDE(0) rec[-1]", Device.uniform(1, readout_error=each))
        for each in (0.01, 0)
    )
    first, second = sample_until([often, never], 400, 60_001, 1, None)
    assert 400 <= first.errors < 500 and first.errors / first.shots == pytest.approx(0.01, rel=0.15)
    assert (second.errors, second.shots) == (0, 60_001)


def test_a_seed_gives_one_result_on_any_executor_and_the_backends_options_serve():
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            return super().submit(*arguments)

    backend, options = lossy(), {"distances": [3], "max_errors": 50}
    alone = memory_experiment(backend, seed=0, **options)
    with Counting(2) as executor:
        backend.set_options(executor=executor, seed_simulator=0)
        assert memory_experiment(backend, **options) == alone and executor.submitted
        assert memory_experiment(backend, seed=1, **options) != alone


THREADS_OF_A_NEW_WORKER = """
import pickle, sys, threading
from concurrent.futures import ThreadPoolExecutor
experiment, together = pickle.load(sys.stdin.buffer), threading.Barrier(4)
def failed(seed):
    together.wait()
    return experiment.failures(1000, seed).failed
with ThreadPoolExecutor(4) as pool:
    print(list(pool.map(failed, range(4))))
"""


def test_the_threads_of_a_new_worker_take_their_first_shots_at_once():
    misread = experiment("M 0\nOBSERVABLE_INCLUDE(0) rec[-1]", Device.uniform(1, readout_error=0.2))
    command = [sys.executable, "-c", THREADS_OF_A_NEW_WORKER]
    printed = subprocess.check_output(command, input=pickle.dumps(misread), timeout=60)
    assert json.loads(printed) == [misread.failures(1000, seed).failed for seed in range(4)]


@pytest.mark.slow
def test_the_layout_is_made_of_the_devices_own_oscillators_and_a_round_lasts_as_long_as_its_pulses():
    first = oscillator(readout_duration=1e-7)
    uneven, even = (
        memory_experiment(KPOBackend(Device(members)), distances=[3, 3], rounds=3, max_errors=500, seed=1)
        for members in ((first, first, oscillator(1e-2), first, first), (first,))
    )
    assert uneven.points[0].phase.low > 1.5 * even.points[0].phase.high
    assert [(each.distance, each.oscillators, each.rounds) for each in even.points] == [(3, 5, 3)]
    assert even.points[0].round_duration == pytest.approx(first.seconds(2 * 3.7 + 2) + 1e-7)


@pytest.mark.slow
def test_the_default_is_the_slope_of_long_runs_whatever_the_last_readout():
    backend = lossy(native_cx=True, readout_error=0.01, thermal_population=0.05)
    (default,), (short,), (long,) = (
        memory_experiment(
            backend, distances=[5], rounds=rounds, max_errors=8000, max_shots=10**6, seed=1
        ).points
        for rounds in (None, 40, 200)
    )
    for kind in ("phase", "bit"):
        slope = (200 * getattr(long, kind).rate - 40 * getattr(short, kind).rate) / 160
        assert getattr(default, kind).rate == pytest.approx(slope, rel=0.07)
    assert short.bit.rate > 1.4 * default.bit.rate


@pytest.mark.slow
def test_the_default_is_the_slope_also_where_most_oscillators_would_end_up_leaked():
    backend = KPOBackend(Device.uniform(1, t1=100e-6))
    (default,), (short,), (long,) = (
        memory_experiment(backend, distances=[3], rounds=rounds, max_errors=8000, seed=1).points
        for rounds in (None, 100, 400)
    )
    slope = (400 * long.phase.rate - 100 * short.phase.rate) / 300
    assert default.phase.rate == pytest.approx(slope, rel=0.2)


def test_shots_that_fail_in_the_warm_up_leave_the_rate_and_its_interval_true():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(400):
        early, flipped = rng.random(5000) < 0.3, rng.random(5000) < 0.02
        stayed, recovered = int((early & ~flipped).sum()), int((early & flipped).sum())
        rate = rate_in_a_round(int((early ^ flipped).sum()), 5000, 1, stayed=stayed, recovered=recovered)
        covered += rate.low < 0.02 < rate.high
    assert 0.93 <= covered / 400 < 0.995


def test_the_budget_of_independent_flips_has_their_shares():
    backend = KPOBackend(Device.uniform(1, t1=20e-6, readout_error=0.01))
    circuit = stim.Circuit(
        "M 0\nOBSERVABLE_INCLUDE(0) X1\nTICK[wait=100ns]\nOBSERVABLE_INCLUDE(0) X1 rec[-1]"
    )
    result = memory_experiment(backend, circuit, rounds=1, budget=True, max_errors=10_000, seed=1)
    total = result.points[0].total
    assert total.by_cause == pytest.approx({"loss": 0.0196 * 0.99, "readout": 0.01 * 0.98}, rel=0.06)
    assert list(total.by_operation) == ["wait", "readout"]
    assert sum(part.rate for part in total.budget) == pytest.approx(total.rate)
    assert "wait: loss" in str(result)


@pytest.mark.slow
def test_the_budget_names_the_leak_that_settling_then_cools_away():
    def bit_flips(backend, **options):
        return memory_experiment(backend, distances=[3], seed=1, max_errors=300, **options).points[0].bit

    plain = bit_flips(lossy(native_cx=True), budget=True)
    assert (plain.budget[0].operation, plain.budget[0].cause, plain.budget[0].is_leak) == (
        "prepare Y",
        "loss",
        True,
    )
    cooled = bit_flips(lossy(native_cx=True, cooling_hz=5e6), settling=20e-9)
    assert cooled.rate < plain.rate - 0.8 * plain.by_operation["prepare Y"]


def test_a_footprint_is_found_from_rates_that_follow_its_law():
    def rate(value):
        return LogicalRate(value, value, value, 1000, 10**6)

    def result(code, bit):
        return MemoryResult(
            code,
            True,
            tuple(
                point(d, rate(0.1 ** ((d + 1) / 2) * (d - 0.5 if code == "xzzx" else 0.5)), rate(bit(d)))
                for d in (3, 5, 7)
            ),
        )

    square = result("xzzx", lambda d: 0.01 ** ((d + 1) / 2) * d).footprint(3e-9)
    assert (square.distance, square.oscillators, square.is_extrapolated) == (19, 721, True)
    assert square.low <= 721 <= square.high < 1000
    assert str(square).startswith("Extrapolated, not measured")
    line = result("repetition", lambda d: 1e-7 * (d - 0.5))
    assert (line.footprint(1e-5).distance, line.footprint(1e-7).oscillators) == (9, None)
    assert line.footprint(1e-7).least_rate == pytest.approx(1.25e-6 + 5e-8)
    with pytest.raises(KPOError, match="at least 3 distances"):
        MemoryResult("xzzx", True, line.points[:2]).footprint(1e-9)


@pytest.mark.parametrize(("shots", "bound"), [(10, 2 * (1 - 0.025 ** (1 / 10))), (1, 1.0)])
def test_few_shots_without_a_failure_give_an_upper_bound(shots, bound):
    rate = rate_in_a_round(0, shots, 1)
    result = MemoryResult("repetition", False, (point(3, rate, rate),))
    assert str(result.points[0].total) == f"< {bound:.2e}"
    assert ">" not in str(result) and "no shot failed" in str(result)
    marker = result.draw().axes[2].lines[-1]
    assert (marker.get_marker(), marker.get_ydata()[0]) == ("v", pytest.approx(bound))


def test_a_result_prints_plots_and_saves_its_bounds():
    rates = [rate_in_a_round(errors, 1000, 3) for errors in (20, 0, 500)]
    points = point(3, *rates[:2]), point(5, *rates[1:])
    result = MemoryResult("repetition", True, points)
    assert all(
        text in str(result) for text in ("< 1.23e-03", "> 3.", "no shot failed", "against no hardware")
    )
    assert points[0].total.rate == rates[0].rate and points[0].total.high == rates[0].high + rates[1].high
    assert points[1].total.rate is None
    assert json.loads(json.dumps(result.to_dict()))["points"][0]["bit"]["rate"] is None
    figure = draw_memory({"$ours$": result})
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        r"\$ours\$",
        "upper bound",
        "lower bound",
    ]
    assert [line.get_ydata()[0] for line in figure.axes[0].lines] == [rates[0].rate, rates[1].high]
    with pytest.raises(KPOError, match="takes the result of memory_experiment"):
        draw_memory([result])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"code": "toric"}, KPOError, "code must be one of 'repetition', 'xzzx'"),
        ({"distances": 5}, KPOError, "distances must be a list"),
        ({"distances": []}, KPOError, "distances must be a list"),
        ({"distances": [1]}, KPOError, "each distance must be at least 3"),
        ({"distances": range(3, 10**12)}, ResourceError, "1,001 oscillators"),
        ({"distances": [(3, 5)]}, KPOError, "only the xzzx code takes a pair"),
        ({"code": stim.Circuit("M 0")}, KPOError, "needs the number of its rounds"),
        ({"code": stim.Circuit("M 0"), "rounds": 1}, KPOError, "no observable"),
        ({"settling": 20}, KPOError, "settling must be at most"),
        ({"backend": KPOBackend(Device((oscillator(), oscillator(1e-2))))}, KPOError, "needs 5 oscillators"),
        ({"code": "xzzx", "distances": [23]}, ResourceError, "1,057 oscillators"),
        ({"rounds": 0}, KPOError, "rounds must be at least 1"),
        ({"rounds": 10**9}, ResourceError, "take fewer rounds"),
        ({"max_errors": 0}, KPOError, "max_errors must be at least 1"),
        ({"max_shots": 0.5}, KPOError, "max_shots must be an integer"),
        ({"seed": -1}, KPOError, "seed must be at least 0"),
        ({"backend": Device.uniform(1)}, KPOError, "backend must be a KPOBackend, got Device"),
    ],
)
def test_bad_input_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        memory_experiment(**{"backend": lossy()} | options)


@pytest.mark.slow
def test_the_surface_code_suppresses_both_kinds_of_flip_if_leaks_are_cooled():
    backend = lossy(native_cx=True, cooling_hz=5e6)
    small, large = memory_experiment(backend, "xzzx", distances=[3, 5], max_errors=500, seed=1).points
    assert large.phase.high < small.phase.low / 1.4
    assert large.bit.high < small.bit.low / 1.4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["phase", "bit"])
def test_the_pulses_in_fock_fail_as_often_as_their_tables_say(kind):
    code, shots = repetition_code(3), 1500
    player = player_for(code, lossy(kappa=1e-2, thermal_population=0.1, native_cx=True))
    circuit = memory_circuit(code, kind, 4)
    tables = Experiment.of(StimTimeline(circuit, player))
    expected = tables.failures(100_000, 1).errors / 100_000
    found = tables.fails(*sample_in_fock(circuit, player, shots, levels=12)).mean()
    assert found == pytest.approx(expected, rel=0.25, abs=3 * (expected / shots) ** 0.5)
