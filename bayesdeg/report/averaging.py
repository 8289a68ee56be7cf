"""The sections of the report that say how an average came to its answer."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesdeg import plots
from bayesdeg.plots.canvas import plain
from bayesdeg.report.comparison import life_name
from bayesdeg.report.findings import Findings
from bayesdeg.report.section import Section, plotted
from bayesdeg.results.setting import in_words


def assumptions(findings: Findings) -> Section | None:
    if not (assumed := findings.assumed).rows:
        return None
    paragraphs = [
        "Each row leaves out one assumption and keeps the rest. The lives are for the question that was fitted."
    ]
    tables = [assumed.shown()]
    if assumed.earlier:
        paragraphs.append(
            "An earlier test's weight is the chance that this product is like it; units of the same product count in "
            "full. Its agreement is the factor by which the data raise the odds of that."
        )
        table = assumed.borrowing().round(2).reset_index()
        tables.append(
            table.assign(conflict=table["conflict"].map({True: "yes", False: "no"})).loc[:, table.ne("").any()]
        )
    figure = plotted(
        "The life with and without each assumption",
        functools.partial(_draw_lives, findings),
        (8, 1.4 + 0.4 * len(assumed.rows)),
    )
    return Section("What was assumed", paragraphs, tables, [figure], is_open=True)


def _draw_lives(findings: Findings, ax: Axes) -> None:
    assumed = findings.assumed
    lives = {"the answer": assumed.life} | {f"without {row['assumption']}": row["without"] for row in assumed.rows}
    finite = [end for life in lives.values() for end in life if 0 < end < np.inf] or [1.0]
    limits = min(finite) / 1.5, max(finite) * 1.5
    for place, life in enumerate(lives.values()):
        estimate, lower, upper = np.clip(life, *limits)
        ax.plot([lower, upper], [place] * 2, [estimate], [place], "o", color="0.45" if place else "C0")
        if np.isnan(estimate):
            ax.text(0.5, place, "no answer", transform=ax.get_yaxis_transform(), ha="center", va="center", color="0.45")
    ax.set_yticks(range(len(lives)), [plain(label) for label in lives])
    ax.set(xscale="log", xlim=limits, ylim=(len(lives) - 0.5, -0.5))
    ax.set_xlabel(plain(f"{life_name(assumed.p)}, {findings.time_unit}"))


def uncertainty(findings: Findings) -> Section | None:
    if (table := findings.uncertainty) is None:
        return None
    text = (
        "A share is of the variance of the logarithm of the life. A factor is how far, either way, a 90% interval "
        "would reach if that source were the only one."
    )
    shown = table.assign(share=table["share"].map("{:.0%}".format), factor=table["factor"].map("×{:.2f}".format))
    return Section(
        "Where the uncertainty comes from", [*findings.narrowing(), text], [shown.reset_index()], is_open=True
    )


def _trend(findings: Findings) -> Section:
    answer, level = findings.headline, findings.question.level
    rows = (
        answer.summary(level).filter(regex="^trend: ", axis=0).rename(index=lambda name: name.removeprefix("trend: "))
    )
    paragraphs = [
        "The answer follows a trend: the path of the median unit, which is an average over curves and stress laws. "
        "Each tested level may stray from it. Beyond the data its rate may jump, and it may quicken, as most real "
        "products have whose early paths strayed as much. The table has these sizes.",
        "How units scatter about the trend is taken from the model below. The sections that speak of one model are "
        "about it, and its own interval takes its shape as right.",
    ]
    lives = answer.by_model(findings.lives["p"].to_numpy(), **vars(findings.question)).drop(columns="weight")
    tables = [
        rows[["estimate", "lower", "upper", "meaning"]].reset_index(),
        lives.rename({"average": "answer"}).reset_index(),
    ]
    described = [f"{name}: {member.model.describe()}" for name, member in answer.members.items()]
    return Section("The models behind the answer", paragraphs, tables, items=described)


def members(findings: Findings) -> Section | None:
    if not findings.is_average or (findings.is_default and findings.headline._record["allowance"] is None):
        return None
    answer, p = findings.headline, findings.lives["p"].to_numpy()
    paragraphs = [
        "The answer is a weighted average of these models. Each one's own interval takes its shape as right. The "
        f"sections that speak of one model are about “{answer.weights.idxmax()}”, which has the most weight."
    ]
    if findings.is_default and answer._trend:
        return _trend(findings)
    if findings.has_allowance:
        size, horizon = answer.allowance, answer.model.horizon(findings.question.stress)
        stress = f" Time that is known only by way of acceleration has a like allowance of {size['stress']:.2g}."
        paragraphs.append(
            "The average also has an allowance for shapes that none of them has. In use, the test covers the ageing up "
            f"to {findings.timed(horizon.furthest)}. Beyond that, ln life gains a standard deviation of "
            f"about {size['shape']:.2g} for each factor of 2.7 in time, and {size['later']:.2g} times that towards "
            f"longer lives.{stress * bool(answer.model.stress)} Anywhere outside the data it also gains one of "
            f"{size['misfit']:.2g}, for how far the curves miss the readings."
        )
    described = [f"{name}: {member.model.describe()}" for name, member in answer.members.items()]
    tables = (
        [answer.by_model(p, **vars(findings.question)).round({"weight": 2}).reset_index()] if len(described) > 1 else []
    )
    if not findings.is_default:  # a stack's weights have scores, and a doubt of their own
        tables.append(answer.table.round(2).reset_index())
    return Section("The models behind the answer", paragraphs, tables, items=described)


def backtest(findings: Findings) -> Section | None:
    if findings.choice is None or (found := findings.choice.backtest) is None:
        return None
    if found.table.empty:
        return Section("How the method did on hidden readings", found.sentences())
    text = (
        "For these trials the method saw only the part shown. The threshold is a level's typical reading at its last "
        "inspection, so the time of that is the real life."
    )
    table: pd.DataFrame = found.table.drop(columns=["model", "ratio", "note"])
    figure = plotted("Predicted against real lives", functools.partial(plots.backtest, found))
    levels = [in_words(level, findings.data) for level in table["level"]]
    shown = table.assign(level=levels, held=table["held"].map({True: "yes", False: "no"}))
    return Section("How the method did on hidden readings", [*found.sentences(), text], [shown], [figure])


def choice(findings: Findings) -> Section | None:
    if (made := findings.choice) is None:
        return None
    if not made.of_processes:
        return Section("Choice of model", [made.reason], [made.shown()])
    text = "The second table has the models whose noise builds up over time, of which the best was a candidate."
    return Section("Choice of model", [made.reason, f"{text} {made.of_processes}"], [made.shown(), made.shortlist()])


def remarks(findings: Findings) -> Section | None:
    if not (found := findings.remarks()):
        return None
    text = "These need not move the answer."
    if findings.has_allowance:
        text = "These concern single models. The answer is meant to cover them."
    return Section("Other remarks", [text], items=found)
