from pathlib import Path

import pytest

from scripts.run_notebooks import NOTEBOOKS, execute


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path: Path, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESDEG_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    outputs = [output for cell in execute(path, tmp_path).cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
