"""Run the notebooks and store their outputs: all of them, or those whose names are given."""

from __future__ import annotations

import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parent.parent / "notebooks"


def execute(path: Path, folder: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=900, record_timing=False, resources={"metadata": {"path": folder}})
    client.extra_arguments = ["--IPKernelApp.exec_lines=__import__('gc').set_threshold(200_000, 50, 100)"]
    client.execute()
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.get("name") == "stderr":  # a warning names a scratch file, and repeats the line that caused it
            output["text"] = re.sub(r"^\S+:\d+: (\w+Warning: .*\n)(  .*\n)?", r"\1", output["text"], flags=re.MULTILINE)
    for cell in (cell for cell in notebook.cells if "outputs" in cell):  # an erased line of progress leaves a blank
        cell["outputs"] = [output for output in cell["outputs"] if output.get("data") != {}]
    return notebook


if __name__ == "__main__":
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        if not sys.argv[1:] or path.stem in sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                nbformat.write(execute(path, Path(scratch)), path)
            print(f"ran {path.name}")
