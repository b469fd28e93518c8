import base64
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from PIL import Image

FIRST, *OTHERS = sorted((Path(__file__).parent.parent / "tutorials").glob("*.ipynb"))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def opened(encoded):
    return Image.open(io.BytesIO(base64.b64decode(encoded)))


@pytest.fixture
def execute(tmp_path, monkeypatch):
    # The stock kernel starts whichever Python comes first.
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("KPO_PROGRESS")
    return lambda notebook: NotebookClient(
        notebook, timeout=900, resources={"metadata": {"path": tmp_path}}
    ).execute()


@pytest.mark.parametrize(
    "path",
    [FIRST, *(pytest.param(each, marks=pytest.mark.slow) for each in OTHERS)],
    ids=lambda path: path.stem,
)
def test_a_tutorial_runs_without_a_warning(path, execute):
    notebook = execute(nbformat.read(path, as_version=4))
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


@pytest.mark.parametrize("path", [FIRST, *OTHERS], ids=lambda path: path.stem)
def test_a_tutorial_opens_with_links_to_sections_of_the_theory(path):
    theory = (path.parent.parent / "docs" / "theory.md").read_text(encoding="utf-8")
    sections = {title.lower().replace(" ", "-") for title in re.findall(r"^#+ (.+)", theory, re.MULTILINE)}
    opening = nbformat.read(path, as_version=4).cells[0].source
    linked = set(re.findall(r"\(\.\./docs/theory\.md#(.+?)\)", opening))
    assert linked
    assert linked <= sections


@pytest.mark.parametrize("path", [FIRST, *OTHERS], ids=lambda path: path.stem)
def test_a_tutorials_pictures_are_stored_with_a_palette(path):
    stored = [each.get("data", {}).get("image/png") for each in outputs(nbformat.read(path, as_version=4))]
    modes = {opened(picture).mode for picture in stored if picture}
    assert modes <= {"P"}, f"run: python tutorials/refresh.py tutorials/{path.name}"


@pytest.mark.slow
def test_refreshing_stores_new_outputs_whose_pictures_keep_their_colours(tmp_path):
    code = "from PIL import Image; Image.linear_gradient('L').convert('RGB')"
    path = tmp_path / "new.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), path)
    subprocess.run([sys.executable, FIRST.with_name("refresh.py"), path], check=True)
    (output,) = outputs(nbformat.read(path, as_version=4))
    picture = opened(output.data["image/png"])
    assert (picture.mode, picture.convert("L").tobytes()) == ("P", Image.linear_gradient("L").tobytes())


def test_a_notebook_shows_progress_as_text_and_clears_it_when_the_work_ends(execute):
    start = "from kpo_backend.support import progress; progress.QUIET_SECONDS = 0"
    finished = "with progress.track('Work', 2) as work: work.advance()"
    running = "block = progress.track('<b>Work', 2); block.__enter__().advance()"
    cells = [nbformat.v4.new_code_cell(code) for code in (start, finished, running)]
    shown = outputs(execute(nbformat.v4.new_notebook(cells=cells)))
    assert [each.get("data") for each in shown] == [
        {"text/plain": ""},
        {"text/plain": f"<b>Work {'█' * 15}{'░' * 15} 50%"},
    ]
