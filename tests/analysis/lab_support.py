"""The example device, and a pulse's noisy channel from QuTiP."""

import itertools
import json
import math
from importlib.resources import files

import numpy as np
import qutip

from kpo_backend.model.device import Device
from tests import reference

LAB_FILE = files("kpo_backend") / "examples" / "lab.toml"
LAB = Device.load(LAB_FILE)
# The first oscillator's rates in units of its K, written out from the file.
KAPPA, THERMAL, GAMMA = 1 / (15.5e-6 * math.tau * 13.4e6), 0.08, 230 / 13.4e6

PAULIS = {"X": qutip.sigmax().full(), "Y": qutip.sigmay().full(), "Z": qutip.sigmaz().full()}


def strict_json(report):
    return json.loads(json.dumps(report.to_dict(), allow_nan=False))


def evolved_inputs(pulse, cutoff, loss=0.0, heating=0.0, dephasing=0.0):
    """What a one-oscillator pulse makes of each |i⟩⟨j|, in Fock space."""
    a = qutip.destroy(cutoff)
    terms = ((loss, a), (heating, a.dag()), (dephasing, a.dag() * a))
    options = reference.OPTIONS | {"atol": 1e-10, "rtol": 1e-8, "method": "vern7"}
    jumps = [math.sqrt(rate) * each for rate, each in terms if rate]
    solver = qutip.MESolver(reference.pulse_hamiltonian(pulse, cutoff), jumps, options=options)
    states = reference.qubit_states(cutoff, *pulse.system.mean_photons)
    outputs = np.empty((2, 2, cutoff, cutoff), complex)
    for i, j in itertools.combinations_with_replacement(range(2), 2):
        outputs[i, j] = solver.run(states[i] * states[j].dag(), [0, pulse.kt]).final_state.full()
        outputs[j, i] = outputs[i, j].conj().T
    return outputs


def mean_infidelity(pulse, outputs):
    """Over the six cardinal states."""
    basis = np.hstack(
        [each.full() for each in reference.qubit_states(outputs.shape[-1], *pulse.system.mean_photons)]
    )
    fidelities = []
    for state in (vector for pauli in PAULIS.values() for vector in np.linalg.eigh(pauli)[1].T):
        wanted = basis @ reference.ideal(pulse.gate, pulse.angle) @ state
        fidelities.append(wanted.conj() @ np.einsum("i,j,ijab->ab", state, state.conj(), outputs) @ wanted)
    return 1 - np.mean(fidelities).real


def pauli_errors(pulse, outputs):
    """The diagonal of the process matrix of the error, with every level counted in its well."""
    wells = np.array(reference.well_states(outputs.shape[-1], *pulse.system.mean_photons))
    choi = np.einsum("amk,ijmn,bnk->aibj", wells, outputs, wells).reshape(4, 4)
    errors = {
        name: (pauli @ reference.ideal(pulse.gate, pulse.angle)).ravel() for name, pauli in PAULIS.items()
    }
    return {name: (each.conj() @ choi @ each).real / 4 for name, each in errors.items()}
