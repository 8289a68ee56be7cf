"""Times `pm.sample` on a model's explicit graph, for the races with `fit`. They run it in a process of its own.

    python explicit_timing.py DATA.csv SPEC [--brief]

SPEC is the model's, in JSON. It prints the figures of a first fit, and then those of one more for each seed on its
input. Only the parameters are stored, and building the graph, which includes our point estimate, is timed apart.
"""

import json
import sys
import time
import warnings

import arviz as az
import pymc as pm
from joblib import cpu_count

import bayesdeg as bd


def timed(model: bd.PathModel | bd.CurveModel, data: bd.Readings, seed: int, **length: int) -> dict[str, float]:
    started, graph = time.time(), model.build(data, effects="explicit")
    names, built = list(model.resolve(data).parameter_names), time.time()
    idata = pm.sample(
        model=graph, var_names=names, chains=4, cores=cpu_count(), random_seed=seed, progressbar=False, **length
    )
    ended, draws = time.time(), idata["posterior"].to_dataset()
    return {
        "ended": ended,
        "building, s": built - started,
        "fit, s": ended - built,
        "sampling, s": draws.attrs["sampling_time"],
        "ESS": az.ess(draws[names]).to_dataarray().min().item(),
        "R-hat": az.rhat(draws[names]).to_dataarray().max().item(),
        "divergences": int(idata["sample_stats"]["diverging"].sum()),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.ModelWarning)
    case = bd.from_spec(json.loads(sys.argv[2])), bd.read(sys.argv[1])
    print(json.dumps(timed(*case, 0, **{"draws": 4, "tune": 2} if "--brief" in sys.argv else {})), flush=True)
    for line in sys.stdin:
        print(json.dumps(timed(*case, int(line))), flush=True)
