"""How the time to read a file grows with its size, and how soon one past the limit is refused.

Times are CPU seconds, and each is also given as a ratio to `pandas.read_csv` of the same file.
"""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table

import bayesdeg as bd


def seconds(work: Callable[[Path], object], path: Path) -> tuple[float, str]:
    start, outcome = time.process_time(), "read"
    try:
        work(path)
    except bd.InputError:
        outcome = "refused"
    return time.process_time() - start, outcome


def wide(units: int) -> str:
    values = np.random.default_rng(0).uniform(0.5, 1, (5, units)).cumsum(axis=0).round(3)
    return pd.DataFrame(values).add_prefix("U").rename_axis("time").to_csv()


def long(rows: int) -> str:
    path = "".join(f"@,{100 * k},{0.37 * k:.2f}\n" for k in range(100))
    return "unit,time,value\n" + "".join(path.replace("@", str(unit)) for unit in range(rows // 100))


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for make, size, what in (
            (wide, 5_000, "columns"),
            (wide, 50_000, "columns"),
            (long, 500_000, "rows"),
            (long, 6_000_000, "rows"),
        ):
            (path := Path(folder, "table.csv")).write_text(make(size))
            (own, outcome), (plain, _) = seconds(bd.read, path), seconds(pd.read_csv, path)
            rows.append(
                {"file": f"{size:,} {what}", "outcome": outcome, "seconds": own}
                | {"µs for each": 1e6 * own / size, "ratio to pandas": own / plain}
            )
    print_table(rows)


if __name__ == "__main__":
    main()
