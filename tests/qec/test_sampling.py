"""`sample_stim`, and `noisy_stim` where the two must agree."""

import math
import warnings

import numpy as np
import pytest
import sinter
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, KPOError, ResourceError
from kpo_backend.qec import sampler
from kpo_backend.qec.codes import memory_circuit, repetition_code
from tests.qec.support import lossy

SHOTS = 200_000
DIFFER = "M 0 1; DETECTOR rec[-1] rec[-2]"


def written(text):
    return stim.Circuit(text.replace(";", "\n").replace("{", "{\n").replace("}", "\n}\n"))


def rates(backend, text, shots=SHOTS):
    """Of each detector and observable: with labels, and from `noisy_stim` as written and flattened."""
    circuit = written(text)
    plain = (
        backend.noisy_stim(each).compile_detector_sampler(seed=1) for each in (circuit, circuit.flattened())
    )
    found = [
        np.hstack(backend.sample_stim(circuit, shots, seed=1)),
        *(each.sample(shots, append_observables=True) for each in plain),
    ]
    return np.array([each.mean(axis=0) for each in found])


def warm_pair(**fields):
    return KPOBackend(Device.uniform(2, t1=16e-6, thermal_population=0.05, **fields), native_cx=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reset", "start"), [(1e-5, "R 1;"), (1e-5, "R 1; TICK;"), (1e-7, "REPEAT 100 {R 1; TICK}")]
)
def test_a_leak_from_a_long_wait_spoils_the_cx_as_in_fock(reset, start):
    backend, circuit = warm_pair(reset_duration=reset), QuantumCircuit(2)
    circuit.delay(10, unit="us")
    circuit.reset(1)
    circuit.cx(0, 1)
    circuit.measure_all()
    chances = (
        warm_pair().run(circuit, representation="density_matrix", levels=10).result().data(0)["probabilities"]
    )
    assert chances["01"] + chances["10"] == pytest.approx(6.3e-3, rel=0.03)
    assert rates(backend, f"{start} CX 0 1; {DIFFER}") == pytest.approx(6.3e-3, rel=0.1)


@pytest.mark.slow
def test_the_first_pass_of_a_loop_has_no_later_leaks():
    found = rates(warm_pair(), "REPEAT 2 {CX 0 1; MR 1; DETECTOR rec[-1]; H 0; H 0; TICK}", 10**7)
    # By fock it is 4.0e-5 with the control in |0⟩ and 2.2e-5 in |1⟩, and a twirl takes their mean.
    assert found[:, 0] == pytest.approx(3.06e-5, rel=0.2)


def test_split_cats_turn_through_one_wait_and_are_refused_across_several():
    backend = KPOBackend(Device.uniform(2, detuning_hz=5e6, reset_duration=1e-6))
    assert rates(backend, "REPEAT 20 {R 1; TICK} M 0; DETECTOR rec[-1]") == pytest.approx(0.0646, rel=0.03)
    with pytest.raises(KPOError, match="cats of oscillator 0 are split"):
        backend.sample_stim(written("REPEAT 20 {R 1; TICK; OBSERVABLE_INCLUDE(0) Z0}"), 1)


def test_dephasing_alone_is_no_splitting():
    with warnings.catch_warnings(action="error"):
        backend = KPOBackend(Device.uniform(2, white_dephasing_hz=1e3, reset_duration=1e-6))
        assert rates(backend, "REPEAT 3 {R 1; TICK; OBSERVABLE_INCLUDE(0) Z0}", 10_000).min() > 1e-3


