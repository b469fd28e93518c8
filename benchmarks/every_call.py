"""Every public call and command on a small and a large input, beside a peer where there is one.

The large input is a job that is ten times the small one, so it may take at most twenty times as long. Calls
that solve one fixed problem are timed at α² = 4 and 8. The other benchmarks hold the solvers' peers.

Usage: python benchmarks/every_call.py [ROW ...]. It needs the `test` extra.
"""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from itertools import count
from pathlib import Path

import numpy as np
import qutip
import stim
from harness import Report, timed
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import HGate
from qiskit_aer import AerSimulator

import kpo_backend as kpo
from kpo_backend import Device, KPOBackend, Oscillator, Pulse, PulseLibrary, Schedule

Work = Callable[[], object]
GROWTH, UNNOTICED = 20, 0.1
# Each call gets other numbers, so that none finds its answer in a cache.
fresh = count(1)


def lossy(width: int, **options: object) -> Device:
    return Device.uniform(width, t1=(30 + next(fresh) / 100) * 1e-6, **options)


def unequal(side: int, rows: int) -> Device:
    lifetimes = np.random.default_rng(next(fresh)).uniform(10e-6, 90e-6, side * rows)
    pairs = [(q, q + 1) for q in range(side * rows) if (q + 1) % side]
    pairs += [(q, q + side) for q in range(side * rows - side)]
    return Device(tuple(Oscillator(t1=each) for each in lifetimes), tuple(pairs))


def layers(width: int, depth: int, *, reach: int = 1, measured: bool = True) -> QuantumCircuit:
    rng, circuit = np.random.default_rng(next(fresh)), QuantumCircuit(width)
    for layer in range(depth):
        for qubit in range(width):
            circuit.ry(rng.uniform(0, 1), qubit)
        for qubit in range(layer % 2, width - 1, 2):
            circuit.cx(qubit, (qubit + reach) % width)
    return circuit.measure_all(inplace=False) if measured else circuit


def tangled(width: int) -> QuantumCircuit:
    """Its triangles fit no grid, so that it is routed at every size."""
    circuit = layers(width, 2, measured=False)
    circuit.cx(range(0, width - 2, 3), range(2, width, 3))
    return circuit.compose(layers(width, 2, measured=False)).measure_all(inplace=False)


def schedule_of(size: int) -> Schedule:
    return KPOBackend(lossy(6, coupling="line")).compile(layers(6, 4 * size))


def tone(kt: float) -> Pulse:
    phase = next(fresh)
    return Pulse.from_functions({"drive[0]": lambda time: 0.02 * math.sin(time + phase)}, kt)


def written(name: str, text: str) -> str:
    Path(name).write_text(text, encoding="utf-8")
    return name


def saved(thing: object, name: str) -> str:
    thing.save(name)
    return name


def exported(size: int, name: str) -> str:
    samples = {"drive[0]": np.random.default_rng(size).uniform(0, 0.1, 2000 * size)}
    kpo.export(
        Pulse.from_samples(samples, 20 * size), name, device=Device.uniform(1), sample_rate_hz=2e9 * math.pi
    )
    return name


@cache
def rx(size: int) -> Pulse:
    return PulseLibrary().reference("rx", cats(size).system([0]))


def cats(size: int) -> Device:
    return lossy(2, mean_photons=4 if size == 1 else 8, thermal_population=0.02)


def swept(size: int, primitive: str) -> Work:
    circuit = layers(3, 2, measured=False)
    circuit.rx(Parameter("θ"), 1)
    backend, angles = (
        KPOBackend(num_qubits=3),
        np.random.default_rng(next(fresh)).uniform(0, 3, (20 * size, 1)),
    )
    pub = (
        (circuit, "ZZX", angles) if primitive == "estimator" else (circuit.measure_all(inplace=False), angles)
    )
    return lambda: getattr(backend, primitive)().run([pub]).result()


def surface(size: int) -> tuple[KPOBackend, stim.Circuit]:
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=20 * size)
    return KPOBackend(lossy(circuit.num_qubits)), circuit


def wigner(size: int, *, by_qutip: bool = False) -> Work:
    evolution, grid = (
        KPOBackend(num_qubits=1).simulate(tone(1), times=2),
        np.linspace(-4, 4, round(90 * size**0.5)),
    )
    state = qutip.Qobj(evolution.reduced_state(0))
    return (
        partial(qutip.wigner, state, grid, grid, g=2) if by_qutip else partial(evolution.wigner, 0, -1, grid)
    )


