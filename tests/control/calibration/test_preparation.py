import math
from dataclasses import replace

import numpy as np
import pytest
import qutip

import kpo_backend as kpo
from kpo_backend import Device, Electronics, KPOError, Pulse, PulseLibrary, calibrate, score
from tests import reference

CUTOFF = 60
LAB = Device.uniform(
    1,
    kerr_hz=2.4e6,
    t1=38.5e-6,
    thermal_population=0.05,
    electronics=Electronics(sample_rate_hz=1e9, bandwidth_hz=350e6, lines=("drive", "pump")),
)


def qutip_error(pulse, jumps=(), cutoff=CUTOFF):
    even = sum(reference.qubit_states(cutoff, pulse.system.mean_photons[0])) / math.sqrt(2)
    system = reference.pulse_hamiltonian(pulse, cutoff)
    final = qutip.mesolve(system, qutip.basis(cutoff, 0), [0, pulse.kt], jumps, options=reference.OPTIONS)
    return 1 - qutip.expect(even.proj(), final.final_state)


@pytest.fixture(scope="module")
def ideal():
    return calibrate("prepare", kt=0.5, effort=0)


@pytest.fixture(scope="module")
def played():
    return calibrate("prepare", kt=0.5, device=LAB, effort=0)


def test_it_switches_the_pump_on_and_makes_the_even_cat(ideal):
    assert ideal.sample([0, ideal.kt])["pump[0]"] == pytest.approx([-2, 0], abs=1e-12)
    assert ideal.infidelity < 1e-6
    assert ideal.infidelity == pytest.approx(qutip_error(ideal), abs=1e-9)
    assert score(ideal).infidelity == pytest.approx(ideal.infidelity, abs=1e-9)


@pytest.mark.slow
def test_the_adiabatic_ramp_is_a_squared_sine_that_its_counter_term_improves():
    ramp, countered = (calibrate("prepare", kt=4.0, method=each) for each in ("adiabatic", "counterdiabatic"))
    times = np.linspace(0, 4, 9)
    assert 2 + ramp.sample(times)["pump[0]"] == pytest.approx(2 * np.sin(math.pi * times / 8) ** 2, abs=1e-7)
    assert ramp.infidelity == pytest.approx(qutip_error(ramp), rel=1e-5)
    assert countered.infidelity < ramp.infidelity / 10


def test_a_filter_sees_the_pump_off_before_the_pulse(played):
    assert played.sample([0, played.kt])["pump[0]"] == pytest.approx([-2, 0], abs=1e-9)
    assert played.infidelity < 1e-6 and qutip_error(played) < 1e-6
    own = Pulse.from_samples(
        {"pump[0]": [-1.0] * 4}, 4 * played.system.sample_period, gate="prepare", device=LAB
    )
    assert own.sample([0])["pump[0]"] == pytest.approx([-2])


@pytest.mark.slow
def test_a_line_that_attenuates_still_starts_with_the_pump_off():
    lossy = replace(LAB.electronics, own_lines={"pump": kpo.Line(response=(0.8, 0.0, 0.1))})
    pulse = calibrate("prepare", kt=0.6, device=replace(LAB, electronics=lossy), effort=0)
    assert pulse.sample([0, pulse.kt])["pump[0]"] == pytest.approx([-2, 0], abs=1e-9)
    assert qutip_error(pulse) < 1e-6


@pytest.mark.slow
def test_it_keeps_to_an_amplitude_limit():
    pulse = calibrate("prepare", kt=0.5, max_amplitude=3.0, effort=0)
    assert 2.9 < pulse.peak_amplitude <= 3.0
    assert pulse.sample([0])["pump[0]"] == pytest.approx([-2])


def test_any_pulse_can_be_judged_as_a_preparation_and_has_a_gradient():
    def pulse(first):
        return Pulse.from_samples(
            {"pump[0]": [first, -1 + 2j], "drive[0]": [0.3, 0]}, 0.8, interpolation="spline"
        )

    error, (slopes, *_) = kpo.infidelity_gradient(pulse(-0.5), "prepare")
    above, below = (score(pulse(-0.5 + step), "prepare").infidelity for step in (1e-4, -1e-4))
    assert error == pytest.approx(qutip_error(pulse(-0.5)), abs=1e-7)
    assert slopes[0] == pytest.approx((above - below) / 2e-4, rel=1e-4)


@pytest.mark.slow
def test_its_budget_agrees_with_the_master_equation(played):
    budget, (noise,) = kpo.error_budget(played, LAB), LAB.noise((0,))
    jumps = reference.collapse_operators(qutip.destroy(40), noise.kappa, noise.thermal_population)
    assert budget.total == pytest.approx(qutip_error(played, jumps, 40), rel=1e-3)
    assert sum(budget.parts.values()) == pytest.approx(budget.total, rel=0.01)
    assert 0.8 * budget.total < budget.pz < budget.total and budget.bias is None
    assert "starting from the vacuum" in str(budget)


@pytest.mark.parametrize("name", ["prepare.csv", "prepare.npz"])
def test_its_export_reads_back_as_the_same_preparation(played, tmp_path, name):
    kpo.export(played, tmp_path / name, device=LAB)
    back = kpo.read_pulse(tmp_path / name, LAB)
    assert (back.gate, back.kt) == ("prepare", pytest.approx(played.kt))
    assert score(back).infidelity == pytest.approx(played.infidelity, abs=1e-9)


def test_its_controller_program_says_when_the_steady_pump_begins(played, tmp_path):
    kpo.export(played, tmp_path / "prepare.qasm", device=LAB, full_scale_hz=50e6)
    assert "switch the steady pump on only with the first sample" in (tmp_path / "prepare.qasm").read_text()


def test_it_is_drawn_with_its_counter_term(ideal):
    labels = [line.get_label() for line in ideal.draw().axes[0].lines]
    assert labels[:2] == ["I: gate pulse", "Q: counter term"]


def test_it_is_refused_where_a_gate_is_needed(ideal):
    for call in (
        lambda: PulseLibrary().add(ideal),
        lambda: PulseLibrary().reference("prepare"),
        lambda: PulseLibrary(durations={"prepare": 1.0}),
    ):
        with pytest.raises(KPOError, match="prepare starts from the vacuum"):
            call()
    with pytest.raises(KPOError, match="prepare has no angle"):
        calibrate("prepare", 1.0)
    with pytest.raises(KPOError, match="cancels the steady pump"):
        calibrate("prepare", max_amplitude=1.5)
