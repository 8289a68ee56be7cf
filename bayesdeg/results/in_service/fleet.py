"""Many units at once: what is left to each, and how many will fail in a coming period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.estimates import Wording, worded
from bayesdeg.core.notes import Severity, as_note, ranked
from bayesdeg.core.wording import as_given
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.time_units import unit_of_time


def count_distribution(chances: Floats) -> Floats:
    """P(0, 1, ... failures), from chances over (draw, unit). Units are independent only given the draw."""
    size = chances.shape[1] + 1
    total = np.zeros(size)
    for own in np.array_split(chances, -(-chances.size // 2**18)):
        terms = np.stack([1 - own, own], axis=-1)  # polynomials, multiplied in pairs
        while terms.shape[1] > 1:
            if terms.shape[1] % 2:
                terms = np.pad(terms, ((0, 0), (0, 1), (0, 0)))
                terms[:, -1, 0] = 1.0
            length = 2 * terms.shape[2]
            spectra = np.fft.rfft(terms, length)
            terms = np.fft.irfft(spectra[:, ::2] * spectra[:, 1::2], length)
        total += terms[:, 0, :size].sum(axis=0)
    return np.maximum(total, 0) / len(chances)


@dataclass(frozen=True, eq=False, repr=False)
class Fleet(Shown):
    """What `result.fleet` returns.

    `table` has a row for each unit. `failures` holds the expected number of new failures in the period as `estimate`,
    a prediction interval for that number, and the `probability` of each `count`.
    """

    table: pd.DataFrame
    failures: xr.Dataset
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        attrs = self.failures.attrs
        span = f"{as_given(attrs['period'] * attrs.get('periods', 1))} {unit_of_time(attrs.get('time_label', 'time'))}"
        limit = f" and before the age of {attrs['warranty']:g}" if "warranty" in attrs else ""
        wording = Wording(f"the expected number of failures within the next {span}{limit}", row="failures")
        object.__setattr__(self, "failures", worded(self.failures, wording))

    def _headline(self) -> str:
        attrs = self.failures.attrs
        expected, lower, upper = (float(self.failures[name]) for name in ("estimate", "lower", "upper"))
        bounds = {"two": f"{lower:g} to {upper:g}", "lower": f"at least {lower:g}", "upper": f"at most {upper:g}"}
        clock = f" ({attrs['time_label']})" if attrs.get("time_label", "time") != "time" else ""
        return (
            f"Of {len(self.table):,} units, {expected:.3g} are expected to fail within {attrs['period']:g}{clock} of "
            f"their last reading: {bounds[attrs['side']]}, with probability {attrs['level']:.0%} or more. "
            f"Not counted are {attrs['already_failed']:.1f} that are expected to have failed already."
        )

    def _shown(self) -> pd.DataFrame:
        return self.table

    _style: ClassVar = {"float_format": "{:.4g}".format, "max_rows": 30}

    def _parts(self, is_wide: bool) -> Parts:
        cautions = ranked((as_note(note, Severity.REMARK) for note in self.notes), Severity.CAUTION)
        others = [note for note in self.notes if note not in cautions]
        return [self._headline(), *(f"Caution: {note}" for note in cautions), self._shown(), *noted(others)]
