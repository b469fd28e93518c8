"""Detuned and cooled cats for QuTiP in plain Fock space. It imports nothing from the project."""

import itertools
import math

import numpy as np
import qutip
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import eigs, splu

from tests import reference


def hamiltonian(cutoff, pump, detuning):
    a = qutip.destroy(cutoff)
    return reference.kpo(a, pump) + detuning * a.dag() * a


def well_states(cutoff, pump, detuning):
    """For each bit, the states that read it, as the columns of a matrix. The first is the qubit's."""
    matrix, position = hamiltonian(cutoff, pump, detuning).full().real, qutip.position(cutoff).full().real
    even, odd = np.zeros((2, cutoff, cutoff // 2))
    even[::2] = np.linalg.eigh(matrix[::2, ::2])[1][:, ::-1]
    odd[1::2] = np.linalg.eigh(matrix[1::2, 1::2])[1][:, ::-1]
    odd *= np.sign(np.einsum("ik,ij,jk->k", even, position, odd))
    return (even + odd) / math.sqrt(2), (even - odd) / math.sqrt(2)


def jumps(cutoff, pump, kappa=0.0, thermal=0.0, parity=0.0, cooling=0.0):
    a = qutip.destroy(cutoff)
    added = ((parity, qutip.qdiags((-1.0) ** np.arange(cutoff), 0)), (cooling, a**2 - pump))
    return reference.collapse_operators(a, kappa, thermal) + [math.sqrt(r) * c for r, c in added if r]


def infidelity(pulse, detunings, cutoff):
    """A pulse's infidelity without noise, with each oscillator's detuning in units of the first one's K."""
    lowering = reference.lowering_operators(cutoff, pulse.width)
    system = reference.pulse_hamiltonian(pulse, cutoff)
    system += sum(detuning * a.dag() * a for detuning, a in zip(detunings, lowering, strict=True))
    factors = [
        [qutip.Qobj(wells[:, 0]) for wells in well_states(cutoff, pump, detuning / kerr)]
        for pump, detuning, kerr in zip(pulse.system.mean_photons, detunings, pulse.system.kerrs, strict=True)
    ]
    states = [qutip.tensor(*each) for each in itertools.product(*factors)]
    finals = [qutip.sesolve(system, s, [0, pulse.kt], options=reference.OPTIONS).final_state for s in states]
    block = np.array([[row.overlap(final) for final in finals] for row in states])
    return reference.block_infidelity(block, reference.ideal(pulse.gate, pulse.angle))


def chance_of_one(steps, cutoff, pump, detuning=0.0, cooling=0.0, **noise):
    """From |0⟩, after pulses and waits of some KT. The cooling is on in the waits alone."""
    zero, one = well_states(cutoff, pump, detuning)
    state = qutip.ket2dm(qutip.Qobj(zero[:, 0]))
    for step in steps:
        if isinstance(step, float):
            waiting = jumps(cutoff, pump, cooling=cooling, **noise)
            generator = qutip.liouvillian(hamiltonian(cutoff, pump, detuning), waiting).full()
            vector = expm(step * generator) @ state.full().ravel(order="F")
            state = qutip.Qobj(vector.reshape(cutoff, cutoff, order="F"))
        else:
            system = reference.pulse_hamiltonian(step, cutoff) + detuning * qutip.num(cutoff)
            solved = qutip.mesolve(
                system, state, [0, step.kt], jumps(cutoff, pump, **noise), options=reference.OPTIONS
            )
            state = solved.final_state
    return np.trace(one.T @ state.full() @ one).real


def flip_rates(cutoff, pump, detuning=0.0, **noise):
    """The slowest decay between opposite parities, and the one that carries most of the cats' parity."""
    system, noisy = hamiltonian(cutoff, pump, detuning), jumps(cutoff, pump, **noise)
    generator = qutip.liouvillian(system, noisy).to("csr").data.as_scipy()
    row, column = np.divmod(np.arange(cutoff**2), cutoff)
    odd, even = (np.flatnonzero((row + column) % 2 == coherence) for coherence in (1, 0))
    (slowest,) = eigs(generator[odd][:, odd], k=1, sigma=1e-12, return_eigenvectors=False)
    zero, one = (wells[:, 0] for wells in well_states(cutoff, pump, detuning))
    start = (np.outer(zero, one) + np.outer(one, zero)).ravel()[even]
    parity = ((row == column) * (-1.0) ** row)[even]
    # Inverse iteration from the cats, around the first-order rate, keeps to their own mode.
    photons = zero @ (np.arange(cutoff) * zero)
    near = -2 * noise["kappa"] * (photons + noise["thermal"] * (2 * photons + 1))
    solve = splu((generator[even][:, even] - near * sparse.eye(len(even))).tocsc()).solve
    mode = solve(solve(start))
    return -slowest.real, -(near + (parity @ mode) / (parity @ solve(mode))).real
