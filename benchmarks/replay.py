"""A Stim circuit as the very pulses that `sample_stim` stands for, to hold its tables against `fock`."""

import numpy as np
import stim
from qiskit.circuit import QuantumCircuit

from kpo_backend import KPOBackend
from kpo_backend.pulses.schedule.instructions import Flip, Play
from kpo_backend.qec.tables import INTO_Z, OUT_OF_Z, GatePlayer, Qubits
from kpo_backend.qec.timeline import ANNOTATIONS, BASES, qubits_of, used_places


def native_circuit(circuit: stim.Circuit, player: GatePlayer) -> QuantumCircuit:
    """Bit i is Stim's measurement i. Run it with scheduling="asap", for the same waits.

    It has no `MPAD` or inverted reading. The pulses that would follow a qubit's last reading are left out.
    """
    used = sorted({qubit for place in used_places(circuit) for qubit in place})
    native = QuantumCircuit(circuit.num_qubits, circuit.num_measurements)
    clbits = iter(native.clbits)

    def play(name: str, qubits: Qubits) -> None:
        for item in player.gate(name, qubits).schedule.instructions:
            places = [sorted(qubits)[each] for each in item.oscillators]
            if isinstance(item, Play):
                angles = [] if item.angle is None else [item.angle]
                getattr(native, str(item.pulse.gate))(*angles, *places)
            elif isinstance(item, Flip):
                native.x(places)

    instructions = list(circuit.flattened())
    last_tick = max((index for index, each in enumerate(instructions) if each.name == "TICK"), default=-1)
    for index, instruction in enumerate(instructions):
        name = instruction.name
        if name == "TICK":
            native.barrier(used)
        for qubits in () if name in ANNOTATIONS else map(qubits_of, instruction.target_groups()):
            if name not in BASES:
                play(name, qubits)
                continue
            if name.startswith("M"):
                play(INTO_Z[BASES[name]], qubits)
                native.measure(qubits[0], next(clbits))
            if "R" in name:
                native.reset(qubits[0])
            if "R" in name or index < last_tick:
                play(OUT_OF_Z[BASES[name]], qubits)
    return native


def sample_in_fock(
    circuit: stim.Circuit, player: GatePlayer, shots: int, **options: object
) -> list[np.ndarray]:
    """The detection events and observable flips, bit-packed, from a simulation of the oscillators."""
    backend = KPOBackend(player.device, pulses=player.library, native_cx=player.native_cx, seed_simulator=1)
    job = backend.run(
        native_circuit(circuit, player), shots=shots, scheduling="asap", transpile=False, **options
    )
    counts = job.result().get_counts()
    readings = np.repeat([[bit == "1" for bit in key[::-1]] for key in counts], list(counts.values()), axis=0)
    converted = circuit.compile_m2d_converter().convert(measurements=readings, separate_observables=True)
    return [np.packbits(each, axis=1, bitorder="little") for each in converted]
