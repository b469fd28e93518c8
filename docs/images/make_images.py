"""Makes the pictures in this folder. Usage: python docs/images/make_images.py"""

from importlib.resources import files
from pathlib import Path

from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, scan_lifetimes
from kpo_backend.plotting.style import save_figure

FOLDER = Path(__file__).parent


def main() -> None:
    circuit = QuantumCircuit.from_qasm_str(
        (files("kpo_backend") / "examples" / "ghz.qasm").read_text("utf-8")
    )
    circuit.name = "A GHZ state on three Kerr-cat qubits"
    backend = KPOBackend(num_qubits=3)
    backend.compile(circuit).save_view(FOLDER / "schedule.png")
    backend.simulate(circuit).save_animation(FOLDER / "wigner.gif", frames=60, fps=10)
    device = Device.load(str(files("kpo_backend") / "examples" / "lab.toml"))
    detunings = [device.oscillators[0].kerr_hz * step / 20 for step in range(81)]
    save_figure(scan_lifetimes(device, detuning_hz=detunings).draw(), FOLDER / "lifetimes.png")


if __name__ == "__main__":
    main()
