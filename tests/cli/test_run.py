import json
import math
from pathlib import Path

import pytest
import typer
from qiskit import qasm2

from kpo_backend import Device, KPOBackend, Schedule
from kpo_backend.cli.application import application
from tests.cli.conftest import bell, feed_forward, ghz_chain, qasm

COIN = "h q[0]; measure q[0] -> c[0];"


def test_the_table_has_counts_beside_ideal_ones_and_the_backends_figures(kpo):
    lines = kpo("run", bell(), "--shots", 200, "--seed", 5).splitlines()
    result = KPOBackend(num_qubits=2).run(qasm2.load(bell()), shots=200, seed_simulator=5).result()
    rows = {line.split()[0]: line.split()[1:] for line in lines}
    for key in ("00", "11"):
        chance = result.data(0)["probabilities"][key]
        assert rows[key] == [str(result.get_counts()[key]), "100.0", f"{chance:.5f}", "0.50000"]
    assert float(rows["Leakage:"][0]) == pytest.approx(result.data(0)["leakage"], rel=1e-2)
    assert float(rows["Duration:"][0]) == pytest.approx(
        result.results[0].metadata["duration"] * 1e9, rel=1e-3
    )


def test_json_is_saved_and_its_seed_repeats_the_run(kpo):
    data = kpo.json("run", bell(), "-o", "result.json")
    assert (
        json.loads(Path("result.json").read_text()) == data == kpo.json("run", bell(), "--seed", data["seed"])
    )
    errors = [abs(chance - 0.5 * (key in ("00", "11"))) for key, chance in data["probabilities"].items()]
    assert data["distance"] == pytest.approx(sum(errors) / 2, abs=1e-9)
    assert 1e-5 < data["distance"] < 5e-3


def test_keys_follow_the_registers(kpo):
    data = kpo.json("run", qasm("creg b[2]; x q[0]; measure q[0] -> b[1];", 1))
    assert (data["counts"], data["ideal"]) == ({"10 0": 1024}, {"10 0": 1.0})


def test_a_dynamic_circuit_has_exact_ideal_outcomes_and_no_single_duration(kpo):
    data = kpo.json("run", feed_forward())
    assert data["ideal"] == pytest.approx({"00": 0.5, "11": 0.5})
    assert set(data["counts"]) == {"00", "11"} and data["duration"] is None
    assert "differs from shot to shot" in kpo("run", feed_forward())


@pytest.mark.slow
def test_a_wide_circuit_runs_as_a_chain_beside_exact_ideal_outcomes(kpo):
    data = kpo.json("run", ghz_chain(24), "--shots", 100, "--seed", 1)
    assert (data["method"], data["ideal_shots"]) == ("fock", None)
    expected = {key: chance for key, chance in data["ideal"].items() if chance}
    assert expected == pytest.approx({"0" * 24: 0.5, "1" * 24: 0.5})


@pytest.mark.slow
def test_ideal_outcomes_too_many_to_list_are_sampled_and_give_no_distance(kpo):
    chain = "".join(f"cz q[{index}], q[{index + 1}];" for index in range(23))
    data = kpo.json("run", qasm(f"h q; {chain} measure q -> c;", 24), "--shots", 100, "--seed", 1)
    assert (data["ideal_shots"], data["distance"]) == (100, None)
    assert sum(data["ideal"].values()) == pytest.approx(1)


def test_a_matrix_product_state_can_be_chosen_and_capped(kpo):
    flags = ("--representation", "matrix_product_state", "--max-bond", 3, "--levels", 6)
    assert "matrix product state, 6 levels, largest bond 3" in kpo("run", ghz_chain(3), *flags)


def test_a_long_table_is_cut_and_says_so(kpo):
    lines = kpo("run", qasm("h q; measure q -> c;", 40), "--top", 3, "--shots", 50).splitlines()
    assert lines[6].startswith("… and 47 shots with other outcomes")


def test_a_circuit_that_measures_nothing_is_measured(kpo):
    assert kpo.json("run", qasm("x q[1];"))["counts"] == {"10": 1024}
    assert "measures nothing" in kpo.notes
    kpo("compile", qasm("x q[1];"), "-o", "silent.json")
    assert "nothing is measured" in kpo("run", "silent.json")


def test_an_input_gets_its_value(kpo):
    Path("input.qasm").write_text(
        'OPENQASM 3; include "stdgates.inc"; input float θ; qubit q; rx(θ) q;', "utf-8"
    )
    assert kpo.json("run", "input.qasm", "--set", "θ=pi/3")["ideal"] == pytest.approx({"0": 0.75, "1": 0.25})
    assert "--set NAME=VALUE" in kpo.refusal("compile", "input.qasm")


