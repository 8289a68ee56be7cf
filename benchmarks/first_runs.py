"""Every bundled analysis, and `life()` on every saved fit, as the first thing run with empty caches.

    python benchmarks/first_runs.py [WORD ...]

With words, only the cases whose names hold one of them are run. It exits with 1 if any case fails.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import print_table

ROOT = Path(__file__).resolve().parent.parent
LIFE = """
import json, pathlib, sys
import numpy as np
import bayesdeg as bd
saved = pathlib.Path(sys.argv[1])
expected = json.loads(saved.with_suffix(".json").read_text())
life = bd.load(saved).life(0.1, **expected["question"])
np.testing.assert_allclose([life[end].item() for end in ("estimate", "lower", "upper")], expected["B10"], rtol=5e-3)
"""


def cases() -> dict[str, list[str]]:
    analyses = {f"run {path.stem}": ["-m", "bayesdeg", "run", path.stem] for path in ROOT.glob("models/*.toml")}
    fits = {f"life {path.parent.name}/{path.stem}": ["-c", LIFE, str(path)] for path in ROOT.glob("tests/saved/*/*.nc")}
    return dict(sorted((analyses | fits).items()))


def first_run(name: str, arguments: list[str]) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": f"{empty}/numba", "MPLCONFIGDIR": f"{empty}/matplotlib"}
        caches["PYTENSOR_FLAGS"] = f"base_compiledir={Path(empty).as_posix()}/pytensor"
        environment, before = os.environ | caches | {"PYTHONPATH": str(ROOT)}, os.times()
        done = subprocess.run([sys.executable, *arguments], cwd=empty, env=environment, capture_output=True, text=True)
    print(name, f"failed:\n{done.stderr}" if done.returncode else "works", file=sys.stderr, flush=True)
    return {"case": name, "works": not done.returncode, "processor seconds": sum(os.times()[2:4]) - sum(before[2:4])}


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    rows = [first_run(name, arguments) for name, arguments in cases().items() if any(word in name for word in words)]
    print_table(rows)
    sys.exit(not (rows and all(row["works"] for row in rows)))