def channels(size: int, *, by_aer: bool = False) -> Work:
    backend, circuit = KPOBackend(lossy(6)), layers(6, 3 * size)
    if by_aer:
        return lambda: AerSimulator().run(backend.noisy_circuit(circuit)).result()
    return lambda: backend.run(circuit, method="channel").result()


def command(*arguments: object) -> Work:
    return partial(subprocess.check_output, [sys.executable, "-m", "kpo_backend", *map(str, arguments)])


def qasm(size: int, dumps: Callable = qasm2.dumps) -> str:
    return written("circuit.qasm", dumps(layers(4, 4 * size)))


# Each takes 1 or 10 for the size of the job, prepares it, and returns what is timed.
ROWS: dict[str, Callable[[int], Work]] = {
    "Device.uniform": lambda n: partial(Device.uniform, 100 * n, coupling="line"),
    "Device.save": lambda n: partial(unequal(10, 10 * n).save, "device.toml"),
    "Device.load": lambda n: partial(Device.load, saved(unequal(10, 10 * n), "device.toml")),
    "summarize_device": lambda n: partial(kpo.summarize_device, unequal(2, 5 * n)),
    "scan_lifetimes": lambda n: partial(kpo.scan_lifetimes, lossy(1), mean_photons=np.linspace(2, 6, 5 * n)),
    "target": lambda n: lambda: KPOBackend(unequal(10, 4 * n)).target,
    "transpile": lambda n: partial(transpile, layers(8, 20 * n), KPOBackend(num_qubits=8)),
    "compile, by depth": lambda n: partial(
        KPOBackend(lossy(8, coupling="line")).compile, layers(8, 20 * n, reach=2)
    ),
    "compile, on unequal lifetimes": lambda n: partial(
        KPOBackend(unequal(20, 2 * n)).compile, tangled(6 * n)
    ),
    "compile, on a wide device": lambda n: (
        lambda: KPOBackend(lossy(round(316 * n**0.5))).compile(layers(3, 2))
    ),
    "run, on a wide device": lambda n: (
        lambda: KPOBackend(lossy(round(316 * n**0.5))).run(layers(3, 2)).result()
    ),
    "run, routed on a wide device": lambda n: (
        lambda: KPOBackend(unequal(10, 10 * n)).run(layers(3, 2, reach=2)).result()
    ),
    "run, by depth": lambda n: lambda: KPOBackend(lossy(4)).run(layers(4, 2 * n)).result(),
    "run, by width": lambda n: lambda: KPOBackend(num_qubits=6 * n).run(layers(6 * n, 2)).result(),
    "run, by shots": lambda n: (
        lambda: KPOBackend(num_qubits=3).run(layers(3, 2), shots=50_000 * n, memory=True).result()
    ),
    "run, by circuits": lambda n: (
        lambda: KPOBackend(num_qubits=2).run([layers(2, 1) for _ in range(20 * n)]).result()
    ),
    "run, by channels": channels,
    "estimator": partial(swept, primitive="estimator"),
    "sampler": partial(swept, primitive="sampler"),
    "simulate": lambda n: partial(KPOBackend(lossy(2)).simulate, layers(2, 2 * n)),
    "simulate a pulse": lambda n: partial(KPOBackend(lossy(1)).simulate, tone(100 * n)),
    "profile": lambda n: partial(KPOBackend(lossy(4)).profile, layers(4, 2 * n)),
    "noisy_circuit": lambda n: partial(KPOBackend(lossy(4)).noisy_circuit, layers(4, 4 * n)),
    "kraus": lambda n: partial(KPOBackend(cats(n)).kraus, "rzz", (0, 1), 1.0),
    "idle_kraus": lambda n: partial(KPOBackend(lossy(1)).idle_kraus, 0, 1e-5 * n),
    "wigner": wigner,
    "sample_stim": lambda n: (lambda backend, circuit: partial(backend.sample_stim, circuit, 10_000))(
        *surface(n)
    ),
    "noisy_stim": lambda n: (lambda backend, circuit: partial(backend.noisy_stim, circuit))(*surface(n)),
    "memory_experiment": lambda n: partial(
        kpo.memory_experiment, KPOBackend(lossy(1), native_cx=True), distances=[5], max_errors=100 * n
    ),
    "load_circuit, OpenQASM 2": lambda n: partial(kpo.load_circuit, qasm(100 * n)),
    "load_circuit, OpenQASM 3": lambda n: partial(kpo.load_circuit, qasm(10 * n, qasm3.dumps)),
    "Schedule.save": lambda n: partial(schedule_of(5 * n).save, "schedule.json"),
    "Schedule.load": lambda n: partial(Schedule.load, saved(schedule_of(5 * n), "schedule.json")),
    "print(schedule)": lambda n: partial(str, schedule_of(5 * n)),
    "schedule.sample": lambda n: (
        lambda each: partial(each.sample, np.linspace(0, each.duration, 10_000 * n))
    )(schedule_of(n)),
    "schedule.save_view": lambda n: partial(schedule_of(n).save_view, "timeline.png"),
    "evolution.save_page": lambda n: partial(
        KPOBackend(num_qubits=2).simulate(layers(2, 2 * n)).save_page, "page.html"
    ),
    "export": lambda n: partial(kpo.export, schedule_of(n), "samples.npz"),
    "read_pulse": lambda n: partial(kpo.read_pulse, exported(n, "samples.csv"), Device.uniform(1)),
    "Pulse.from_functions": lambda n: partial(tone, 500 * n),
    "calibrate": lambda n: partial(kpo.calibrate, "rx", 1.2, kt=0.9, device=cats(n)),
    "calibrate a gate": lambda n: partial(kpo.calibrate, HGate(), kt=1.7, device=cats(n)),
    "score": lambda n: partial(kpo.score, tone(10 * n), "rz", 0.1),
    "noisy_infidelity": lambda n: partial(kpo.noisy_infidelity, tone(10 * n), 1e-3, gate="rz", angle=0.1),
    "infidelity_gradient": lambda n: partial(
        kpo.infidelity_gradient, Pulse.from_samples({"drive[0]": [0.1] * 50 * n}, n), "rz", 1.0
    ),
    "error_budget": lambda n: partial(kpo.error_budget, rx(n), cats(n)),
    "device_budget": lambda n: partial(kpo.device_budget, cats(n)),
    "gate_time_sweep": lambda n: partial(kpo.gate_time_sweep, "rz", "sta", np.linspace(0.5, 1, 2 * n)),
    "scan_errors": lambda n: partial(kpo.scan_errors, rx(1), {"gain": 0.02}, points=10 * n),
    "map_errors": lambda n: partial(
        kpo.map_errors, rx(1), {"gain": 0.02, "phase": 0.02}, points=round(5 * n**0.5)
    ),
    "kpo run": lambda n: command("run", qasm(n)),
    "kpo compile": lambda n: command("compile", qasm(10 * n)),
    "kpo show": lambda n: command("show", qasm(n), "-o", "page.html"),
    "kpo profile": lambda n: command("profile", qasm(n), "--t1", "100us"),
    "kpo export": lambda n: command("export", qasm(n), "-o", "samples.npz"),
    "kpo device": lambda n: command("device", saved(unequal(2, 5 * n), "device.toml")),
    "kpo calibrate": lambda n: command("calibrate", "rz", "--kt", 0.6, "--harmonics", 2 * n),
    "kpo memory": lambda n: command("memory", "--t1", "20us", "--distances", 3, "--max-errors", 500 * n),
}
PEERS: dict[str, tuple[str, Callable[[int], Work]]] = {
    "run, by channels": ("Aer", partial(channels, by_aer=True)),
    "wigner": ("QuTiP", partial(wigner, by_qutip=True)),
}


def main() -> None:
    report = Report()
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(KPO_CACHE_DIR=folder, KPO_PROGRESS="0")
        os.chdir(folder)
        for name in sys.argv[1:] or ROWS:
            first, small, large = (timed(ROWS[name](size))[0] for size in (1, 1, 10))
            large = min(large, timed(ROWS[name](10))[0]) if large < 1 else large
            growth = large / max(min(first, small), UNNOTICED / GROWTH)
            report.below(f"{name}: {small:.2g} s and {large:.2g} s", growth, GROWTH, "×")
            if name in PEERS:
                peer, work = PEERS[name]
                seconds = min(timed(work(10))[0] for _ in range(2))
                report.at_least(f"    times faster than {peer}", seconds / large, 1, "×")
    report.finish()


if __name__ == "__main__":
    main()
