"""The specimens of a thermal ageing test as shares of their oven's unaged value, and checks of a line against them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import interpolate, special, stats

from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.wording import number
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.temperatures import to_kelvin
from bayesdeg.standards.regression import LinearFit, indicators

_SWAPPED = "Check for swapped labels or a faulty oven; otherwise the ovens may not share one mechanism."
_RARE = 0.002  # the one-sided level of each t test of the last check
_MISFIT = 0.025  # the level of each of the sigmoid's two F tests
_MARGIN = 1.25  # the factor in time by which specimens must miss the line


class Ovens:
    """The means of a thermal ageing test. A cell is the specimens of one oven at one time after 0.

    `cells` has each cell's `size`, and its mean as a `share` of `starts`, its oven's unaged value. That is `initial` if
    given; or else the mean of the oven's own unaged specimens, or of all of them if it has none.
    """

    def __init__(self, rows: pd.DataFrame, initial: float | None) -> None:
        unaged, groups = rows[rows["time"] == 0], rows.groupby(["temp_C", "time"])
        every = (
            groups["value"].agg(["mean", "size", "var"]).assign(is_exact=groups["censored"].agg(np.count_nonzero) == 0)
        )
        self.cells = every.reset_index().query("time > 0").reset_index(drop=True)
        self.temperatures = self.cells["temp_C"].unique()
        self.unaged = unaged.groupby("temp_C")["value"].agg(["mean", "size"])
        self.own = self.unaged.reindex(self.temperatures)
        self.is_read = initial is None
        self.starts = (
            self.own["mean"].fillna(unaged["value"].mean())
            if initial is None
            else self.own["mean"].map(lambda _: initial)
        )
        self.cells["share"] = self.cells["mean"] / self.cells["temp_C"].map(self.starts.where(self.starts > 0))
        self.freedom = int((every["size"] - 1).sum())
        self.variance = float((every["var"] * (every["size"] - 1)).sum() / max(self.freedom, 1))  # of one specimen

    def starts_differ(self) -> bool:
        """Whether the ovens' own unaged values differ by more than the specimens' scatter explains."""
        if len(own := self.own.dropna()) < 2 or np.ptp(own["mean"]) == 0:
            return False
        between = own["size"] @ (own["mean"] - np.average(own["mean"], weights=own["size"])) ** 2 / (len(own) - 1)
        return not self.variance or bool(stats.f.sf(between / self.variance, len(own) - 1, self.freedom) < 0.05)

    def parts_in_start(self) -> Floats:
        """For each cell, the weight of each of the `unaged` means in the value by which it was divided."""
        is_own = self.cells["temp_C"].to_numpy()[:, None] == self.unaged.index.to_numpy()
        return np.where(is_own.any(axis=1, keepdims=True), is_own, self.unaged["size"] / self.unaged["size"].sum())

    def of(self, oven: float, shares: Floats | None = None) -> tuple[Floats, Floats]:
        """One oven's times and shares, starting with (0, 1). `shares`, if given, replace those in `cells`."""
        is_own = self.cells["temp_C"].to_numpy() == oven
        shares = self.cells["share"].to_numpy() if shares is None else shares
        return np.r_[0.0, self.cells["time"].to_numpy()[is_own]], np.r_[1.0, shares[is_own]]

    def crossings(self, retained: float, shares: Floats | None = None) -> Floats:
        """When each oven's cubic first reaches the share, within its test; NaN if it or its means never do."""

        def crossing(times: Floats, values: Floats) -> float:
            if len(times) < 3 or not values.min() < retained:
                return np.nan
            roots = (cubic(times, values) - retained).roots()
            roots = roots[np.abs(roots.imag) < 1e-9 * times[-1]].real
            return min(roots[(roots > 0) & (roots <= times[-1])], default=np.nan)

        return np.array([crossing(*self.of(oven, shares)) for oven in self.temperatures])

    def interpolated(self, retained: float) -> Floats:
        """When a smooth curve through each oven's means first reaches the share; NaN if they never do."""
        # In the root of time, which straightens a fast early fall.
        curves = (
            interpolate.PchipInterpolator(np.sqrt(times), shares) for times, shares in map(self.of, self.temperatures)
        )
        return np.array([min(curve.solve(retained, extrapolate=False), default=np.nan) for curve in curves]) ** 2

    def misfit(self) -> tuple[float, int]:
        """The variance of the shares about their cubics, and its degrees of freedom."""
        paths = [self.of(oven) for oven in self.temperatures]
        spare = sum(max(len(times) - 4, 0) for times, _ in paths)
        return sum(np.sum((values - cubic(times, values)(times)) ** 2) for times, values in paths) / max(
            spare, 1
        ), spare

    def errors(self) -> tuple[Floats, Floats, int]:
        """The error variances of the cells' shares and of the `unaged` means as shares, and their degrees of freedom.

        Each is the specimens' variance over their number, or the variance about the cubics if that is larger.
        """
        (misfit, spare), within = self.misfit(), self.variance / self.starts.mean() ** 2
        cells, unaged = (np.maximum(within / one["size"].to_numpy(), misfit) for one in (self.cells, self.unaged))
        return cells, unaged * self.is_read, max(self.freedom + spare, 1)


