import re
import shutil
from pathlib import Path

import nbformat
import pytest

from scripts.run_notebooks import NOTEBOOKS, execute

every_notebook = pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
NO_PACKAGE, NO_PROGRAM = "03_memory_effects", "06_physics_of_failure"  # these two are run without Graphviz


def shows(cells, kind):
    return any(kind in output.get("data", {}) for cell in cells for output in cell.get("outputs", ()))


def graph_cells(notebook):
    return [cell for cell in notebook.cells if "pm.model_to_graphviz(" in cell.source]


@every_notebook
def test_a_notebook_runs_and_draws(path: Path, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESDEG_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    if path.stem == NO_PACKAGE:
        (tmp_path / "graphviz.py").write_text("raise ImportError")
    if path.stem == NO_PROGRAM:
        monkeypatch.setenv("PATH", str(tmp_path))
    notebook = execute(path, tmp_path)
    assert shows(notebook.cells, "image/png")
    if cells := graph_cells(notebook):
        assert shows(cells, "image/svg+xml") == (path.stem != NO_PACKAGE and bool(shutil.which("dot")))


@every_notebook
def test_the_stored_outputs_are_of_one_whole_run_and_name_no_folder(path: Path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert all(shows([cell], "image/svg+xml") for cell in graph_cells(notebook))
    for output in (output for cell in code for output in cell.outputs):
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        assert not re.search(r"site-packages|/tmp/|/home/|ipykernel_| at 0x|ConvergenceWarning|FutureWarning", text)
