"""The default's remaining lives on real units that ran to failure, by the rule of the corpus's `fleet_trials`.

    python benchmarks/fleet_real.py [seeds]

In "young" all units are seen for a part of their median life. In "followed" every second one is seen to its end.
"""

from __future__ import annotations

import os
import sys
import warnings
from pathlib import Path

import pandas as pd
from backtest_real import figures, scored
from common import print_table
from real_trials import corpus_rule, corpus_sets

import bayesdeg as bd

SHORT = {"draws": 250, "chains": 2, "progress": False}  # a remaining life takes nothing from the sampler


def main() -> None:
    warnings.simplefilter("ignore")
    cells = pd.read_csv(Path(os.environ["BAYESDEG_REFERENCE_DATA"], "data/battery_baumhofer.csv"))
    about = {"name": "battery", "stresses": [], "direction": "falling", "threshold": 1.48, "relative": False}
    tables = []
    for frame, own in [*corpus_sets("corpus", "fleet"), (cells, about)]:
        for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 3):
            for kind, shown, left in corpus_rule().fleet_trials(frame, own, seed):
                stress = shown[own["stresses"]].iloc[0].to_dict() or None
                answer = bd.fit(shown, threshold=own["threshold"], stress=stress, **SHORT)
                found = answer.fleet(list(left.index), period=1.0).table
                tables.append(found.assign(truth=left, data_set=own["name"], kind=kind, stress=""))
    rows = scored(pd.concat(tables, ignore_index=True))
    print_table([{"trials": kind, **figures(own)} for kind, own in rows.groupby("kind")])
    print_table([{"trials": ", ".join(key), **figures(own)} for key, own in rows.groupby(["kind", "data_set"])])
    print(bd.fit(cells[cells["time"] <= 850], threshold=1.48, **SHORT).fleet(period=400)._headline(), "Really 34 did.")


if __name__ == "__main__":
    main()
