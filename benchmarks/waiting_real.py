"""How long a warm `bd.fit` takes on real tests, as a ratio to `python -c "import pymc, arviz"` in the same run.

    python benchmarks/waiting_real.py [NAME ...]

Each set of the corpus is fitted whole, and so are two small files that are hard to fit. Each is fitted twice, so that
nothing is left to compile, and the second fit is timed. It needs BAYESDEG_REFERENCE_DATA.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from common import print_table
from real_trials import corpus_rule, corpus_sets

import bayesdeg as bd


def cases() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    for name in ("coarse", "asymptote"):
        yield (
            name,
            pd.read_csv(Path(os.environ["BAYESDEG_REFERENCE_DATA"], f"faults/open/{name}.csv")),
            {"threshold": 80},
        )
    for frame, about in (*corpus_sets("corpus", "life"), *corpus_sets("aside", "life")):
        frame = frame[["unit", "time", "value", *about["stresses"]]].dropna()
        for _, _, (asked, *_) in list(corpus_rule().trials(frame, about))[:1]:
            if about["relative"] and not about["destructive"]:
                frame["value"] /= frame.sort_values("time").groupby("unit")["value"].transform("first")
            yield about["name"], frame, {"threshold": asked.threshold, "stress": asked.stress or None}


def seconds(work: Callable[..., object], *given: Any, **named: Any) -> float:
    started = time.perf_counter()
    work(*given, **named)
    return time.perf_counter() - started


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")
    rows = []
    for name, frame, asked in (case for case in cases() if not names or case[0] in names):
        _, own = (seconds(bd.fit, frame, **asked, progress=False) for _ in range(2))
        imports = seconds(subprocess.run, [sys.executable, "-c", "import pymc, arviz"], check=True)
        rows.append({"set": name, "readings": len(frame), "seconds": own, "import": imports})
    table = pd.DataFrame(rows)
    table["ratio"] = table["seconds"] / table.pop("import").median()
    print_table(table.sort_values("ratio").to_dict("records"))
    print(f"The median ratio is {table['ratio'].median():.1f}, and the worst {table['ratio'].max():.1f}.")


if __name__ == "__main__":
    main(sys.argv[1:])
