"""The CPU time of a life model's maximum and posterior beside SurPyval's, and the cost of a million counted units."""

import functools
import time
import warnings

import numpy as np
import pandas as pd
import surpyval
from common import print_table

import bayesdeg as bd

SAME = {
    "weibull": ({}, surpyval.Weibull.fit),
    "lognormal": ({"distribution": "lognormal"}, surpyval.LogNormal.fit),
    "loglogistic": ({"distribution": "loglogistic"}, surpyval.LogLogistic.fit),
    "gamma": ({"distribution": "gamma"}, surpyval.Gamma.fit),
    "normal": ({"distribution": "normal"}, surpyval.Normal.fit),
    "limited": ({"limited": True}, functools.partial(surpyval.Weibull.fit, lfp=True)),
    "location": ({"location": True}, functools.partial(surpyval.Weibull.fit, offset=True)),
}


def seconds(work, runs: int = 5) -> float:
    """The least of several runs, after one that compiles."""
    spent = []
    for _ in range(runs + 1):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent[1:])


def beside_surpyval(name: str, units: int, is_staggered: bool = False) -> dict[str, object]:
    """The survivors leave together, or each at a time of its own as in a fleet."""
    (settings, theirs), times = SAME[name], np.array([30.0, 50, 70])
    model = bd.LifeModel(**settings)
    truth = {"mu": 55, "sigma": 15} if name == "normal" else {"mu": 3.7, "sigma": 0.4, "fraction": 0.5, "t0": 20}
    design = pd.DataFrame({"time": [80], "count": [units]})
    if is_staggered:
        design = pd.DataFrame({"time": np.random.default_rng(0).uniform(1, 80, units), "count": 1})
    lives = model.simulate({key: truth[key] for key in model.parameter_names}, design, seed=1)
    frame = lives.to_frame()
    columns = {"x": frame["lower"], "c": np.isinf(frame["upper"]).astype(int), "n": frame["count"]}
    other = functools.partial(theirs, **{name: column.to_numpy() for name, column in columns.items()})
    gap = np.abs(model.fit_mle(lives).reliability(times)["estimate"].to_numpy() - other().sf(times)).max()
    ours = seconds(lambda: model.fit_mle(lives))
    figures = {"ms": f"{1000 * ours:.0f}", "SurPyval / ours": f"{seconds(other) / ours:.1f}", "gap in R": f"{gap:.0e}"}
    return {"model": name, "units": units, "rows": len(frame), **figures}


def posteriors(units: int) -> dict[str, object]:
    """A Weibull's B10 with its 90% interval, under each package's default priors."""
    model, design = bd.LifeModel(), pd.DataFrame({"time": np.random.default_rng(0).uniform(1, 80, units), "count": 1})
    frame = (lives := model.simulate({"mu": 3.7, "sigma": 0.4}, design, seed=1)).to_frame()
    x, c = frame["lower"].to_numpy(), np.isinf(frame["upper"]).to_numpy(dtype=int)

    def ours() -> list[float]:
        life = model.fit(lives, seed=1, progress=False).life(0.1)
        return [life["lower"].item(), life["upper"].item()]

    def theirs() -> list[float]:
        return np.ravel(surpyval.Weibull.fit_bayes(x, c, frame["count"].to_numpy()).quantile_cri(0.1, 0.1)).tolist()

    row: dict[str, object] = {"units": units}
    for name, work in {"ours": ours, "SurPyval": theirs}.items():
        row |= {f"{name}, B10": "{:.2f} to {:.2f}".format(*work()), f"{name}, s": seconds(work, runs=1)}
    return row


def counted(units: int) -> dict[str, float]:
    ages, model = np.array([100.0, 200, 300, 400]), bd.LifeModel()
    rows = {"lower": np.r_[ages - 100, ages], "upper": np.r_[ages, [np.inf] * 4]}
    lives = bd.Lives(pd.DataFrame(rows).assign(count=np.array([1, 3, 4, 3, 250, 250, 245, 244]) * units // 1000))
    posterior = model.fit(lives, seed=1, progress=False)
    return {
        "fit_mle": seconds(lambda: model.fit_mle(lives)),
        "fit": seconds(lambda: model.fit(lives, seed=1, progress=False)),
        "fleet": seconds(lambda: posterior.fleet(period=100)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table([beside_surpyval(name, units) for units in (100, 10_000) for name in SAME])
    of_fleets = [name for name in SAME if name != "location"]
    print_table([beside_surpyval(name, n, True) for n in (10_000, 100_000) for name in of_fleets])
    print_table([posteriors(units) for units in (20, 10_000)])
    few, many = counted(5000), counted(1_000_000)
    print_table([{"8 rows": key, "a million units / 5,000": f"{many[key] / few[key]:.2f}"} for key in few])
