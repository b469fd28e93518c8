import pytest

from kpo_backend.compiler.qasm import load_circuit


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Loads a program from `program.qasm` in the folder `load.folder`."""

    def loaded(content):
        path = loaded.folder / "program.qasm"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_circuit(path)

    loaded.folder = tmp_path_factory.mktemp("qasm")
    return loaded
