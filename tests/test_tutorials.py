import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FIRST, *OTHERS = sorted((Path(__file__).parent.parent / "tutorials").glob("*.ipynb"))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize(
    "path",
    [FIRST, *(pytest.param(each, marks=pytest.mark.slow) for each in OTHERS)],
    ids=lambda path: path.stem,
)
def test_a_tutorial_runs_without_a_warning(path, tmp_path, monkeypatch):
    # The stock kernel starts whichever Python comes first.
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert [each.text for each in outputs(notebook) if each.get("name") == "stderr"] == []


@pytest.mark.parametrize("path", [FIRST, *OTHERS], ids=lambda path: path.stem)
def test_a_tutorial_is_stored_with_its_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert any(
        "image/png" in each.get("data", {}) or "text/html" in each.get("data", {})
        for each in outputs(notebook)
    )
    assert not any(each.output_type == "error" or each.get("name") == "stderr" for each in outputs(notebook))
