import math

from kpo_backend import Device, KPOBackend, Oscillator

KERR_HZ = 10e6


def t1_of(kappa):
    return 1 / (math.tau * KERR_HZ * kappa)


def lossy(count=1, kappa=1e-3, native_cx=False, **fields):
    return KPOBackend(Device.uniform(count, t1=t1_of(kappa), **fields), native_cx=native_cx)


def oscillator(kappa=1e-3, **fields):
    return Oscillator(t1=t1_of(kappa), **fields)


def channels(circuit):
    """Each Pauli channel as its qubits and its chances by label."""
    found = []
    for item in circuit.flattened():
        if item.name.startswith("PAULI_CHANNEL"):
            labels = list("XYZ") if item.name[-1] == "1" else [a + b for a in "IXYZ" for b in "IXYZ"][1:]
            chances = dict(zip(labels, item.gate_args_copy(), strict=True))
            found += [(tuple(target.value for target in group), chances) for group in item.target_groups()]
    return found


def bit_flips(chances, place=0):
    return sum(chance for label, chance in chances.items() if label[place] in "XY")