@pytest.mark.parametrize(
    ("text", "misread"),
    [
        ("M 0", 0.01),
        ("M !0", 0.01),
        ("X 0; M 0", 0.01),
        ("SQRT_X 0 0; M 0", 0.1),
        ("REPEAT 1001 {SQRT_X 0 0; X 0} R 0; REPEAT 1001 {X 0} M 0", 0.01),
        ("SQRT_X 0; M 0; CX rec[-1] 0; M 0", 0.055 * 2 - 2 * (0.01**2 + 0.1**2) / 2),
    ],
)
def test_a_misreading_follows_the_physical_well(text, misread):
    backend = KPOBackend(Device.uniform(1, readout_error=(0.01, 0.1)))
    circuit = f"{text}; DETECTOR rec[-1]"
    assert rates(backend, circuit, 50_000) == pytest.approx(misread, rel=0.15)


def test_an_observable_of_paulis_sees_the_wait():
    backend = KPOBackend(Device.uniform(2, t1=20e-6, readout_duration=1e-6))
    found = rates(backend, "OBSERVABLE_INCLUDE(0) X1; M 0; TICK; OBSERVABLE_INCLUDE(0) X1")
    assert found == pytest.approx((1 - math.exp(-2 * 4 / 20)) / 2, rel=0.02)
    with pytest.raises(KPOError, match="needs oscillator 2"):
        backend.noisy_stim(written("OBSERVABLE_INCLUDE(0) X2"))


def test_a_sweep_bit_is_zero_and_plays_nothing():
    circuit = written("CX sweep[0] 0; M 0; DETECTOR rec[-1]")
    assert lossy().noisy_stim(circuit) == circuit
    assert not lossy().sample_stim(circuit, 100)[0].any()


def test_a_tick_can_wait():
    found = rates(lossy(), "OBSERVABLE_INCLUDE(0) X0; TICK[wait=1us]; OBSERVABLE_INCLUDE(0) X0")
    assert found == pytest.approx((1 - math.exp(-2 * 4 * 1e-3 * math.tau * 10)) / 2, rel=0.02)


LINES = [
    "H 0", "S 1", "CZ 0 1 1 2", "CX 2 1", "MPP X0*Y1*Z2", "MPP !Z0*Z1 X1*X2", "MXX 0 1", "MYY 1 !2",
    "SPP X0*Z1", "SPP_DAG Y2", "MPP X0*X0", "RX 1", "M 0; CY rec[-1] 2", "TICK",
]  # fmt: skip


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(st.sampled_from(LINES), min_size=1, max_size=6))
def test_products_and_feedback_keep_what_a_circuit_does(lines):
    circuit = written(";".join(lines))
    played = KPOBackend(Device.uniform(3, coupling="line")).noisy_stim(circuit).without_noise()
    assert played.num_measurements == circuit.num_measurements
    assert played.has_all_flows(circuit.flow_generators())


