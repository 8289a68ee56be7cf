"""Choose the constants of the default analysis on the real trials, and score it with each data set left out.

    python benchmarks/tune_default.py

All minimise the interval score. Those of the weights are chosen first, on the candidates' least-squares lives. Then the
members are sampled, and those of the allowance are chosen on their draws. Each data set is answered with the constants
that the other sets chose, and those answers are kept for backtest_real.py as the method "left_out". The constants that
all the sets choose are printed; they are the package's. Slow steps are kept in out/backtests/, so a run can be resumed.
"""

from __future__ import annotations

import dataclasses
import itertools
import json
import pickle
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from backtest_real import KEPT, LEVEL, laws_of, row_of, scored
from bayesdeg.selection.default.weighing import Constants
from real_trials import Trial, trials

import bayesdeg as bd
from bayesdeg.core.draws import take, thinning
from bayesdeg.results.question import Question
from bayesdeg.selection.allowance import Allowance, horizon_of
from bayesdeg.selection.default.averaging import sample_members
from bayesdeg.selection.default.ensemble import Search, choose_average, screen_of
from bayesdeg.selection.default.hidden import WHOLE
from bayesdeg.selection.default.trials import MOST_OFF, allowance_after, trials_of
from bayesdeg.selection.default.trials import HiddenTrial as Hidden

WEIGHTS = {
    "of_fit": (1, 2, 4),
    "of_backtests": (1, 2, 4),
    "per_parameter": (0.5, 1),
    "levelling": (0, 1, 2),
    "slowing": (0, 2),
}
SIZES = {"shape": (0.3, 0.5, 0.7), "later": (0.1, 0.25), "per_misfit": (0, 3)}
ALLOWANCES = {
    "shape": (0.4, 0.5, 0.6, 0.7),
    "later": (0.1, 0.25),
    "per_misfit": (0, 3, 4, 5),
    "stress": (0.1, 0.2),  # no less, since use is often further from the ovens than any trial here
    "prior_trials": (4, 16),
}
NOISE = 0.15  # the sd of ln life under one model, which least squares does not give
DRAWS = 1000


def kept(stage: str, trial: Trial, work: Callable[[], Any]) -> Any:
    file = KEPT / stage / f"{trial.data_set} {trial.name}.pickle"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(work()))
        print(stage, trial.data_set, trial.name, flush=True)
    return pickle.loads(file.read_bytes())


def question_of(trial: Trial) -> Question:
    return Question(trial.questions[0].threshold, trial.questions[0].stress, level=LEVEL)


def screened(trial: Trial) -> dict[str, Any]:
    screen = screen_of(bd.read(trial.shown), laws_of(trial), Search(), question_of(trial))[0]
    asked = []
    for question in trial.questions:
        truth, lives = (
            question.lives[0.5],
            screen.log_lives(screen.usable(WHOLE), WHOLE, question.threshold, question.stress),
        )
        horizon = horizon_of(*screen.closest(WHOLE), screen.data, question.stress)
        offs = np.clip(lives - np.log(truth), -MOST_OFF, MOST_OFF)
        asked.append(Hidden(trial.name, "", question.threshold, truth, screen.scores(WHOLE), offs, NOISE, horizon))
    return {"asked": asked, "trials": list(trials_of(screen))}


def sampled(trial: Trial, constants: Constants) -> list[dict[str, Any]]:
    """For each life that is asked: its draws with no allowance, and how far they horizon."""
    data = bd.read(trial.shown)
    choice = choose_average(data, laws_of(trial), Search(constants=constants), question_of(trial))
    members = sample_members(choice.members, data, seed=1, progress=False)[0]
    answer, found = bd.Answer.of(members, choice.weights, Allowance(0.0, 0.0)), []
    draws = take(answer._draws, thinning(len(answer.draws), DRAWS))
    for question in trial.questions:
        for p in question.lives:
            row = row_of(trial, question, p) | {"members": answer.weights.to_dict(), "ok": answer.diagnose().ok}
            try:
                lifetime = answer._lifetime(Question(question.threshold, question.stress))
                row["lives"] = lifetime.quantile(draws, np.array([p]))[0]
                row |= {"horizon": answer.model.horizon(question.stress), "is_open": answer._shows_no_trend}
            except bd.InputError as error:
                row["error"] = str(error)
            found.append(row)
    return found


