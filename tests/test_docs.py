"""The manual is executed, and kept in step with the package."""

import inspect
import re
from functools import reduce
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import kpo_backend

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def python_blocks(page):
    return blocks(page, "python")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page_and_tutorial():
    readme = README.read_text(encoding="utf-8")
    paths = [
        path.relative_to(ROOT).as_posix() for path in [*PAGES[1:], *(ROOT / "tutorials").glob("*.ipynb")]
    ]
    assert [path for path in paths if path not in readme] == []


def test_every_stored_picture_is_shown_and_has_a_command_that_the_manual_names():
    folder = ROOT / "docs" / "images"
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    named = [path for path in folder.glob("*.py") if f"python docs/images/{path.name}" in manual]
    scripts = "".join(path.read_text(encoding="utf-8") for path in named)
    pictures = [path.name for path in folder.glob("*.*") if path.suffix != ".py"]
    assert [name for name in pictures if f'"{name}"' not in scripts or f"images/{name}" not in manual] == []


def test_the_readmes_first_example_prints_what_the_readme_shows(capsys):
    exec(python_blocks(README)[0], {})
    assert capsys.readouterr().out == blocks(README, "text")[0]


def test_the_device_file_in_the_manual_loads_with_the_kerr_that_it_states(tmp_path):
    (text,) = blocks(ROOT / "docs" / "files.md", "toml")
    (tmp_path / "lab.toml").write_text(text, encoding="utf-8")
    assert kpo_backend.Device.load(tmp_path / "lab.toml").oscillators[0].kerr_hz == pytest.approx(13.4e6)


def reference_entries():
    """The code in the first cell of each table row. A mention elsewhere explains nothing."""
    cells = re.findall(r"^\| (.*?) \|", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    return [code for cell in cells for code in re.findall(r"`(.*?)`", cell)]


@pytest.mark.parametrize("name", kpo_backend.__all__)
def test_every_public_name_has_a_row_in_the_reference(name):
    assert getattr(kpo_backend, name).__name__ == name
    assert name in {re.match(r"\w*", entry)[0] for entry in reference_entries()}


OWNERS = {"backend": "KPOBackend", "device": "Device", "pulse": "Pulse", "schedule": "Schedule"}


@pytest.mark.parametrize("entry", [each for each in reference_entries() if re.match(r"\w+[.(]", each)])
def test_the_reference_shows_calls_that_exist_with_their_true_keywords(entry):
    first, *rest = re.match(r"[\w.]+", entry)[0].split(".")
    if first == "print":
        return
    owner = kpo_backend if first in kpo_backend.__all__ or first in OWNERS else kpo_backend.Schedule
    value = getattr(owner, OWNERS.get(first, first))
    if rest and rest[0] in getattr(value, "__dataclass_fields__", ()):
        return
    parameters = (
        inspect.signature(called).parameters if callable(called := reduce(getattr, rest, value)) else {}
    )
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        assert set(re.findall(r"(\w+)=", entry)) <= set(parameters)
