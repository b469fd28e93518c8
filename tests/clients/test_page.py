"""The page on clients marks as `py` the blocks that need one, since the manual's own test has none."""

import re

import pytest

from tests.test_docs import ROOT, blocks

PAGE = ROOT / "docs" / "clients.md"
EXAMPLES = {re.match(r"(?:from|import) (\w+)", block)[1]: block for block in blocks(PAGE, "py")}


@pytest.mark.slow
@pytest.mark.filterwarnings("error:no pulse is simulated")
@pytest.mark.parametrize("client", EXAMPLES)
def test_a_clients_example_runs(client):
    pytest.importorskip("pennylane_qiskit" if client == "pennylane" else client)
    exec(blocks(PAGE, "python")[0] + EXAMPLES[client], {})
