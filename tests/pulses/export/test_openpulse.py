"""What is written is parsed by `openpulse`, and played from its syntax tree as the specification says."""

import operator

import numpy as np
import openpulse
import pytest
from openpulse import ast

from kpo_backend import Device, KPOError, PulseLibrary, export
from tests.pulses.builders import schedule_of
from tests.pulses.export.support import example, lab_signals

OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def value(node, inputs):
    if isinstance(node, ast.BinaryExpression):
        return OPERATORS[node.op.name](value(node.lhs, inputs), value(node.rhs, inputs))
    if isinstance(node, ast.UnaryExpression):
        return -value(node.expression, inputs)
    if isinstance(node, ast.Identifier):
        return inputs[node.name]
    return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)


def played(path, **inputs):
    """For each port, its frame's frequency and its samples; and the program's waveforms."""
    statements = openpulse.parse(path.read_text(encoding="ascii")).statements
    assert {each.identifier.name for each in statements if isinstance(each, ast.IODeclaration)} == set(inputs)
    cal, defcal, call = statements[-3:]
    assert (call.name, call.qubits) == (defcal.name, defcal.qubits)
    ports, frames, waveforms = set(), {}, {}
    for line in cal.body:
        name = line.identifier.name
        if isinstance(line.type, ast.PortType):
            ports.add(name)
        elif isinstance(line.type, ast.FrameType):
            port, frequency, phase = line.init_expression.arguments
            assert port.name in ports and value(phase, inputs) == 0
            frames[name] = port.name, value(frequency, inputs), []
        else:
            waveforms[name] = [value(each, inputs) for each in line.init_expression.values]
    for line in defcal.body:
        if isinstance(line, ast.DelayInstruction):
            assert line.duration.unit.name == "dt"
            frames[line.qubits[0].name][2].extend([0] * int(line.duration.value))
        else:
            frame, waveform = line.expression.arguments
            frames[frame.name][2].extend(waveforms[waveform.name])
    return {port: (frequency, np.array(samples)) for port, frequency, samples in frames.values()}, waveforms


@pytest.mark.parametrize("is_known", [True, False])
def test_the_ports_put_out_our_signal_in_the_lab_frame(tmp_path, is_known):
    export(example() if is_known else example(frequencies=(None, None)), tmp_path / "program.qasm")
    ports, waveforms = played(tmp_path / "program.qasm", **({} if is_known else {"f0": 5e9, "f1": 5.5e9}))
    times, expected = lab_signals(example())
    assert list(ports) == ["detuning_0", "drive_0", "exchange_0_1", "pump_1"]
    assert [frequency for frequency, _ in ports.values()] == [0, 5e9, 0.5e9 if is_known else -0.5e9, 11e9]
    for (frequency, samples), signal in zip(ports.values(), expected.values(), strict=True):
        np.testing.assert_allclose(
            (samples * np.exp(2j * np.pi * frequency * times)).real, signal, atol=1e-10
        )
    assert len(waveforms) == 5


def test_each_line_is_scaled_by_its_own_full_scale(tmp_path):
    scales = {"drive": 50e6, "pump[1]": 200e6}
    written = export(example(), tmp_path / "program.qasm", full_scale_hz=scales)
    ports, _ = played(tmp_path / "program.qasm")
    for (_, samples), values, scale in zip(
        ports.values(), written.channels.values(), (100e6, 50e6, 100e6, 200e6), strict=True
    ):
        np.testing.assert_allclose(np.abs(samples) * scale, np.abs(values), atol=1e-3)


def test_a_name_stays_in_its_comment_and_the_readout_is_told(tmp_path):
    export(example(name="α */ }\nreset $0; \r//"), tmp_path / "named.qasm")
    export(example(), tmp_path / "plain.qasm")
    named, plain = ((tmp_path / f"{each}.qasm").read_text() for each in ("named", "plain"))
    assert openpulse.parse(named) == openpulse.parse(plain)
    assert "readout of oscillator 0 at sample 265 into bit 0, and invert it" in plain
    assert "Oscillator 1: steady pump v = 20000000 Hz at 2 f1" in plain


@pytest.mark.parametrize(
    ("schedule", "options", "cause"),
    [
        (example(), {"full_scale_hz": 30e6}, r"on drive\[0\] reaches .* would clip"),
        (example(), {"full_scale_hz": {"drvie": 1e8}}, "drvie"),
        (example(max_amplitude_hz=None), {}, "none is stated for detuning"),
        (example(frequencies=(5e9, 5e9)), {}, "carrier of 0 Hz"),
        (example(), {"sample_rate_hz": 1e9}, "made for the device's 2 GS/s"),
    ],
)
def test_what_cannot_be_played_is_refused_and_nothing_is_written(tmp_path, schedule, options, cause):
    with pytest.raises(KPOError, match=cause):
        export(schedule, tmp_path / "program.qasm", **options)
    assert not list(tmp_path.iterdir())


def test_pulses_without_a_clock_need_a_rate_that_keeps_them(tmp_path):
    pulse, path = PulseLibrary().reference("rz"), tmp_path / "rz.qasm"
    schedule = schedule_of((pulse, (0,)), (pulse, (0,)), device=Device.uniform(1, mean_photons=4))
    with pytest.raises(KPOError, match="sample rate"):
        export(schedule, path, full_scale_hz=1e8)
    with pytest.raises(KPOError, match="spoils"):
        export(schedule, path, full_scale_hz=1e8, sample_rate_hz=1e9)
    written = export(schedule, path, full_scale_hz=1e8, sample_rate_hz=2e9)
    np.testing.assert_allclose(played(path, f0=1)[0]["drive_0"][1].conj() * 1e8, written.channels["drive[0]"])


def test_a_measurement_between_pulses_and_a_last_flip_are_in_the_program(tmp_path):
    first = example().instructions[0]
    steps = (first.pulse, (0,)), ("measure", (0,), 0), ("reset", (0,)), (first.pulse, (0,)), ("x", (0,))
    export(schedule_of(*steps, device=example().device), tmp_path / "program.qasm")
    text = (tmp_path / "program.qasm").read_text()
    assert "readout of oscillator 0 at sample 7 into bit 0." in text
    assert "reset of oscillator 0 at sample 7." in text
    assert "Oscillator 0 ends with its frame flipped" in text


@pytest.mark.parametrize("cooling_hz", [0, 1e6])
def test_a_program_says_that_cooling_is_left_to_the_lab(cooling_hz, tmp_path):
    device, path = Device.uniform(1, cooling_hz=cooling_hz), tmp_path / "rz.qasm"
    export(PulseLibrary().reference("rz"), path, device=device, sample_rate_hz=4e9, full_scale_hz=1e9)
    assert ("add your cooling" in path.read_text(encoding="ascii")) == bool(cooling_hz)
