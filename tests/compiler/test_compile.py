import gc
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Gate, Parameter
from qiskit_aer import library as aer
from qiskit_aer.noise import depolarizing_error

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.target import build_target
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device, Electronics, Oscillator
from kpo_backend.pulses.schedule.instructions import Delay, Flip, Measure, Play
from tests.compiler.ideal import TimedLibrary, assert_plays, compiled, ideal_distribution, length, plays

PI = math.pi


def played(schedule):
    return [
        (item.pulse.gate, pytest.approx(item.angle)) if isinstance(item, Play) else type(item).__name__
        for item in schedule.instructions
    ]


def test_a_native_circuit_is_played_as_written():
    circuit = QuantumCircuit(1, 1)
    for angle in (0.3, -0.3, 0.0):
        circuit.rz(angle, 0)
    circuit.rx(PI, 0)
    circuit.id(0)
    circuit.rx(-0.4, 0)
    circuit.barrier()
    circuit.measure(0, 0)
    schedule = compiled(circuit)
    assert played(schedule) == [
        ("rz", 0.3),
        ("rz", -0.3),
        "Flip",
        ("rx", PI - 0.4),
        "Flip",
        "Barrier",
        "Measure",
    ]
    assert [play.sign for play in plays(schedule)] == [1, -1, 1]
    assert not schedule.phases_dropped
    assert length(schedule) == 2.0


def test_a_wide_rzz_is_two_pulses_on_ascending_oscillators():
    circuit = QuantumCircuit(2)
    circuit.rzz(-2.0, 1, 0)
    schedule = compiled(circuit)
    assert played(schedule) == [("rzz", -1.0)] * 2
    assert schedule.instructions[0].oscillators == (0, 1)


def test_an_rx_that_the_set_lacks_is_built_from_quarter_turns():
    circuit = QuantumCircuit(1)
    circuit.rx(0.4, 0)
    assert [play.pulse.gate for play in plays(compiled(circuit, any_rx=False))] == [
        "rz",
        "rx",
        "rz",
        "rx",
        "rz",
    ]


@pytest.mark.parametrize(("scheduling", "rz_start", "measured_at"), [("alap", 1.5, 2.0), ("asap", 0.0, 0.5)])
def test_pulses_start_as_late_or_as_early_as_they_can(scheduling, rz_start, measured_at):
    circuit = QuantumCircuit(2, 1)
    circuit.rx(1, [0, 0])
    circuit.rz(1, 1)
    circuit.measure(1, 0)
    schedule = compiled(circuit, scheduling=scheduling)
    kt = schedule.device.oscillators[0].kt
    starts = [item.start for item in schedule.instructions]
    assert starts == sorted(starts)
    assert [kt(play.start) for play in plays(schedule) if play.oscillators == (1,)] == [
        pytest.approx(rz_start)
    ]
    assert kt(schedule.measurements[0].time) == pytest.approx(measured_at)


@pytest.mark.parametrize("quick", [0.0, 600e-9])
@pytest.mark.parametrize("ending", [(), ("barrier",), ("reset",), ("reset", "barrier")])
def test_a_quick_readout_keeps_no_entangled_qubit_waiting(quick, ending):
    pair = [Oscillator(readout_duration=each, reset_duration=each / 2) for each in (1e-6, quick)]
    circuit = QuantumCircuit(2, 2)
    circuit.rx(1, [0, 1])
    circuit.rzz(1, 0, 1)
    circuit.rx(1, 1)
    circuit.measure([0, 1], [0, 1])
    for name in ending:
        getattr(circuit, name)([0, 1])
    device = Device(pair, [(0, 1)])
    late, early = (compile_circuit(circuit, device, TimedLibrary(), scheduling=s) for s in ("alap", "asap"))
    late.validate()
    *_, entangling, last = plays(late)
    assert last.start == pytest.approx(entangling.end, abs=1e-15)
    assert late.duration == pytest.approx(early.duration, abs=1e-15)


@given(st.lists(st.sampled_from(["rx", "rzz", "x", "measure", "reset", "barrier"]), min_size=1), st.data())
def test_unequal_readouts_never_lengthen_or_reorder_a_schedule(names, data):
    oscillators = [Oscillator(readout_duration=each, reset_duration=1e-7 - each) for each in (0, 3e-8, 1e-7)]
    circuit = QuantumCircuit(3, 2)
    for name in names:
        first, second, _ = data.draw(st.permutations(range(3)))
        arguments = {"rx": (1, first), "rzz": (1, first, second), "measure": (first, second % 2)}
        getattr(circuit, name)(*arguments.get(name, (first, second) if name == "barrier" else (first,)))
    device = Device(oscillators, [(0, 1), (0, 2), (1, 2)])
    late, early = (compile_circuit(circuit, device, TimedLibrary(), scheduling=s) for s in ("alap", "asap"))
    late.validate()
    assert late.duration == pytest.approx(early.duration, abs=1e-15)
    assert ideal_distribution(late) == pytest.approx(ideal_distribution(early))


