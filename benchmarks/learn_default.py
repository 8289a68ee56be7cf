"""Learn the trend's constants from real tests, and score them with each source left out.

    python benchmarks/learn_default.py

Settings are spread evenly over `RANGES`. Each is scored on the "earlier" and "corpus" trials of real_trials.py, by the
interval score and the estimate's error. The constants are the mean of the best few. A source is answered with those
that the other sources chose.

A real life is known only if its test saw it, so real trials alone would teach that nothing outlasts its test by much.
Simulated power laws, with lives of 10 to 100 times the test, are therefore scored too, with a cost for an
estimate that strays from them.
"""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from backtest_real import figures, row_of, scored
from common import print_table
from real_trials import Question, Trial, source_of, trials
from scipy.stats.qmc import Sobol

import bayesdeg as bd
from bayesdeg.laws.defaults import default_laws, laws_in_doubt
from bayesdeg.selection.candidates import direction_of
from bayesdeg.selection.default.ensemble import why_no_trend
from bayesdeg.selection.trend.trend import Trend, TrendConstants

RANGES = {
    "quickening": (0.4, 1.4),
    "clean_wander": (0.04, 0.2),
    "surprise": (0.05, 0.25),
    "borrowed": (0.2, 1.0),
    "jump": (0.3, 0.9),
    "power_odds": (0.0, 3.0),
    "saturating_odds": (-4.0, -1.0),
}
SETTINGS, BEST, DRAWS = 64, 6, 300
WEIGHTS = {"earlier": 0.7, "corpus": 1.0, "simulated": 0.5}  # of each data set
NEAR = 0.5  # in ln life: an estimate of a simulated life may be off by this much, at no further cost


def simulated_trials() -> Iterator[Trial]:
    """Ten units, whose rates differ by 15%. They rise from 0, or fall from 100."""
    rng, times = np.random.default_rng(1), np.linspace(0, 1000, 11)
    for power in (0.25, 0.35, 0.5, 0.7, 1.0, 1.4):
        for noise, start, size in ((0.01, 0, 1.0), (0.03, 0, 1.0), (0.02, 100, -20 / 100**power)):
            changes = np.exp(0.15 * rng.standard_normal((10, 1))) * (times / 1000) ** power
            values = start + size * (changes + noise * rng.standard_normal(changes.shape))
            frame = pd.DataFrame(
                {"unit": np.repeat(range(10), 11), "time": np.tile(times, 10), "value": values.ravel()}
            )
            asked = [Question(None, start + size * far**power, {0.5: 1000 * far}, False) for far in (10, 30, 100)]
            yield Trial(f"power {power}", f"noise {noise}", frame, asked)


def trend_of(trial: Trial) -> Trend:
    data, first = bd.read(trial.shown), trial.questions[0]
    laws = default_laws(data, first.stress or {})[0]
    return Trend.fit(data, laws, direction_of(data, laws, first.threshold), laws_in_doubt(laws), count=DRAWS)


def answers(fits: list[tuple[str, Trial, Trend]], constants: TrendConstants) -> pd.DataFrame:
    """The draws were made with the package's prior odds of the curves, and are weighted for those of `constants`."""
    rows = []
    for group, trial, fitted in fits:
        trend = dataclasses.replace(fitted, draws=constants.continuation(fitted.draws))
        odds = np.exp([constants.log_odds(name) - TrendConstants().log_odds(name) for name in trend.chances])
        for question in trial.questions:
            lives = trend.course(question.stress).lives(question.threshold)
            ends = np.quantile(lives, [0.5, 0.05, 0.95], weights=odds[trend["curve"]], method="inverted_cdf")
            row = {"group": group, "data_set": trial.data_set, "trial": trial.name, "stress": question.stress}
            rows.append(
                row | {"truth": question.lives[0.5]} | dict(zip(("estimate", "lower", "upper"), ends, strict=True))
            )
    return scored(pd.DataFrame(rows))


def answers_without_trend(group: str, trial: Trial) -> list[dict[str, object]]:
    """By `bd.fit`, for a test that the trend does not serve. No constant here bears on them."""
    first, rows = trial.questions[0], []
    answer = bd.fit(trial.shown, threshold=first.threshold, stress=first.stress, draws=250, chains=2, progress=False)
    for question in trial.questions:
        life = answer.life(0.5, threshold=question.threshold, stress=question.stress)
        rows.append(row_of(trial, question, 0.5) | {"group": group} | {key: life[key].item() for key in life})
    return rows


def losses_by_source(rows: pd.DataFrame) -> pd.Series:
    losses = rows["score"] + 2 * rows["off"] + 20 * (rows["off"] - NEAR).clip(lower=0) * (rows["group"] == "simulated")
    by_set = (losses * rows["group"].map(WEIGHTS)).groupby(rows["data_set"]).mean()
    return by_set.groupby(source_of).sum()


def main() -> None:
    warnings.simplefilter("ignore")
    every = {"earlier": trials("earlier"), "corpus": trials("corpus"), "simulated": simulated_trials()}
    fits, others = [], []
    for group, trial in ((group, trial) for group, own in every.items() for trial in own):
        if why_no_trend(data := bd.read(trial.shown), default_laws(data, trial.questions[0].stress or {})[0]):
            others += answers_without_trend(group, trial)
        else:
            fits.append((group, trial, trend_of(trial)))
    low, high = np.transpose(list(RANGES.values()))
    settings = pd.DataFrame(low + (high - low) * Sobol(len(RANGES), rng=1).random(SETTINGS), columns=list(RANGES))
    losses = pd.DataFrame(
        [losses_by_source(answers(fits, TrendConstants(**own))) for own in settings.to_dict("records")]
    )

    def chosen(without: str = "") -> TrendConstants:
        best = losses.drop(columns=without, errors="ignore").sum(axis=1).reset_index(drop=True).nsmallest(BEST).index
        return TrendConstants(**settings.loc[best].mean().round(2).to_dict())

    left_out = pd.concat(
        [answers([fit for fit in fits if source_of(fit[1].data_set) == name], chosen(name)) for name in losses],
        ignore_index=True,
    )
    left_out = pd.concat([left_out, scored(pd.DataFrame(others))], ignore_index=True)
    corpus = left_out[left_out["group"] == "corpus"]
    tables = dict(list(left_out.groupby("group"))) | dict(list(corpus.groupby(corpus["trial"].str.partition(",")[0])))
    print_table([{"each source left out": name, **figures(rows)} for name, rows in tables.items()])
    print(f"Simulated lives estimated within ×2: {(tables['simulated']['off'] < np.log(2)).mean():.0%}")
    print(chosen())


if __name__ == "__main__":
    main()
