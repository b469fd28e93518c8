import json

import pytest

from kpo_backend import Device, KPOBackend, load_circuit
from tests.cli.conftest import qasm


def test_it_lists_the_worst_steps_and_writes_files(kpo, tmp_path):
    file = qasm("h q[0]; cx q[0], q[1];", 2)
    kpo("profile", file, "--t1", "20us", "-o", "profile.png")
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")
    kpo("profile", file, "--t1", "20us", "--top", "2", "-o", "counts.json")
    kpo("profile", file, "--t1", "20us", "--observable", "zz", "-o", "parity.json")
    counts, parity = (
        json.loads((tmp_path / f"{name}.json").read_text("utf-8")) for name in ("counts", "parity")
    )
    assert next(iter(counts["by_cause"])) == "loss"
    # Each wrong outcome of a Bell pair lowers ⟨ZZ⟩ by 2.
    assert parity["by_gate"]["rzz"] == pytest.approx(-2 * counts["by_gate"]["rzz"], rel=0.3)


@pytest.mark.slow
def test_an_observables_axes_are_turned_by_the_circuits_own_pulses(kpo):
    file = qasm("h q[0];", 1)
    found = kpo("profile", file, "--t1", "20us", "--observable", "X", "--durations", "best", "--native-cx")
    backend = KPOBackend(Device.uniform(1, t1=20e-6), durations="best", native_cx=True)
    assert found.strip() == str(backend.profile(load_circuit(file), "X"))
