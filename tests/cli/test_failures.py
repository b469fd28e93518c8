"""Bad input, and the command as a process."""

import math
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from kpo_backend import __version__
from kpo_backend.cli.application import application
from kpo_backend.cli.values import parse_angle
from tests.cli.conftest import LAB, bell, qasm

KPO = [sys.executable, "-m", "kpo_backend"]
COMMANDS = ["run", "compile", "show", "calibrate", "reproduce", "device", "export", "memory"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rnu bell.qasm", "rnu"),
        ("run", "FILE"),
        ("run bell.qasm --shot 5", "--shots"),
        ("run bell.qasm --shots many", "--shots"),
        ("run bell.qasm --shots 0", "shots must be at least 1"),
        ("run bell.qasm --seed -1", "--seed"),
        ("run bell.qasm --top 0", "--top"),
        ("run bell.qasm --method exact", "'fock'"),
        ("run bell.qasm --tolerance nan", "tolerance"),
        ("run bell.qasm --fock-cutoff 6", "fock_cutoff"),
        ("calibrate rz --kt 50ns", "--duration"),
        ("calibrate rz --max-amplitude 30ns", "--max-amplitude"),
        ("calibrate rz --robust gain=100kHz", "--robust gain"),
        ("calibrate rz --duration 2ns -d lab.toml", "(3.334 ns)"),
        ("run lab.toml", "--device"),
        ("calibrate rz --angle 90", "90deg"),
        ("export --gate rx --angle -pi/2", "frame flip"),
        ("run bell.qasm --t1 50", "--t1 = '50' has no unit"),
        ("run bell.qasm --white-dephasing 3", "--white-dephasing = '3' has no unit"),
        ("calibrate --shipped --kerr 5MHz", "--kerr does not apply"),
        ("run bell.qasm --t1 1ns", "check its unit"),
        ("run bell.qasm --thermal-population 2%", "t1"),
        ("run bell.qasm --mean-photons 1e9", "mean_photons"),
        ("run bell.qasm --coupling star", "--coupling"),
        ("run bell.qasm --coupling 0-999999999", "at most"),
        ("run bell.qasm --pulses fast", "'assisted'"),
        ("run bell.qasm --pulses none.json", "cannot read none.json"),
        ("run bell.qasm --durations rz", "--durations"),
        ("run bell.qasm --durations ry=1", "'ry'"),
        ("run bell.qasm --transpile never", "'h' is not native"),
        ("run bell.qasm --transpile yes", "'always'"),
        ("run bell.qasm --set a=1", "no input 'a'"),
        ("run bell.qasm --device bell.qasm", "bell.qasm"),
        ("run three.qasm --device lab.toml", "3 qubits"),
        ("run broken.qasm", "line 5"),
        ("run missing.qasm", "cannot read"),
        ("run .", "cannot read"),
        ("run cut.json", "truncated"),
        ("compile bell.qasm -o bell.qasm", ".json"),
        ("compile bell.qasm -o nowhere/a.json", "cannot write"),
        ("compile cut.json -o ./cut.json", "overwrite"),
        ("show bell.qasm -o a.jpg", ".html"),
        ("run bell.qasm --scheduler asap", "did you mean --scheduling asap"),
        ("run bell.qasm --shots 2.5", ". See 'kpo run --help'"),
        ("show bell.qasm --window 5", "--window"),
        ("show bell.qasm --window 9ns:1ns", "window"),
        ("show bell.qasm --qubits 0-99999999", "--qubits"),
        ("show bell.qasm --qubits 7", "7"),
        ("show bell.qasm --unit h", "unit"),
        ("calibrate rq", "'rzz'"),
        ("calibrate rz --angle pi/0", "zero"),
        ("calibrate rz --angle half", "--angle"),
        ("calibrate rz --kt 1 --duration 9ns", "give one"),
        ("calibrate rz --qubits 0,1", "1 oscillator"),
        ("calibrate rz --qubits 5 --duration 9ns -d lab.toml", "at most 1"),
        ("calibrate rz --robust drift=1", "drift"),
        ("calibrate rzz --angle pi -o a.json", "no use"),
        ("calibrate rz --method adiabatic --kt 0.5 --target 1e-3", "--kt"),
        ("calibrate --kt 1", "--kt does not apply"),
        ("calibrate --shipped --mean-photons 3", "--mean-photons does not apply"),
        ("reproduce --mean-photons 0", "mean_photons"),
        ("reproduce --quick -o bell.qasm", "bell.qasm"),
        ("device", "device file"),
        ("device lab.toml --pulses sta", "--budget"),
        ("device lab.toml -o lab.toml", "overwrite"),
        ("export", "--gate"),
        ("export bell.qasm --gate rz", "--gate does not apply"),
        ("export --gate rzz --angle pi", "angles in"),
        ("export missing.csv", "cannot read"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(kpo, line, cause):
    bell(), qasm("h q;", 3, "three.qasm"), qasm("h r[0];", name="broken.qasm")
    Path("cut.json").write_text('{"format":"kpo_backend.schedule","ver')
    Path("lab.toml").write_bytes(Path(LAB).read_bytes())
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in kpo.refusal(*line.split())
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("text", "turns"),
    [
        ("pi", 1),
        ("-π/2", -0.5),
        ("3pi/4", 0.75),
        ("3 * Pi / 4", 0.75),
        ("−90°", -0.5),
        ("0,5pi", 0.5),
        ("1e-1", 0.1 / math.pi),
    ],
)
def test_angles(text, turns):
    assert parse_angle(text, "--angle") == pytest.approx(turns * math.pi)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_listed_and_takes_the_common_options(kpo, command):
    assert f"\n  {command} " in kpo()
    text = kpo(command, "--help")
    assert all(flag in text for flag in ("--json", "--output", "--device", "--scheduler"))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_described(command):
    assert all(each.help for each in typer.main.get_command(application()).commands[command].params)


def test_the_help_explains_every_key_that_a_run_prints(kpo):
    keys = set(kpo.json("run", bell())) - {"name", "oscillators", "groups"}
    assert keys <= set(re.findall(r"\w+", kpo("run", "--help").partition("Arguments:")[0]))


def test_help_loads_nothing_heavy():
    code = "import sys; from kpo_backend.cli import main; "
    code += "main(['--version']); main(['run', '-h']); print(*sys.modules)"
    lines = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert lines[0] == f"kpo {__version__}"
    assert not {"numpy", "qiskit", "scipy", "matplotlib"} & set(lines[-1].split())


def test_a_reader_that_leaves_gets_no_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*KPO, "--version"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_terminal_without_greek_letters_is_served():
    done = subprocess.run(
        [*KPO, "run", "-h"], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_search_quietly(tmp_path, ctrl_c_enabled):
    search = [*KPO, "calibrate", "rx", "--kt", "0.3", "--effort", "100", "-o", "rx.json"]
    with subprocess.Popen(
        search,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"KPO_PROGRESS": "1"},
    ) as process:
        try:
            assert "Calibrating" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1].splitlines() == ["kpo: interrupted"]
        finally:
            process.kill()
    assert process.returncode == 130 and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_set_is_calibrated_on_a_cluster(kpo):
    distributed = pytest.importorskip("distributed")
    local = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**local) as cluster:
        kpo(
            "calibrate",
            "--method",
            "adiabatic",
            "--mean-photons",
            2.5,
            "--scheduler",
            cluster.scheduler_address,
        )
        assert cluster.workers[0].state.executed_count == 3