def cubic(times: Floats, values: Floats) -> np.polynomial.Polynomial:
    """By least squares; or a lower degree, through fewer than four points."""
    return np.polynomial.Polynomial.fit(times, values, min(3, len(times) - 1))


def last_check(ovens: Ovens, retained: float, life: Callable[[Floats], Floats]) -> list[Note]:
    """Notes on ovens that aged out of order, and on cells that contradict the hours that `life` gives them."""
    of_cells, of_starts, freedom = ovens.errors()
    of_start = of_starts.max(initial=0)
    cells = ovens.cells.assign(variance=of_cells)[ovens.cells["is_exact"]]
    far = stats.t.isf(_RARE, freedom)
    crossings = pd.Series(ovens.crossings(retained), ovens.temperatures)
    return [*_reversed(cells, crossings, of_start, far), *_contradicted(cells, retained, life, of_start, far)]


def misfit_of_sigmoid(ovens: Ovens, retained: float, life: Callable[[Floats], Floats], gamma: float) -> list[Note]:
    """A note if one sigmoid on an Arrhenius clock misses the cells' means.

    The sigmoid is linearised about the fit. Two F tests then ask whether each oven needs a rate of its own, and whether
    the curve needs another shape.
    """
    cells = ovens.cells[ovens.cells["is_exact"]]
    if len(cells) < len(ovens.temperatures) + 4:
        return []
    heats = cells["temp_C"].to_numpy()
    logits = gamma * np.log(cells["time"].to_numpy() / life(heats)) + np.log(1 / retained - 1)
    curve = special.expit(-logits)
    slope, residuals = curve * (1 - curve), cells["share"].to_numpy() - curve
    # An oven that is divided by its own unaged mean has that mean's error in all its shares, so it gets a term.
    has_own = np.isin(heats, ovens.unaged.index) & (len(ovens.unaged) > 1)
    starts = curve[:, None] * indicators(np.where(has_own, heats, np.inf))
    fitted = np.column_stack([starts, slope, slope * logits, slope / to_kelvin(heats, "C")])
    speeds, bend = slope[:, None] * indicators(heats), slope * logits**2
    with_speeds, with_bend, full = (
        LinearFit.of(np.column_stack([fitted, *more]), residuals) for more in ([speeds], [bend], [speeds, bend])
    )
    if min(with_speeds.p_value(full), with_bend.p_value(full)) > _MISFIT:
        return []
    text = "One sigmoid on an Arrhenius clock does not fit the ovens' means, so the interval is likely too narrow."
    return [Note("misfit", Severity.CAUTION, text, 'Compare with method="least_squares".')]


def _reversed(cells: pd.DataFrame, crossings: pd.Series, of_start: float, far: float) -> Iterator[Note]:
    pairs = []
    for (cool, milder), (hot, harsher) in itertools.combinations(cells.groupby("temp_C"), 2):
        # Each hot cell should be below the last cool one that was aged no longer.
        met = pd.merge_asof(harsher, milder, on="time", suffixes=("", "_cool")).dropna(subset="share_cool")
        error = np.sqrt(met["variance"].mean() / max(len(met), 1) + met["variance_cool"].mean() + 2 * of_start)
        if crossings[hot] > crossings[cool] or (met["share"] - met["share_cool"]).mean() > far * error:
            pairs.append(f"{hot:g} °C aged more slowly than {cool:g} °C")
    if pairs:
        text = f"The ovens are out of order: {', and '.join(pairs)}. The index takes it that heat speeds ageing."
        yield Note("ovens_reversed", Severity.GRAVE, text, _SWAPPED)


def _contradicted(
    cells: pd.DataFrame, retained: float, life: Callable[[Floats], Floats], of_start: float, far: float
) -> Iterator[Note]:
    lives = life(cells["temp_C"].to_numpy())
    scores = (cells["share"] - retained) / np.sqrt(cells["variance"] + retained**2 * of_start + 1e-12)
    is_early, is_late = cells["time"] < lives / _MARGIN, cells["time"] > lives * _MARGIN
    if len(
        against := cells.assign(life=lives, score=scores.abs())[
            (is_early & (scores < -far)) | (is_late & (scores > far))
        ]
    ):
        worst = against.loc[against["score"].idxmax()]
        text = (
            f"The specimens contradict the line. At {worst['temp_C']:g} °C it reaches {retained:.0%} after "
            f"{number(worst['life'])} hours, but they kept {worst['share']:.0%} after {number(worst['time'])}. "
            f"Such sets of specimens: {len(against)}."
        )
        yield Note("contradicted", Severity.GRAVE, text, _SWAPPED)