@pytest.mark.parametrize("scheduling", ["alap", "asap"])
@pytest.mark.parametrize("transpile", [True, False])
def test_flips_and_measurements_keep_their_order(scheduling, transpile):
    circuit = QuantumCircuit(3, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.x(0)
    circuit.rx(PI / 2, [1, 1])
    circuit.measure(1, 1)
    circuit.measure(2, 1)
    circuit.rx(1, [2, 2, 2])
    schedule = compiled(circuit, scheduling=scheduling, transpile=transpile)
    assert ideal_distribution(schedule) == {0b01: pytest.approx(1)}


@pytest.mark.parametrize(
    ("value", "unit"), [(2000, "dt"), (2000, "ps"), (2, "ns"), (0.002, "us"), (2e-9, "s")]
)
def test_delays_come_in_any_unit(value, unit):
    circuit = QuantumCircuit(1)
    circuit.delay(value, 0, unit)
    assert compiled(circuit, transpile=True).instructions == (
        Delay(0, pytest.approx(2e-9, rel=1e-12, abs=0), (0,)),
    )


@pytest.mark.parametrize("scheduling", ["alap", "asap"])
def test_on_a_clock_everything_starts_on_a_sample(scheduling):
    oscillators = (
        Oscillator(kerr_hz=7e6, readout_duration=10.1e-9),
        Oscillator(kerr_hz=9e6, reset_duration=3e-9),
    )
    device = Device(oscillators, ((0, 1),), electronics=Electronics(sample_rate_hz=2.4e9))
    circuit = QuantumCircuit(2, 1)
    for _ in range(20):
        circuit.delay(1, 0, "ns")
        circuit.cx(1, 0)
        circuit.measure(0, 0)
        circuit.reset(1)
    schedule = compile_circuit(circuit, device, TimedLibrary(), scheduling=scheduling)
    schedule.validate()
    for item in schedule.instructions:
        assert item.start / device.dt == pytest.approx(round(item.start / device.dt), abs=1e-9)
        if isinstance(item, Delay | Measure):
            assert item.duration / device.dt == pytest.approx(3 if isinstance(item, Delay) else 25)


def test_only_the_gates_in_use_are_asked_for_and_each_once():
    library = TimedLibrary()
    circuit = QuantumCircuit(70, 1)
    circuit.x(69)
    circuit.measure(69, 0)
    schedule = compile_circuit(circuit, Device.uniform(70), library, transpile=True)
    assert [type(item) for item in schedule.instructions] == [Flip, Measure]
    assert library.requests == []
    circuit.rz(0.3, range(70))
    compile_circuit(circuit, Device.uniform(70), library)
    assert [gate for gate, _ in library.requests] == ["rz"]


def test_a_pulse_for_another_device_is_refused():
    class Mismatched(TimedLibrary):
        def pulse(self, gate, angle, system, noise=(), qubits=()):
            return super().pulse(gate, angle, Device.uniform(1, mean_photons=3).system([0]))

    circuit = QuantumCircuit(1)
    circuit.rz(1, 0)
    with pytest.raises(KPOError, match="α² = 3"):
        compile_circuit(circuit, Device.uniform(1), Mismatched())


def star(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(1, width):
        circuit.cry(0.3 * qubit, 0, qubit)
    return circuit


@pytest.mark.parametrize("recompile", ["auto", True])
def test_the_layouts_of_a_transpiled_circuit_follow_its_own(recompile):
    target = build_target(Device.uniform(5, coupling="line"), TimedLibrary())
    routed = transpile(
        star(4), target=target, initial_layout=[4, 0, 2, 1], optimization_level=0, seed_transpiler=1
    )
    schedule = compiled(routed, "line", transpile=recompile)
    assert schedule.initial_layout == (4, 0, 2, 1)
    assert list(schedule.final_layout) == routed.layout.final_index_layout()
    assert_plays(schedule, star(4))


def test_final_measurements_stay_final_through_routing():
    circuit = QuantumCircuit(5, 5)
    for qubit in range(1, 5):
        circuit.cx(0, qubit)
        circuit.measure(qubit, qubit)
    schedule = compiled(circuit, "line")
    assert {item.time for item in schedule.measurements} == {schedule.duration}
    assert schedule == compiled(circuit, "line")


def test_a_device_in_pieces_runs_what_fits_in_them():
    pieces = [(0, 4), (1, 2), (2, 3)]
    circuit = QuantumCircuit(5)
    circuit.ccx(0, 1, 2)
    circuit.barrier()
    circuit.cx(3, 4)
    assert_plays(compiled(circuit, pieces), circuit)
    for coupling in (pieces, []):
        with pytest.raises(KPOError, match="couplings"):
            compiled(star(4), coupling, width=5)


def test_registers_are_recorded_only_when_they_describe_the_bits():
    first, empty = ClassicalRegister(2, "a"), ClassicalRegister(0, "e")
    circuit = QuantumCircuit(QuantumRegister(0, "none"), first, empty)
    circuit.barrier()
    schedule = compiled(circuit)
    assert (schedule.registers, schedule.duration, schedule.has_control_flow) == (
        (("a", 2), ("e", 0)),
        0,
        False,
    )
    for odd in (QuantumCircuit([Clbit()], first), QuantumCircuit(first, ClassicalRegister(bits=[first[0]]))):
        assert (compiled(odd).registers, compiled(odd).num_clbits) == ((), odd.num_clbits)


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (lambda c: c.rx(Parameter("tilt"), 0), {}, "rx has the unbound parameter 'tilt'"),
        (lambda c: c.delay(Parameter("wait"), 0), {}, "'wait'"),
        (lambda c: setattr(c, "global_phase", Parameter("phi")), {}, "'phi'"),
        (lambda c: c.crz(math.nan, 0, 1), {}, "crz has the value NaN"),
        (lambda c: c.rz(math.inf, 0), {}, "rz has the value inf"),
        (lambda c: c.append(Gate("magic", 1, []), [0]), {}, "'magic' is opaque"),
        (lambda c: c.append(Gate("x", 1, []), [0]), {}, "'x' is opaque"),
        (lambda c: c.h(0), {"transpile": False}, "'h' is not native"),
        (lambda c: c.rzz(1, 0, 2), {"transpile": False}, "0 and 2, which are not coupled"),
        (lambda c: None, {"width": 2}, "3 qubits, but the device has only 2"),
        (lambda c: None, {"transpile": "yes"}, "transpile must be"),
        (lambda c: None, {"scheduling": "soon"}, "scheduling must be"),
        (lambda c: None, {"seed_transpiler": -1}, "seed_transpiler must be"),
        (lambda c: None, {"max_iterations": 0}, "max_iterations must be"),
    ],
)
def test_bad_input_is_named(build, options, message):
    circuit = QuantumCircuit(3)
    build(circuit)
    with pytest.raises(KPOError, match=message):
        compiled(circuit, "line", **options)


