"""What a manager reads: the lives, the curve with the failures seen, how far to trust it, and what to do next."""

from __future__ import annotations

import math

from matplotlib.axes import Axes

from bayesdeg import plots
from bayesdeg.core.wording import number
from bayesdeg.plots.canvas import legend, plain
from bayesdeg.plots.seen import seen_failures
from bayesdeg.report import next_test
from bayesdeg.report.comparison import life_name
from bayesdeg.report.findings import Findings
from bayesdeg.report.section import Headline


def headlines(findings: Findings) -> list[Headline]:
    found = []
    for index, p in enumerate(findings.lives["p"].to_numpy()):
        life = findings.life_in_words(index)
        label = "This one unit fails by" if findings.is_of_one_unit else f"{life_name(p)}: {100 * p:g}% have failed by"
        if findings.is_in_doubt:
            found.append(Headline(label, f"{life['estimate']}?", "not to be quoted: see the first caution"))
        elif findings.is_only_bound:
            found.append(Headline(label, f"{life['lower']} or later", f"a lower bound, with {findings.sure_of_lower}"))
        else:
            found.append(Headline(label, life["estimate"].replace("infinite", "never"), life["interval"]))
    return found


def draw_curve(findings: Findings, ax: Axes) -> None:
    plots.reliability(findings.curve, ax=ax)
    ax.get_lines()[-1].set_label(f"predicted, with its {findings.question.level:.0%} interval")
    times, failed = seen_failures(
        findings.fit, findings.question.threshold, findings.question.stress, findings.question.step
    )
    if len(times):
        moved = ", moved to the stress in use" * bool(findings.fit.model.stress)
        ax.plot(times, 1 - failed, "o", color="0.1", markersize=3.5, label=f"failures seen{moved}", scalex=False)
    ax.set(xlabel=plain(findings.time_unit), ylabel="share still working", title="")
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(lambda time, _: number(time))
    legend(ax, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)


def trust(findings: Findings) -> list[str]:
    """The evidence for the answer. The cautions stand beside it."""
    backtest = findings.choice.backtest if findings.choice else None
    sound = ["The calculation converged."] * findings.ok
    cautions = " ".join(findings.cautions())
    unsaid = [statement for statement in findings.extrapolation.statements if statement not in cautions]
    return [*unsaid, *(backtest.sentences() if backtest else ()), *sound]


def next_steps(findings: Findings) -> list[str]:
    if not findings.ok:
        return ["Follow the advice in the red box, and fit again. Quote none of these numbers until then."]
    if findings.is_in_doubt:
        return ["Settle the first caution, and fit again. Quote none of these numbers until then."]
    if findings.is_of_one_unit:
        return ["Test five units or more. Base no warranty on one, since it cannot show how units differ."]
    life, steps = findings.lives, ["Settle the cautions first."] * bool(findings.cautions())
    if not findings.has_posterior and life.attrs["interval"] == "none":
        return [*steps, "Base no warranty on an estimate alone. Get an interval from resample(), or from fit()."]
    if 0 < life["lower"].item(0) < math.inf:
        lower = findings.life_in_words(0)["lower"]
        steps.append(
            f"Base a warranty on the lower bound: {life_name(life['p'].item(0))} is at least {lower}, "
            f"with {findings.sure_of_lower}."
        )
    figures = [next_test.in_words(findings.outlooks)] if findings.outlooks else []
    steps += figures
    if (table := findings.uncertainty) is not None:  # neither more time nor more units mends a stress law
        return [*steps, *[table.attrs["cure"]] * (not figures or table["share"].idxmax() == "stress law")]
    if findings.data is None:
        return [*steps, "Test the weak link, since it sets the life of the whole."]
    if findings.is_only_bound:
        return [*steps, "To get an estimate and an upper end too, test until every level has aged or had failures."]
    if findings.fit.model.of_lives:
        rule = "To narrow the interval, get more failures: four times as many would about halve it."
        return [*steps, *[rule] * (not figures)]
    if findings.is_average:
        return [*steps, "The interval takes one of these models as right. To allow for other shapes, run bayesdeg fit."]
    how = "let the models be averaged" if findings.choice else "run bayesdeg fit"
    return [*steps, f"The interval takes this one model as right. To see what other shapes give, {how}."]
