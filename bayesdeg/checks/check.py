"""The result of a check, and the comparison of statistics of the data with those of simulated replicates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesdeg.core import shortcuts
from bayesdeg.core.display import Parts
from bayesdeg.core.errors import require_count
from bayesdeg.core.notes import Note, Severity
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.diagnosis import Diagnosis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FALSE_ALARMS = 0.05  # for all the measures of one check together
_LEAST_REPLICATES = 500  # with fewer, no measure could be far enough out to count
_CELLS_AT_A_TIME = 2_000_000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Check(Diagnosis):
    """A verdict, with the `table` behind it. It is `ok` if there are no `problems`."""

    _plot: ClassVar[str]
    table: pd.DataFrame

    def plot(self, ax: Axes | None = None) -> Axes:
        return shortcuts.plot(self._plot, self, ax=ax)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Check) and self.verdict == other.verdict and self.table.equals(other.table)

    def _parts(self, is_wide: bool) -> Parts:
        return [*super()._parts(is_wide), self.table]


@dataclass(frozen=True)
class Discrepancy:
    """A test statistic, and what to tell the user if that of the real data is too `low` or too `high`.

    `measure` maps a batch of data sets to a number for each. A side whose message is "" is not tested.
    """

    name: str
    measure: Callable[[Any], Floats]
    low: str = ""
    high: str = ""
    overstates_life: bool = field(default=False, kw_only=True)  # whether a high one means lives that are too long

    def fault(self, row: Mapping[str, float]) -> Note:
        is_high = row["percentile"] > 50
        return Note(
            "misfit",
            Severity.CAUTION if is_high and self.overstates_life else Severity.OF_ONE_MODEL,
            f"{self.high if is_high else self.low} ({self.name.capitalize()}: {row['observed']:.3g}, where "
            f"{row['lower']:.3g} to {row['upper']:.3g} is expected.)",
        )


def generator(seed: Any) -> np.random.Generator:
    """A random stream that differs from `simulate`'s at the same seed, so replicates are independent of its data."""
    return np.random.default_rng([resolve_seed(seed), 1])


def checked_replicates(replicates: Any) -> int:
    return require_count("replicates", replicates, least=_LEAST_REPLICATES)


def once_per_batch[T](work: Callable[[Floats], T]) -> Callable[[Floats], T]:
    """Remember `work` for the latest batch. `judge` asks every measure about one batch before it goes on."""
    latest: list[Any] = [None, None]

    def remembered(batch: Floats) -> T:
        if latest[0] is not batch:
            latest[:] = batch, work(batch)
        return latest[1]

    return remembered


def batch_sizes(total: int, cells: int) -> list[int]:
    """Split `total` data sets, of `cells` numbers each, into batches that bound the memory."""
    most = max(_CELLS_AT_A_TIME // cells, 1)
    return [min(most, total - start) for start in range(0, total, most)]


def judge(
    discrepancies: Iterable[Discrepancy], observed: Any, batches: Iterable[Any]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Compare each statistic of the real data with its distribution over the simulated `batches`.

    `observed` is a batch of one. Return the table of p-values, and a note for each statistic that fails at the level
    `FALSE_ALARMS` / the number of statistics (Bonferroni).
    """
    with np.errstate(all="ignore"):
        seen = {one: float(one.measure(observed)[0]) for one in discrepancies}
        seen = {one: value for one, value in seen.items() if np.isfinite(value)}
        measured = [[one.measure(batch) for one in seen] for batch in batches]
    rows: dict[Discrepancy, Mapping[str, float]] = {}
    for index, (one, value) in enumerate(seen.items()):
        values = np.concatenate([batch[index] for batch in measured])
        if len(values := values[np.isfinite(values)]):
            below, above = ((1 + np.sum(beyond)) / (1 + len(values)) for beyond in (values <= value, values >= value))
            tails = [tail for tail, meaning in ((below, one.low), (above, one.high)) if meaning]
            ends = dict(zip(("lower", "upper"), np.quantile(values, [0.05, 0.95]), strict=True))
            p_value = min(len(tails) * min(tails), 1.0)
            rows[one] = {"observed": value, **ends, "percentile": 50 * (1 + below - above), "p_value": p_value}
    columns = ["observed", "lower", "upper", "percentile", "p_value"]
    table = pd.DataFrame(list(rows.values()), pd.Index([one.name for one in rows], name="measure"), columns)
    table["ok"] = table["p_value"] >= FALSE_ALARMS / max(len(table), 1)
    return table, tuple(one.fault(row) for (one, row), ok in zip(rows.items(), table["ok"], strict=True) if not ok)
