import math
import re
from dataclasses import replace

import pandas as pd
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from kpo_backend import KPOBackend
from kpo_backend.model.device import Device
from tests.pulses.builders import HOSTILE_NAME, RX, RZ, dynamic_schedule, schedule_of, static_schedule

K = math.tau * 10e6


def test_pandas_takes_the_rows():
    frame = pd.DataFrame(static_schedule().table())
    assert frame.start.is_monotonic_increasing
    pulses = frame[frame.origin.notna()]
    assert list(pulses.gate) == ["rx", "rz", "rzz", "rz", "rx"]
    assert list(pulses.start * K) == pytest.approx([0, 0, 1, 1.2, 1.7])
    scaled = pulses.iloc[1]
    assert (scaled.qubits, scaled.angle, scaled.scale, scaled.origin) == ((1,), -0.7, 0.25, "scaled")
    assert (scaled.infidelity, scaled.interpolated) == (2e-5, True)
    assert pulses.peak_amplitude_hz.iloc[0] == pytest.approx(30e6)


def test_the_printed_table_has_every_column_and_the_totals():
    lines = [" ".join(line.split()) for line in str(static_schedule()).splitlines()]
    assert lines[1] == "start/ns duration/ns qubits gate angle λ peak/MHz infidelity origin"
    assert "0.000 7.958 1 rz −0.7 0.250 2.7 ~2.0e-05 scaled" in lines
    assert lines[-4:-1] == [
        "Duration: 42.97 ns, with 5 pulse(s)",
        "Idle time: q0 15.92 ns, q1 31.83 ns, q2 27.06 ns",
        "Estimated error: 1.5e-03 (rzz 7.0e-04, rz 6.2e-04, rx 1.4e-04)",
    ]


def test_the_estimate_counts_phase_flips_only_after_a_pulse():
    device = Device.uniform(1, t1=1e-4, readout_error=(0.01, 0.03))
    wait, read = ("delay", (0,), 1e-6), ("measure", (0,), 0)
    late, early = (
        schedule_of(*steps, read, device=device).summary()
        for steps in ([wait, (RX, (0,))], [(RX, (0,)), wait, (RX, (0,))])
    )
    for summary, exposed in ((late, 1 / K), (early, 2 / K + 1e-6)):
        assert summary.decay_error == pytest.approx((1 - math.exp(-2 * 4 * exposed / 1e-4)) / 2, rel=1e-4)
        assert summary.estimated_error == pytest.approx(
            1 - (1 - 7e-5) ** summary.pulses * (1 - summary.decay_error) * 0.98
        )


def test_a_pulse_that_was_never_scored_is_not_passed_off_as_perfect():
    assert "leaves out 1 pulse(s) that were never scored" in str(schedule_of((RZ.scaled(0.5), (0,))))


def test_control_flow_is_printed_under_headings():
    headings = [line for line in str(dynamic_schedule()).splitlines() if line.lstrip().startswith("▸")]
    assert headings == [
        "▸ if c[0] == 1",
        "▸ else",
        "▸ for, pass 1 of 2",
        "▸ for, pass 2 of 2",
        "▸ while c[1]",
        "  ▸ if c[0]",
        "    ▸ break",
        "▸ afterwards",
    ]
    assert dynamic_schedule().summary().duration is None
    assert {row["block"] for row in dynamic_schedule().table() if row["gate"] == "x"} == {"if c[0] == 1"}


def test_a_name_cannot_steer_the_terminal():
    schedule = replace(static_schedule(), name=HOSTILE_NAME + "\n\x1b[2J")
    assert str(schedule).splitlines()[0] == f"Schedule {HOSTILE_NAME}\\n\\x1b[2J"


def test_bits_go_by_the_names_of_their_registers():
    flag, count = ClassicalRegister(1, "a"), ClassicalRegister(2, "c")
    circuit = QuantumCircuit(QuantumRegister(1), flag, count)
    circuit.measure(0, flag[0])
    with circuit.if_test((flag, 1)):
        circuit.measure(0, count[0])
    with circuit.while_loop((count, 2)):
        circuit.measure(0, count[1])
    schedule = KPOBackend(num_qubits=1).compile(circuit)
    named = re.findall(r"(?:→|▸ if|▸ while) (.*\S)", str(schedule).split("Pulses:")[0])
    assert named == ["a[0]", "a[0] == 1", "c[0]", "c == 2", "c[1]"]
    assert {"M→a[0]", "M→c[0]", "M→c[1]"} <= {text.get_text() for text in schedule.draw().axes[0].texts}
    assert "measure → clbits[0]" in str(replace(schedule, registers=((HOSTILE_NAME, 1), ("c", 2))))
