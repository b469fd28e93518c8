"""Samples a circuit with leakysim, in an environment of its own. It imports nothing of the package.

Usage: python with_leakysim.py FOLDER SHOTS. The folder has `circuit.stim` and `channels.json`, and gets the
readings as `readings.npy`. It prints the seconds of the sampling.
"""

import json
import sys
import time
from pathlib import Path

import leaky
import numpy as np
import stim

folder = Path(sys.argv[1])
channels = []
for transitions in json.loads((folder / "channels.json").read_text(encoding="utf-8")):
    channels.append(leaky.LeakyPauliChannel(len(transitions[0][0])))
    for before, after, pauli, chance in transitions:
        channels[-1].add_transition(
            leaky.LeakageStatus(status=before), leaky.LeakageStatus(status=after), pauli, chance
        )
circuit = stim.Circuit.from_file(folder / "circuit.stim")
simulator, start = leaky.Simulator(circuit.num_qubits, channels, seed=1), time.perf_counter()
readings = simulator.sample(circuit, int(sys.argv[2]), leaky.ReadoutStrategy.RandomLeakageProjection)
print(time.perf_counter() - start)
np.save(folder / "readings.npy", readings.astype(bool))
