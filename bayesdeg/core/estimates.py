"""The xarray Dataset that every estimate comes in. It shows itself as a sentence and a small table."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg.core.display import Parts, as_html, as_text, cautioned, noted
from bayesdeg.core.wording import as_given, chance, sentence, to_width, with_unit

_KEY = "bayesdeg"  # in `encoding`, which follows a Dataset through slices and copies, and is not written to files
_ENDS = ("estimate", "lower", "upper")
_MOST_ROWS = 12


@dataclasses.dataclass(frozen=True)
class Wording:
    """What an estimate is of. In `each`, `row` and `others`, the first {} stands for the row's name or the figure."""

    subject: str  # "the reliability"
    unit: str = ""
    setting: str = ""  # "at 40 °C, with failure at 80"
    each: str = ""  # the subject of one row: "the reliability at {} hours"
    row: str = "{}"
    axis: str = ""  # the heading over the rows' names
    is_share: bool = False
    band: str = ""  # what the interval is, if not that of the estimate
    others: Mapping[str, str] = dataclasses.field(default_factory=dict)  # a sentence for each further share
    cautions: tuple[str, ...] = ()
    remark: str = ""  # how to read the figures


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Original:
    """The figures of which the wording is true."""

    wording: Wording
    figures: xr.Dataset

    def holds(self, found: xr.Dataset) -> bool:
        """Whether `found` is these figures, or some of their rows."""
        try:
            at = {dim: found[dim].to_numpy() for dim in self.figures.dims if dim in found.coords}
            rows = self.figures.drop_duplicates(...).sel(at) if at else self.figures
        except (KeyError, ValueError, TypeError, IndexError):
            return False
        return found["estimate"].size > 0 if rows.equals(found) else False


class WordedDataset(xr.Dataset):
    """An `xarray.Dataset` with words for its figures. Once any figure is changed, it shows as a plain one."""

    __slots__ = ()

    def _parts(self) -> Parts | None:
        original = self.encoding.get(_KEY)
        if not isinstance(original, _Original) or not original.holds(self):
            return None
        return _parts(self, original.wording, original.figures.attrs | self.attrs)

    def _plain(self) -> xr.Dataset:
        """Without the headings of the time and the value, since arithmetic keeps them and may make them false."""
        attrs = {key: value for key, value in self.attrs.items() if key not in ("time_label", "value_label")}
        return xr.Dataset(self.data_vars, self.coords, attrs)

    def __array_ufunc__(self, *given: Any, **named: Any) -> Any:
        found = super().__array_ufunc__(*given, **named)  # xarray gives a plain Dataset, with the headings
        return WordedDataset(found.data_vars, found.coords, found.attrs) if isinstance(found, xr.Dataset) else found

    def __repr__(self) -> str:
        return as_text(parts) if (parts := self._parts()) else repr(self._plain())

    def _repr_html_(self) -> str:
        return as_html(parts) if (parts := self._parts()) else self._plain()._repr_html_()


def worded(figures: xr.Dataset, wording: Wording) -> xr.Dataset:
    found = WordedDataset(figures.data_vars, figures.coords, figures.attrs)
    found.encoding = {_KEY: _Original(wording, xr.Dataset(found.data_vars, found.coords, found.attrs).copy(deep=True))}
    return found


def reworded(figures: xr.Dataset, **changes: Any) -> xr.Dataset:
    """For an estimate whose figures we have changed ourselves, so that its wording still holds."""
    return worded(figures, dataclasses.replace(figures.encoding[_KEY].wording, **changes))


def life_name(p: float) -> str:
    """Such as "B10" for p = 0.1."""
    return f"B{100 * p:.6g}"


def shown_ends(found: xr.Dataset, attrs: Mapping[str, Any]) -> list[str]:
    """Where the data give only a bound, an estimate would be that of the priors."""
    if attrs.get("interval") == "none":
        return ["estimate"]
    side = attrs.get("side", "two")
    ends = [end for end in _ENDS if end in found and (end == "estimate" or side in ("two", end))]
    return ["lower"] if attrs.get("bound") == "lower" and "lower" in ends else ends


