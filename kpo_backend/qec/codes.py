"""The noiseless memory circuits of the codes."""

from dataclasses import dataclass
from itertools import product

import stim

from kpo_backend.qec.timeline import PERFECT, WAIT

Site = tuple[int, int]
# For each layer of gates, the data qubit that a check meets and the Pauli that it measures there.
Check = tuple[tuple[Site, str] | None, ...]


@dataclass(frozen=True)
class LogicalState:
    """A logical state, as the basis of each data qubit, and the data whose parity reads it."""

    bases: dict[Site, str]
    logical: list[Site]


@dataclass(frozen=True)
class Code:
    """A code's checks by site, and the logical `states` that show its "phase" flips and its "bit" flips."""

    checks: dict[Site, Check]
    states: dict[str, LogicalState]

    @property
    def qubits(self) -> dict[Site, int]:
        """Each site's oscillator, counted row by row."""
        sites = sorted([*self.states["phase"].bases, *self.checks], key=lambda site: site[::-1])
        return {site: index for index, site in enumerate(sites)}

    @property
    def couplings(self) -> tuple[tuple[int, int], ...]:
        qubits = self.qubits
        return tuple(
            (qubits[site], qubits[data])
            for site, check in self.checks.items()
            for data, _ in filter(None, check)
        )


def repetition_code(distance: int) -> Code:
    """A line of data qubits with an XX check between neighbours. It corrects phase flips alone."""
    data = [(2 * index, 0) for index in range(distance)]
    checks: dict[Site, Check] = {(x + 1, 0): (((x, 0), "X"), ((x + 2, 0), "X")) for x, _ in data[:-1]}
    return Code(
        checks,
        {
            "phase": LogicalState(dict.fromkeys(data, "X"), data[:1]),
            "bit": LogicalState(dict.fromkeys(data, "Z"), data),
        },
    )


def xzzx_code(distance: int) -> Code:
    """The rotated surface code with a Hadamard on every other data qubit, so that each check is XZZX."""
    data = [(x, y) for x in range(1, 2 * distance, 2) for y in range(1, 2 * distance, 2)]
    checks: dict[Site, Check] = {}
    for x, y in product(range(0, 2 * distance + 1, 2), repeat=2):
        is_even = (x + y) % 4 == 0
        if (x if is_even else y) in (0, 2 * distance):
            continue
        # In this order, a fault on a check spreads across the logical operator and not along it.
        middle = [(x + 1, y - 1), (x - 1, y + 1)][:: 1 if is_even else -1]
        corners = zip([(x - 1, y - 1), *middle, (x + 1, y + 1)], "XZZX", strict=True)
        checks[x, y] = tuple((site, pauli) if site in data else None for site, pauli in corners)
    column, row = ([site for site in data if site[axis] == 1] for axis in (0, 1))
    phase, bit = ({site: pair[sum(site) % 4 == 0] for site in data} for pair in ("XZ", "ZX"))
    return Code(checks, {"phase": LogicalState(phase, column), "bit": LogicalState(bit, row)})


def rectangular_code(bit_distance: int, phase_distance: int) -> Code:
    """The unrotated XZZX code, in which phase flips spread only along the rows and bit flips only across.

    Turned by 45°, as the square code is, it would have a string of phase flips across its narrow side too.
    """
    sites = list(product(range(2 * phase_distance - 1), range(2 * bit_distance - 1)))
    data = [site for site in sites if sum(site) % 2 == 0]
    checks: dict[Site, Check] = {}
    for x, y in (site for site in sites if sum(site) % 2):
        sides = zip([(x - 1, y), (x, y - 1), (x, y + 1), (x + 1, y)], "XZZX", strict=True)
        checks[x, y] = tuple((site, pauli) if site in data else None for site, pauli in sides)
    column, row = ([site for site in data if site[axis] == 0] for axis in (0, 1))
    phase, bit = ({site: pair[site[1] % 2] for site in data} for pair in ("XZ", "ZX"))
    return Code(checks, {"phase": LogicalState(phase, column), "bit": LogicalState(bit, row)})


def code_of(name: str, distance: int | tuple[int, int]) -> Code:
    if isinstance(distance, tuple):
        return rectangular_code(*distance)
    return repetition_code(distance) if name == "repetition" else xzzx_code(distance)


def memory_circuit(
    code: Code, kind: str, rounds: int, *, settling: float = 0.0, perfect_ends: bool = False
) -> stim.Circuit:
    """Prepare, check `rounds` times, and read. `kind` is the logical flip that its observable shows.

    A check qubit only ever controls, so it may start and end in the Y basis, which takes one Rx each way.
    All wait `settling` seconds before each layer of gates. With `perfect_ends`, the data are prepared and
    read without error.
    """
    qubits, state = code.qubits, code.states[kind]
    # These checks are known from the start. With none, as for a repetition code's bit, none is decoded.
    known = [
        site
        for site, check in code.checks.items()
        if all(state.bases[data] == pauli for data, pauli in filter(None, check))
    ]
    by_basis = {basis: [site for site in state.bases if state.bases[site] == basis] for basis in "XZ"}
    circuit, tag = stim.Circuit(), PERFECT * perfect_ends
    for site, qubit in qubits.items():
        circuit.append("QUBIT_COORDS", [qubit], site)
    for basis, sites in [*by_basis.items(), ("Y", list(code.checks))]:
        if sites:
            circuit.append("R" + basis, [qubits[site] for site in sites], tag=tag * (basis != "Y"))
    circuit.append("TICK")
    circuit += _round(code, known, settling, first=True)
    circuit += _round(code, list(code.checks) if known else [], settling, first=False) * (rounds - 1)
    for basis, sites in by_basis.items():
        if sites:
            circuit.append("M" + basis, [qubits[site] for site in sites], tag=tag)
    read = [*code.checks, *by_basis["X"], *by_basis["Z"]]
    records = {site: stim.target_rec(index - len(read)) for index, site in enumerate(read)}
    for site in known:
        members = [site, *(data for data, _ in filter(None, code.checks[site]))]
        circuit.append("DETECTOR", [records[member] for member in members], (*site, 0))
    circuit.append("OBSERVABLE_INCLUDE", [records[site] for site in state.logical], 0)
    return circuit


def _round(code: Code, detected: list[Site], settling: float, *, first: bool) -> stim.Circuit:
    circuit, qubits, count = stim.Circuit(), code.qubits, len(code.checks)
    for layer in zip(*code.checks.values(), strict=True):
        if settling:
            circuit.append("TICK", tag=f"{WAIT}{settling!r}s")
        for site, met in zip(code.checks, layer, strict=True):
            if met is not None:
                circuit.append("C" + met[1], [qubits[site], qubits[met[0]]])
        circuit.append("TICK")
    circuit.append("MRY", [qubits[site] for site in code.checks])
    for index, site in enumerate(code.checks):
        if site in detected:
            lags = (count,) if first else (count, 2 * count)
            circuit.append("DETECTOR", [stim.target_rec(index - lag) for lag in lags], (*site, 0))
    circuit.append("SHIFT_COORDS", [], (0, 0, 1))
    circuit.append("TICK")
    return circuit