def test_noise_options_are_those_of_the_device(kpo):
    device = Device.uniform(1, t1=5e-6, thermal_population=0.05, white_dephasing_hz=900, readout_error=0.02)
    file = qasm(f"h q[0]; barrier q; {COIN}", 1)
    expected = KPOBackend(device).run(qasm2.load(file)).result().data(0)["probabilities"]
    flags = [
        "--t1",
        "5 µs",
        "--thermal-population",
        "5%",
        "--white-dephasing",
        "0.9kHz",
        "--readout-error",
        0.02,
    ]
    device.save("device.toml")
    assert kpo.json("run", file, *flags)["probabilities"] == pytest.approx(expected)
    assert kpo.json("run", file, "--device", "device.toml")["probabilities"] == pytest.approx(expected)
    assert kpo.json("run", file, "--device", "device.toml", "--no-noise")["distance"] < 2e-3 < expected["1"]


@pytest.mark.parametrize(("pulses", "kt"), [("adiabatic", 2.6), ("sta", 1.0), ("assisted", 0.6)])
def test_the_pulse_set_and_kerr_decide_the_duration(kpo, pulses, kt):
    data = kpo.json("compile", qasm(COIN), "--pulses", pulses, "--kerr", "5MHz")
    assert data["duration"] == pytest.approx(kt / (math.tau * 5e6), rel=1e-9, abs=0)


def test_the_method_and_levels_reach_the_simulation(kpo):
    data = kpo.json("run", qasm(COIN), "--method", "channel", "--levels", 6, "--no-ideal")
    assert (data["method"], data["levels"], data["ideal"]) == ("channel", 6, None)


@pytest.mark.filterwarnings("always::kpo_backend.ApproximationWarning")
def test_a_rough_channel_run_prints_its_error_and_a_warning(kpo):
    file = qasm("rz(pi) q[0]; barrier q;" * 30 + "measure q[0] -> c[0];")
    assert "approximation error" in kpo("run", file, "--method", "channel")
    assert "warning: the probabilities may be off" in kpo.notes and "--method fock" in kpo.notes
    assert kpo.json("run", file, "--method", "channel")["approximation_error"] > 0.02
    assert kpo.json("run", file)["approximation_error"] < 1e-3 and "warning" not in kpo.notes


def test_a_saved_schedule_runs_like_its_circuit_and_takes_other_noise(kpo):
    printed = kpo("compile", bell(), "-o", "bell.json")
    assert printed == f"{Schedule.load('bell.json')}\n" == kpo("compile", "bell.json")
    assert kpo.json("run", "bell.json", "--seed", 1) == kpo.json("run", bell(), "--seed", 1)
    assert kpo.json("run", "bell.json", "--readout-error", 0.1)["distance"] == pytest.approx(0.18, abs=3e-3)
    lossy = KPOBackend(Device.uniform(2, t1=10e-6)).compile(qasm2.load(bell())).summary()
    assert kpo.json("compile", "bell.json", "--t1", "10us")["decay_error"] == pytest.approx(lossy.decay_error)
    assert lossy.decay_error > 0.01
    assert "--pulses does not apply" in kpo.refusal("run", "bell.json", "--pulses", "sta")
    assert "α² = 4" in kpo.refusal("run", "bell.json", "--mean-photons", 3)


def test_compile_options(kpo):
    file = qasm("rz(0.3) q[0]; rz(0.4) q[0]; rz(0.1) q[1]; measure q -> c;")
    assert kpo.json("compile", file)["pulses"] == 3
    assert kpo.json("compile", file, "--transpile", "always")["pulses"] == 0
    assert kpo.json("compile", file, "--transpile", "always", "--keep-phases")["pulses"] == 2
    for rule, is_late in (("alap", True), ("asap", False)):
        rows = kpo.json("compile", file, "--scheduling", rule)["instructions"]
        assert (next(row["start"] for row in rows if row["qubits"] == [1]) > 0) == is_late


def test_listed_couplings_route_the_circuit(kpo):
    rows = kpo.json("compile", bell(), "--coupling", "0-2,1-2")["instructions"]
    assert [row["qubits"] for row in rows if row["gate"] == "rzz"] in ([[0, 2]], [[1, 2]])


def test_a_name_is_printed_as_text(kpo):
    assert kpo("run", qasm("x q; measure q -> c;", name="[bold]\x1b.qasm")).startswith("[bold]\\x1b:")


@pytest.mark.parametrize("typed", ["1500", "1_500", "1,500", "1.5e3", "15E+2"])
def test_a_count_is_read_as_people_type_it(kpo, typed):
    assert kpo.json("run", bell(), "--shots", typed)["shots"] == 1500


@pytest.mark.parametrize("typed", ["1.500", "1,5", "1e-3", "1.55e1", "1e999", "nan", ""])
def test_a_count_that_may_be_a_fraction_is_refused(kpo, typed):
    assert "is not a whole number like 1000" in kpo.refusal("run", bell(), "--shots", typed)


def test_every_flag_for_an_integer_reads_it_alike(kpo):
    commands = typer.main.get_command(application()).commands
    flags = [
        (name, each.opts[0]) for name in commands for each in commands[name].params if each.metavar == "N"
    ]
    assert ("memory", "--max-shots") in flags
    for name, flag in flags:
        assert "1_000 or 1e3" in kpo.refusal(name, flag, "many")
