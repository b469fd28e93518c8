"""The adapter to Qiskit Aer: it runs a program of qubit channels."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_aer import AerSimulator

from kpo_backend.errors import ResourceError
from kpo_backend.simulation.channel.aer_circuit import CircuitWriter
from kpo_backend.simulation.options import memory_budget
from kpo_backend.simulation.program import Program
from kpo_backend.support.arrays import RealArray
from kpo_backend.workers import usable_cores


def _run(circuit: QuantumCircuit, method: str, **options: Any) -> Any:
    simulator = AerSimulator(
        method=method,
        max_memory_mb=max(int(memory_budget() / 2**20), 1),
        max_parallel_threads=usable_cores(),
        # The channels are fused already, and Aer's own pass would be repeated for every shot.
        fusion_enable=False,
    )
    result = simulator.run(circuit, **options).result()
    if not result.success:
        raise ResourceError(f"Aer's {method} method failed: {' '.join(str(result.status).split())}")
    return result.data(0)


def final_probabilities(program: Program) -> RealArray:
    """The probability of each string of qubits, shape (2,) * width, before the final measurements."""
    circuit = CircuitWriter(program).circuit
    circuit.save_probabilities()
    return np.reshape(_run(circuit, "density_matrix", shots=1)["probabilities"], (2,) * program.width).T


class Sampler:
    """Draws the classical bits of shots, and counts how often they go round each while loop."""

    def __init__(self, program: Program, method: str, twirled: bool) -> None:
        self._program, self._method = program, method
        self._writer = CircuitWriter(program, twirled=twirled)
        self._circuit = self._writer.circuit
        for clbit, (axis, _) in self._writer.unread.items():
            self._circuit.measure(axis, self._writer.clbits[clbit])
        self._iterations: defaultdict[int, list[int]] = defaultdict(list)

    def sample(self, shots: int, rng: np.random.Generator) -> list[int]:
        if not self._circuit.num_clbits:
            return [0] * shots
        seed = int(rng.integers(2**62))
        data = _run(self._circuit, self._method, shots=shots, memory=True, seed_simulator=seed)
        # Aer gives no memory for a circuit that measures nothing.
        memory = data.get("memory", ["0x0"] * shots)
        # Sorted, the shots do not depend on how Aer shares them among its threads.
        values = np.array(sorted(int(text, 16) for text in memory), dtype=object)
        self._count_loops(values)
        samples = values * 0
        for place, clbit in enumerate(self._writer.clbits):
            bits = (values >> place & 1).astype(int)
            if clbit in self._writer.unread:
                axis, inverted = self._writer.unread[clbit]
                errors = self._program.members[axis].readout_error
                bits ^= rng.random(shots) < np.take(errors, bits ^ inverted)
            samples |= bits.astype(object) << clbit
        return samples.tolist()  # type: ignore[no-any-return]

    def _count_loops(self, values: np.ndarray) -> None:
        for loop, counter, start, overrun in self._writer.loops:
            if (values >> self._circuit.find_bit(overrun).index & 1).any():
                raise ResourceError(
                    f"the loop 'while {loop.condition}' has not ended after {loop.max_iterations} "
                    "iterations; make it end, or raise max_iterations"
                )
            counts = values >> self._circuit.find_bit(counter[0]).index & 2 ** len(counter) - 1
            # A shot that never came to the loop has left its counter at 0.
            self._iterations[id(loop)] += [count - start for count in counts.tolist() if count >= start]

    def rounds(self) -> dict[int, int]:
        """Each loop's iterations by its `id`: their root mean square, as leaks may add in amplitude."""
        return {
            loop: max(math.ceil(math.hypot(*counts) / math.sqrt(len(counts)) - 1e-9), 1)
            for loop, counts in self._iterations.items()
            if counts
        }
