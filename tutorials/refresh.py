"""Runs tutorials and stores their outputs, with every picture reduced to a palette to keep the files small.

Usage: python tutorials/refresh.py [NOTEBOOK ...], by default all of them. It needs the `test` extra.
"""

import base64
import io
import os
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from PIL import Image

from kpo_backend.support.files import write_text


def with_palette(encoded: str) -> str:
    """A base64 PNG in at most 256 colours."""
    stored = io.BytesIO()
    with Image.open(io.BytesIO(base64.b64decode(encoded))) as picture:
        # Median cut would spend the palette on smooth maps and shift the colours of thin curves.
        reduced = picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    reduced.save(stored, "PNG", optimize=True)
    return base64.b64encode(stored.getvalue()).decode()


def shrink_pictures(notebook: nbformat.NotebookNode) -> None:
    for data in (output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])):
        if "image/png" in data:
            data["image/png"] = with_palette(data["image/png"])
        if "text/html" in data:
            inline = r"(?<=data:image/png;base64,)[\w+/=]+"
            data["text/html"] = re.sub(inline, lambda found: with_palette(found[0]), data["text/html"])


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(
            notebook, timeout=900, record_timing=False, coalesce_streams=True, resources=resources
        ).execute()
    shrink_pictures(notebook)
    write_text(path, nbformat.writes(notebook) + "\n")


def main() -> None:
    # The stock kernel starts whichever Python comes first.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["KPO_PROGRESS"] = "0"
    # With another backend than the kernel's own, pyplot's figures would not be stored.
    os.environ.pop("MPLBACKEND", None)
    for path in list(map(Path, sys.argv[1:])) or sorted(Path(__file__).parent.glob("*.ipynb")):
        print(f"Running {path.name}", flush=True)
        refresh(path)


if __name__ == "__main__":
    main()