def answered(row: dict[str, Any], allowance: Allowance) -> dict[str, Any]:
    plain = {key: value for key, value in row.items() if key not in ("lives", "horizon")}
    if "error" in row:
        return plain
    lives = row["horizon"].stretched(row["lives"], allowance.draws(len(row["lives"])))
    estimate, lower, upper = np.quantile(lives, [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2], method="nearest")
    return plain | {"estimate": estimate, "lower": lower, "upper": np.inf if row["is_open"] else upper}


def grid(ranges: dict[str, Sequence[float]]) -> list[dict[str, float]]:
    return [dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values())]


def best_without_each(losses: pd.DataFrame) -> dict[str, int]:
    """From the mean loss over (setting, data set): the best setting without each set, and with "all"."""
    return {name: int(losses.drop(columns=name, errors="ignore").mean(axis=1).idxmin()) for name in [*losses, "all"]}


def rough_score(asked: Hidden, constants: Constants, spread: np.ndarray, misfit: float) -> float:
    centre, down, up = asked.forecast(constants, spread, constants.per_misfit * misfit)
    lower, upper = centre - 1.645 * down, centre + 1.645 * up
    return upper - lower + 2 / (1 - LEVEL) * (max(lower, 0) + max(-upper, 0))


def main() -> None:
    warnings.simplefilter("ignore")
    every = list(trials())
    screens = [kept("screens", trial, lambda trial=trial: screened(trial)) for trial in every]

    asked = [(trial.data_set, one) for trial, screen in zip(every, screens, strict=True) for one in screen["asked"]]
    settings, losses = [], []
    for weights in grid(WEIGHTS):
        plain = Constants(**weights, per_misfit=1)
        spreads = [(one.spread(plain), one.scores.misfit(plain)) for _, one in asked]
        for size in grid(SIZES):
            own = Constants(**weights, **size)
            scores = [rough_score(one, own, *spread) for (_, one), spread in zip(asked, spreads, strict=True)]
            losses.append(pd.Series(scores).groupby([name for name, _ in asked]).mean())
            settings.append(weights)
    best = best_without_each(pd.DataFrame(losses))
    constants = {name: Constants(**settings[index]) for name, index in best.items()}
    print(pd.DataFrame({name: settings[index] for name, index in best.items()}).T, flush=True)
    fits = [kept("lives", trial, lambda trial=trial: sampled(trial, constants[trial.data_set])) for trial in every]

    def answers(setting: dict[str, float]) -> pd.DataFrame:
        rows = []
        for trial, screen, own in zip(every, screens, fits, strict=True):
            chosen = dataclasses.replace(constants[trial.data_set], **setting)
            misfit = screen["asked"][0].scores.misfit(chosen) * (not any(row.get("is_open") for row in own))
            allowance = allowance_after(screen["trials"], misfit, chosen)
            rows += [answered(row, allowance) for row in own]
        return pd.DataFrame(rows)

    settings = grid(ALLOWANCES)
    tables = [answers(setting) for setting in settings]
    losses = [scored(table[table["p"] == 0.5]).groupby("data_set")["score"].mean() for table in tables]
    best = best_without_each(pd.DataFrame(losses).reset_index(drop=True))
    print(pd.DataFrame({name: settings[index] for name, index in best.items()}).T)
    left_out = pd.concat(tables[index][tables[index]["data_set"] == name] for name, index in best.items())
    (KEPT / "left_out.jsonl").write_text("".join(json.dumps(row) + "\n" for row in left_out.to_dict("records")))
    print(dataclasses.replace(constants["all"], **settings[best["all"]]))


if __name__ == "__main__":
    main()
