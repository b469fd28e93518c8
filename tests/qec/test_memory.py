import json
from concurrent.futures import ThreadPoolExecutor

import pytest
import stim

from benchmarks.replay import failures_in, native_circuit
from kpo_backend import (
    Device,
    KPOBackend,
    KPOError,
    PulseLibrary,
    ResourceError,
    calibrate,
    memory_experiment,
)
from kpo_backend.plotting.memory import draw_memory
from kpo_backend.qec import decoding
from kpo_backend.qec.codes import CODES, memory_circuit, repetition_code, xzzx_code
from kpo_backend.qec.decoding import matching_model, sample_until
from kpo_backend.qec.memory import MemoryPoint, MemoryResult, player_for, rate_in_a_round
from kpo_backend.qec.noisy_circuit import noisy_stim
from tests.qec.support import lossy, oscillator


def depolarized(circuit):
    noisy = stim.Circuit()
    for item in circuit.flattened():
        noisy.append(item)
        if item.name in ("CX", "CZ"):
            noisy.append("DEPOLARIZE2", item.targets_copy(), 1e-3)
    return noisy


@pytest.mark.parametrize("distance", [3, 4, 5])
@pytest.mark.parametrize(("name", "kind"), [(name, kind) for name in CODES for kind in ("phase", "bit")])
def test_a_code_has_its_distance_under_faults_of_its_gates(name, kind, distance):
    model = matching_model(depolarized(memory_circuit(CODES[name](distance), kind, 3)))
    is_bare = (name, kind) == ("repetition", "bit")
    assert len(model.shortest_graphlike_error(ignore_ungraphlike_errors=False)) == (
        1 if is_bare else distance
    )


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
    often, never = (stim.Circuit(f"M({chance}) 0\nOBSERVABLE_INCLUDE(0) rec[-1]") for chance in (0.01, 0))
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


@pytest.mark.slow
def test_the_layout_is_made_of_the_first_oscillator_and_a_round_lasts_as_long_as_its_pulses():
    first = oscillator(readout_duration=1e-7)
    uneven, even = (
        memory_experiment(KPOBackend(Device(members)), distances=[5, 3, 3], max_errors=20, seed=1)
        for members in ((first, oscillator(1e-2)), (first,))
    )
    assert uneven == even
    assert [(each.distance, each.oscillators, each.rounds) for each in even.points] == [(3, 5, 3), (5, 9, 5)]
    assert even.points[0].round_duration == pytest.approx(first.seconds(2 * 3.7 + 2) + 1e-7)


@pytest.mark.parametrize(("shots", "bound"), [(10, 2 * (1 - 0.025 ** (1 / 10))), (1, 1.0)])
def test_few_shots_without_a_failure_give_an_upper_bound(shots, bound):
    rate = rate_in_a_round(0, shots, 1)
    result = MemoryResult("repetition", False, (MemoryPoint(3, 5, 1, 6e-8, rate, rate),))
    assert str(result.points[0].total) == f"< {bound:.2e}"
    assert ">" not in str(result) and "no shot failed" in str(result)
    marker = result.draw().axes[2].lines[-1]
    assert (marker.get_marker(), marker.get_ydata()[0]) == ("v", pytest.approx(bound))


def test_a_result_prints_plots_and_saves_its_bounds():
    rates = [rate_in_a_round(errors, 1000, 3) for errors in (20, 0, 500)]
    points = MemoryPoint(3, 5, 3, 6e-8, *rates[:2]), MemoryPoint(5, 9, 3, 6e-8, *rates[1:])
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
        ({"distances": range(3, 10**12)}, ResourceError, "317 rounds at distance 317"),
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


# Phase flips and bit flips at distances 3, 5 and 7, to one digit, by a rough model: first-order rates, and
# every leak of a CX a random bit. Its Rx does not leak, while ours leaves 6e-4 of each check leaked, which
# flips the logical bit half of the time.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("analytic_kt", "rough"),
    [(None, [2e-3, 1e-4, 2e-4, 3e-4, 3e-5, 4e-4]), (2.0, [3e-3, 8e-3, 6e-4, 2e-2, 1e-4, 3e-2])],
)
def test_the_repetition_code_is_near_the_rough_model(analytic_kt, rough):
    library = PulseLibrary()
    if analytic_kt:
        library.add(calibrate("cx", method="adiabatic", kt=analytic_kt))
    backend = KPOBackend(lossy().device, pulses=library, native_cx=True)
    points = memory_experiment(backend, max_errors=200, seed=1).points
    rough = [each + (index % 2) * (index + 1) * 6e-4 / 2 for index, each in enumerate(rough)]
    for rate, expected in zip(
        [each for point in points for each in (point.phase, point.bit)], rough, strict=True
    ):
        assert rate.high > expected / 1.6 and rate.low < 1.6 * expected


@pytest.mark.slow
def test_the_surface_code_suppresses_both_kinds_of_flip():
    small, large = memory_experiment(
        lossy(native_cx=True), "xzzx", distances=[3, 5], max_errors=2000, seed=1
    ).points
    assert large.phase.high < small.phase.low / 2 and large.bit.high < small.bit.low / 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["phase", "bit"])
def test_the_pulses_in_fock_fail_about_as_often_as_their_pauli_noise(kind):
    code, shots = repetition_code(3), 300
    player, circuit = player_for(code, lossy(kappa=5e-3)), memory_circuit(code, kind, 1)
    noisy = noisy_stim(circuit, player)
    (pauli,) = sample_until([noisy], 2000, 10**6, 1, None)
    options = {
        "representation": "matrix_product_state",
        "levels": 8,
        "scheduling": "asap",
        "seed_simulator": 1,
    }
    result = KPOBackend(player.device).run(native_circuit(circuit, player), shots=shots, **options).result()
    assert 0.5 < failures_in(result.get_counts(), noisy) / shots / (pauli.errors / pauli.shots) < 2