def test_definitions_that_explode_are_refused(monkeypatch):
    monkeypatch.setattr("kpo_backend.compiler.frontend.size.MAX_OPERATIONS", 1000)
    circuit = QuantumCircuit(1)
    circuit.x(0)
    for _ in range(40):
        gate = Gate("twice", 1, [])
        gate.definition, circuit = circuit, QuantumCircuit(1)
        circuit.append(gate, [0], copy=False)
        circuit.append(gate, [0], copy=False)
    with pytest.raises(ResourceError, match="more than 1,000 operations"):
        compiled(circuit)


def test_a_long_circuit_leaves_the_garbage_collector_as_it_was():
    circuit, before = QuantumCircuit(1), gc.get_threshold()
    circuit.h([0] * 2000)
    assert not plays(compiled(circuit))
    with pytest.raises(KPOError, match="'h' is not native"):
        compiled(circuit, transpile=False)
    assert gc.get_threshold() == before


def test_a_wide_circuit_is_compiled_without_repeated_garbage_collections():
    circuit = QuantumCircuit(300)
    circuit.cx(range(299), range(1, 300))
    before = gc.get_stats()[0]["collections"]
    compiled(circuit, "line")
    assert gc.get_stats()[0]["collections"] - before <= 2


@pytest.mark.parametrize(
    ("operation", "advice"),
    [
        (aer.SaveStatevector(1), "backend.simulate"),
        (aer.SetStatevector([0, 1]), "initialize"),
        (depolarizing_error(0.1, 1).to_instruction(), "Device"),
    ],
)
def test_aers_own_instructions_are_refused_with_what_does_their_job(operation, advice):
    circuit = QuantumCircuit(1)
    circuit.append(operation, [0])
    with pytest.raises(KPOError, match=f"is for Aer.*{advice}"):
        compiled(circuit)
