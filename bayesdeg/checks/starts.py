"""Are the units' starting values normal?"""

from __future__ import annotations

from dataclasses import dataclass

from bayesdeg.core.errors import InputError
from bayesdeg.readings import Readings, read
from bayesdeg.readings.parsing.sources import Source


@dataclass(frozen=True, repr=False)
class StartCheck:
    units: int
    statistic: float
    p_value: float

    @property
    def ok(self) -> bool:
        """Whether normality stands at the 5% level."""
        return self.p_value >= 0.05

    def __repr__(self) -> str:
        verdict = "are consistent with a normal distribution" if self.ok else "do not look normal"
        caution = " With so few units the test can detect little." if self.units < 20 else ""
        cure = " Look for a stray unit or mixed batches: early failures depend on this distribution's tail."
        return (
            f"The {self.units} starting values {verdict} (Shapiro–Wilk W = {self.statistic:.3f}, p = "
            f"{self.p_value:.2g}).{caution if self.ok else cure}"
        )


def check_starts(data: Source | Readings) -> StartCheck:
    """The Shapiro–Wilk test of the readings at t = 0, as in Table III of the step-stress paper. It prints in words."""
    from scipy.stats import shapiro

    starts = read(data).to_frame().query("time == 0").groupby("unit")["value"].mean()
    if len(starts) < 3 or starts.nunique() == 1:
        raise InputError(
            f"The test needs readings at t = 0 that differ, from at least 3 units; {len(starts)} have one."
        )
    statistic, p_value = shapiro((starts - starts.mean()) / starts.std())
    return StartCheck(len(starts), float(statistic), float(p_value))
