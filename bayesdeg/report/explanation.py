"""Why several results' intervals for one life differ, from what can be seen in them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.wording import number
from bayesdeg.readings import Lives
from bayesdeg.results.result import Result

_ALIKE = 1.15  # a ratio of widths
_APART = 0.15  # a gap between estimates, over the widest two-sided interval
_FEW_UNITS = 40
_WIDTH_NOISE = 0.9  # over √replicates, the relative sd of a 90% interval's width; 1.3 for one side of it
_BY_UNITS = ("bootstrap", "subsample")


def _names(names: Sequence[str]) -> str:
    quoted = [f"“{name}”" for name in names]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def _evidence(result: Result) -> tuple[int, str]:
    """How many units tell of the scatter between them, and the same in words."""
    if isinstance(result.data, Lives):
        return result.data.failures, f"{result.data.failures} failures"
    count = 0 if result.data is None else len(result.data.units)
    return count, f"{count} units"


def _own_priors(result: Result) -> Mapping[str, Any]:
    return result.model.to_spec().get("priors", {}) if result.interval == "posterior" else {}


def _is_rival(one: Result, other: Result) -> bool:
    """Whether they differ in more than the kind of interval and the priors."""
    specs = [{key: value for key, value in r.model.to_spec().items() if key != "priors"} for r in (one, other)]
    return specs[0] != specs[1] or one.data != other.data


def _why_narrower(narrow: Any, wide: Any, ratio: float, one_sided: bool) -> str:
    """What follows "This one ...", where `wide` is the result whose interval is `ratio` times as wide."""
    (count, units), kind = _evidence(narrow), narrow.interval
    refits = [r.resampling["n"] for r in (narrow, wide) if getattr(r, "resampling", None)]
    if _is_rival(narrow, wide):
        return "another model or other data, which no interval allows for"
    if kind == "subsample, not widened":
        return "subsamples that overlap, and were not widened for it"
    if getattr(narrow, "on_bound", ()) and wide.interval == "posterior":
        return f"an estimate with {' and '.join(narrow.on_bound)} on a bound, so that part of the doubt is left out"
    if getattr(narrow, "failed_refits", 0) > 0.01 * sum(refits[:1]):
        return f"refits of which {narrow.failed_refits} failed, and those are often the extreme ones"
    noise = _WIDTH_NOISE * (1.45 if one_sided else 1.0) * math.sqrt(sum(1 / n for n in refits))
    if math.log(ratio) < noise:
        return f"a comparison with only {min(refits)} refits, whose chance error alone is about {noise:.0%} of a width"
    if own := [name for name, prior in _own_priors(narrow).items() if _own_priors(wide).get(name) != prior]:
        return f"your prior on {' and '.join(own)} as well as the data"
    if kind == wide.interval:
        return "the same kind of interval, but another estimator, other priors or other weights"
    if wide.interval in _BY_UNITS and kind not in _BY_UNITS:
        return "the model's own scatter, whereas resampled units disagree more than that (check the residuals)"
    if kind == "posterior":
        return f"priors, which rule out extremes that {units} leave open"
    if count <= _FEW_UNITS and kind in _BY_UNITS:
        return f"reshuffles of only {units}, which hold none more extreme than those seen"
    if count <= _FEW_UNITS:
        return f"the scatter seen in only {units}, which maximum likelihood understates and takes as nearly known"
    if kind in _BY_UNITS:
        return "the units themselves, which agree better than the model expects (check the residuals)"
    return "an approximation around the estimate, which misses a lopsided likelihood"


def _of_widths(results: Mapping[str, Result], life: str, widths: pd.Series, one_sided: bool) -> Iterator[str]:
    widest, what = widths.idxmax(), "bound" if one_sided else "interval"
    narrow = widths[widths * _ALIKE < widths[widest]].sort_values()
    if narrow.empty:
        yield (
            f"The {what}s for {life} are {'as far from their estimates' if one_sided else 'as wide as one another'} "
            f"to within {math.ceil(100 * (widths.max() / widths.min() - 1))}%."
        )
        return
    yield (
        f"For {life}, “{widest}” has the {'bound furthest out' if one_sided else 'widest interval'}, with a width of "
        f"{number(widths[widest])}; “{narrow.index[0]}” has {narrow.iloc[0] / widths[widest]:.0%} of that."
    )
    reasons: dict[str, list[str]] = {}
    for name, width in narrow.items():
        reason = _why_narrower(results[name], results[widest], widths[widest] / width, one_sided)
        reasons.setdefault(reason, []).append(name)
    for reason, names in reasons.items():
        yield f"{_names(names)} {'rests' if len(names) == 1 else 'rest'} on {reason}."


def _of_estimates(results: Mapping[str, Result], estimates: pd.Series, widest: float) -> Iterator[str]:
    first, last = estimates.idxmin(), estimates.idxmax()
    if not estimates[last] > estimates[first] + _APART * widest:
        return
    early, late = results[first], results[last]
    if _is_rival(early, late):
        reason = "their models or data differ"
    elif "posterior" in (early.interval, late.interval):
        own = [*_own_priors(early), *_own_priors(late)]
        reason = (
            f"a posterior weighs your prior on {' and '.join(dict.fromkeys(own))}"
            if own
            else "a posterior's median weighs all the parameters that fit, and a point estimate only the best"
        )
    else:
        reason = "their parameters were found in different ways"
    yield (
        f"The estimates run from {number(estimates[first])} (“{first}”) to {number(estimates[last])} (“{last}”), since "
        f"{reason}."
    )


def explain(results: Mapping[str, Result], life: str, rows: pd.DataFrame, side: str) -> str:
    """`rows` are those of one life in the comparison's table, by result."""
    if len(results) < 2:
        return ""
    one_sided, widths = side != "two", rows["width"]
    usable = widths[np.isfinite(widths) & (widths > 0)]
    sentences = list(_of_widths(results, life, usable, one_sided)) if len(usable) > 1 else []
    widest = usable.max() * (2 if one_sided else 1) if len(usable) else 0.0
    sentences += _of_estimates(results, rows["estimate"], widest)
    if len(open_ended := widths.index[~np.isfinite(widths)]):
        sentences.append(f"For {_names(open_ended)}, {life} may never be reached, so there is no width.")
    if len(points := rows.index[rows["interval"] == "none"]):
        sentences.append(f"There is no interval for {_names(points)}.")
    if unsound := [name for name, r in results.items() if hasattr(r, "diagnose") and not r.diagnose()]:
        sentences.append(f"Do not rely on {_names(unsound)}: see diagnose().")
    return " ".join(sentences)