def test_without_leaks_it_gives_what_stim_gives_on_the_plain_noise(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_ROWS", 20)
    backend = lossy(3, kappa=3e-3, readout_duration=5e-8, readout_error=0.02)
    text = (
        "RX[kpo:perfect] 0 2; REPEAT 7 {MPAD 1; M 1; TICK; MX[kpo:perfect] 0; X 2;"
        "DETECTOR rec[-1]; DETECTOR rec[-2]}"
        "MX[kpo:perfect] 2; OBSERVABLE_INCLUDE(9) rec[-1] rec[-5]"
    )
    ours, *plain = rates(backend, text)
    assert ours[-1] > 0.2
    assert np.array(plain) == pytest.approx(np.array([ours, ours]), abs=5e-3)


@pytest.mark.slow
def test_a_leak_lasts_until_a_reset():
    backend = KPOBackend(Device.uniform(2, t1=16e-6, thermal_population=0.5), native_cx=True)
    passes = "REPEAT 3 {R 1; CX 0 1; M 0 1; DETECTOR rec[-1] rec[-2]; %s TICK}"
    lasting, ended = (
        backend.sample_stim(written("TICK[wait=2us];" + passes % more), SHOTS, seed=1)[0]
        for more in ("", "R 0;")
    )
    assert lasting[lasting[:, 0], 1].mean() > 10 * lasting[:, 1].mean() > 0
    assert ended[:, 1].mean() < lasting[:, 1].mean() / 10


def test_seeds_shapes_and_packing():
    backend, circuit = lossy(1, readout_error=0.1), written("REPEAT 11 {M 0; DETECTOR rec[-1]}")
    events, flips = backend.sample_stim(circuit, 5000, seed=1)
    assert (events.shape, flips.shape, events.dtype) == ((5000, 11), (5000, 0), bool)
    assert (
        backend.sample_stim(circuit, 5000, seed=1, bit_packed=True)[0] == np.packbits(events, 1, "little")
    ).all()
    assert (backend.sample_stim(circuit, 5000, seed=2)[0] != events).any()
    assert (events[:900] != events[4096:4996]).any()
    assert [each.shape for each in backend.sample_stim(stim.Circuit(), 0)] == [(0, 0)] * 2


def test_what_is_too_large_is_refused_at_once():
    with pytest.raises(ResourceError, match="nested too deeply"):
        lossy().noisy_stim(written("REPEAT 1 {" * 2000 + "X 0" + "}" * 2000))
    with pytest.raises(ResourceError, match="take fewer at once"):
        lossy().sample_stim(written("REPEAT 1000000000000 {M 0; DETECTOR rec[-1]}"), 1000)


def test_a_very_long_loop_stays_a_loop():
    circuit = written("REPEAT 1000000000000 {MR 1; TICK} M 0")
    noisy = lossy(2, readout_duration=1e-7, thermal_population=0.02).noisy_stim(circuit)
    assert noisy.num_measurements == circuit.num_measurements
    assert len(str(noisy)) < 1000


@pytest.mark.slow
def test_sinter_collects_with_it():
    backend, circuit = lossy(5, kappa=3e-3, native_cx=True), memory_circuit(repetition_code(3), "bit", 10)
    (stats,) = sinter.collect(
        num_workers=1,
        tasks=[sinter.Task(circuit=circuit)],
        decoders=["kpo"],
        custom_decoders={"kpo": backend.sinter_sampler()},
        max_shots=100_000,
    )
    assert stats.errors / stats.shots == pytest.approx(
        backend.sample_stim(circuit, SHOTS)[1].mean(), rel=0.15
    )


@pytest.mark.parametrize("tag", ["wait=10us", " wait = 10 µs", "Wait:1e-5s"])
def test_a_wait_is_read_as_people_type_it(tag):
    circuit = stim.Circuit(f"RX 0\nTICK[{tag}]\nMX 0\nDETECTOR rec[-1]")
    events, _ = KPOBackend(Device.uniform(1, t1=1e-3)).sample_stim(circuit, 20_000, seed=1)
    assert events.mean() == pytest.approx((1 - np.exp(-0.08)) / 2, rel=0.15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("I[wait=10us] 0", "stands on a TICK"),
        ("TICK[wait=-1us]", "positive"),
        ("M 0\nXCZ 1 rec[-1]", "use CX"),
    ],
)
def test_a_misplaced_wait_or_measured_bit_is_refused(text, cause):
    with pytest.raises(KPOError, match=cause):
        KPOBackend(num_qubits=2).sample_stim(stim.Circuit(text), 1)


def test_a_short_wait_in_a_hot_bath_flips_phases_at_the_rate_of_its_jumps():
    circuit = stim.Circuit("RX 0\nTICK[wait=20ns]\nMX 0\nDETECTOR rec[-1]")
    backend = KPOBackend(Device.uniform(1, t1=16e-6, thermal_population=0.5))
    waited, at_once = (
        backend.sample_stim(each, 200_000, seed=1)[0].mean()
        for each in (circuit, stim.Circuit("RX 0\nMX 0\nDETECTOR rec[-1]"))
    )
    assert waited - at_once == pytest.approx(20e-9 / 16e-6 * (1.5 * 4 + 0.5 * 5), rel=0.25)