def rounded(row: Mapping[str, Any], is_share: bool = False) -> dict[str, str]:
    """An estimate and the ends of its interval, by name, with the digits that its width bears out."""
    finite = [float(value) for value in row.values() if math.isfinite(value)]
    # With the estimate alone there is no width. With one end open, the estimate and the other end give half of it.
    width = max(finite) - min(finite) if len(finite) > 1 else abs(finite[0]) / 2 if finite and len(row) > 1 else 0.0
    return {
        end: f"{value:,}" if isinstance(value, int) else to_width(value, width, is_share, end)
        for end, value in row.items()
    }


def _kind_of_interval(ends: list[str], wording: Wording, attrs: Mapping[str, Any]) -> str:
    """Such as "90% posterior interval"; nothing if there is none."""
    if not (bounds := [end for end in ends if end != "estimate"]):
        return ""
    level, kind = attrs["level"], "" if wording.band else attrs.get("interval", "")
    if len(bounds) == 1 and attrs.get("side", "two") == "two":
        level = (1 + level) / 2
    noun = "interval" if len(bounds) == 2 else f"{bounds[0]} bound"
    return " ".join(filter(None, [f"{100 * level:g}%", kind, noun, wording.band]))


def _of_one(subject: str, cells: Mapping[str, str], unit: str, interval: str) -> str:
    figure = cells.get("estimate", cells.get("lower", ""))
    figure = figure if figure in ("infinite", "unknown") else with_unit(figure, unit)
    if "estimate" not in cells:
        return f"{subject} is at least {figure} ({interval}; the data give no estimate)"
    ends = " to ".join(cell for end, cell in cells.items() if end != "estimate")
    return f"{subject} is {figure}" + f" ({interval}: {ends})" * bool(interval)


def _parts(found: xr.Dataset, wording: Wording, attrs: Mapping[str, Any]) -> Parts:
    estimate, ends = found["estimate"], shown_ends(found, attrs)
    interval, count = _kind_of_interval(ends, wording, attrs), estimate.size
    rows = np.unique(np.linspace(0, count - 1, min(count, _MOST_ROWS - 1 + (count == _MOST_ROWS))).round().astype(int))
    cells = [rounded({end: found[end].to_numpy().item(row) for end in ends}, wording.is_share) for row in rows]
    names = [""]
    if wording.each:
        dim = next(name for name in ("p", "cause", "ahead", "time") if name in estimate.coords)
        name_of: Any = {"p": life_name, "cause": str}.get(dim, as_given)
        names = [name_of(estimate[dim].to_numpy().item(row)) for row in rows]
    table = pd.DataFrame(cells, [wording.row.replace("{}", name, 1) for name in names])

    if count == 1:
        words = _of_one(wording.each.replace("{}", names[0], 1) or wording.subject, cells[0], wording.unit, interval)
    else:
        words = wording.subject + f" ({wording.unit})" * bool(wording.unit) + " is as follows"
        words += f", with its {interval}" * bool(interval) + f", at {len(rows)} of {count:,} points" * (
            len(rows) < count
        )
    lot = {None: "", "a new one": "for a new lot"}.get(own := attrs.get("lot"), f"for lot {own}")
    said = [sentence(", ".join(filter(None, [wording.setting, lot, words])))]
    said += [
        text.replace("{}", chance(found[name].item()), 1)
        for name, text in wording.others.items()
        if attrs.get("interval") != "none" or name != "probability"
    ]
    grave, note = attrs.get("caution", ""), attrs.get("note", "")
    cautions = [caution for caution in wording.cautions if caution not in grave and caution not in note]
    more = [f"“{name}”" for name in found if name not in (*_ENDS, *wording.others)]
    return [
        *cautioned([grave] * bool(grave)),
        " ".join([*said, *filter(None, [wording.remark])]),
        table.rename_axis(columns=wording.axis or None),
        *cautioned(cautions),
        *noted([note] * (note not in grave)),
        *[f"The Dataset also has {' and '.join(more)}."] * bool(more),
    ]
