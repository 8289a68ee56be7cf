"""Columns that split a test into kinds, such as packs or storage conditions, which one answer would mix."""

from __future__ import annotations

import functools
import re

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.conditions import where_argument
from bayesdeg.readings.parsing.headings import has_role, looks_like_stress
from bayesdeg.readings.parsing.options import argument, listing, quoted, shell_word
from bayesdeg.readings.spelling import split_measure, words
from bayesdeg.readings.temperatures import suggests_temperature
from bayesdeg.standards.batch_lines import POOLING_LEVEL
from bayesdeg.standards.regression import LinearFit, indicators, polynomials

_MATERIAL = re.compile(r"\b(type|design|material|formulation|compound|supplier|product|grade|property|thickness)\b")
_KIND = re.compile(
    r"\b(pack\w*|container|closure|presentation|strength|dos(e|age)|storage|conditions?|zone|orientation|position"
    r"|analyte|attribute|parameter|impurity)\b(?! date)"
)
_STORAGE_LABEL = re.compile(r"(?i)\b\d+ ?(°|º|deg|c\b|% ?rh)|accelerated|long.term")
_KIND_OF_LABEL = re.compile(rf"{_STORAGE_LABEL.pattern}|\b\d+ ?[mµμ]g\b|blister|bottle")
_VERDICT = r"(?i)|pass(ed)?|fail(ed)?|n?ok|oo[st]|(non.?)?conform\w*|complies"
_BOOKKEEPING = re.compile(
    r"\b(analysts?|chemist|technician|tech|by|initials|reviewer|instrument|hplc|date|notebook|page|remarks?|comments?"
    r"|sample|specimen|prep\w*|injection|aliquot|vial)\b"
)
# The spread that a measured level may have about one set point.
_SAME_HEAT, _SAME_HUMIDITY = 4, 10
_CLEAR, _CERTAIN = 0.01, 1e-4  # p-values
_MOST_LABELS = 100  # that are tested


def check_splits(rows: pd.DataFrame, columns: pd.DataFrame, source: str, *, of_ovens: bool = False) -> list[Note]:
    """Raise an `InputError` if a column splits the `rows` into kinds, and return cautions about those that may.

    `rows` has time, value, censored and `unit`: the batch, or the oven. `columns` has the others, by their headings.
    """
    notes, is_aged = [], rows["time"] > 0
    judged = [_ExtraColumn(str(name), column, rows, of_ovens) for name, column in columns.items()]
    for column in sorted((one for one in judged if one.varies()), key=lambda one: not one.names_kinds()):
        name, labels = quoted(column.name), [label for label in column.labels[is_aged].unique() if label]
        cure = f"read one with bd.read and {where_argument(column.name, labels[0])}."
        cure = cure if of_ovens else f"pass {argument('by', column.name)} for an answer for each, or {cure}"
        if column.splits():
            if not of_ovens and is_storage(column.name, column.cells):
                cure += " For a life from several temperatures or humidities, use bd.fit (bayesdeg fit)."
            elif not of_ovens:
                flag = f"--factor {shell_word(column.name)}"
                cure += f' To pool them if they pass a test, pass factors="{column.name}" ({flag}).'
            raise InputError(
                f"{source} has several levels of {name} ({listing(labels, 6)}), and one answer would mix them. "
                f"To keep them apart, {cure} If the column makes no difference, remove it."
            )
        if column.is_batch and column.may_matter():
            text = f"Each {name} ({listing(labels, 6)}) was taken as a batch, and they age at different rates."
            notes.append(Note("ignored_column", Severity.CAUTION, text, f"If they are not batches, {cure}"))
        elif column.may_matter():
            finding = "the readings differ with it" if column.p_values[0] < _CLEAR else "it shows no clear effect"
            text = f"The column {name} varies ({listing(labels, 6)}) and was not used; {finding}."
            notes.append(Note("ignored_column", Severity.CAUTION, text, f"If it could affect ageing, {cure}"))
    return notes


def is_storage(name: str, cells: pd.Series) -> bool:
    """Whether a column's heading or its labels say that it is a condition of storage."""
    is_named = has_role("climate", name) or suggests_temperature(name) or re.search(r"condition|zone", words(name))
    return bool(is_named) or any(_STORAGE_LABEL.search(str(label)) for label in cells.dropna().unique())


class _ExtraColumn:
    """A column that the analysis does not use, and whether it should have.

    It `is_nested` if each batch has only one of its labels, and `is_crossed` if a batch was followed under several
    labels at once. It `is_shared` if a label has two series or more on average, and `is_measured` if its numbers seldom
    repeat.
    """

    def __init__(self, name: str, cells: pd.Series, rows: pd.DataFrame, of_ovens: bool) -> None:
        self.name, self.cells, self.rows, self.of_ovens = name, cells, rows, of_ovens
        self.is_number, self.is_bookkeeping = cells.dtype.kind == "f", _is_bookkeeping(name)
        self.labels = cells.map(lambda cell: "" if pd.isna(cell) else as_name(cell))
        self.is_batch = bool((self.labels == rows["unit"]).all())
        self.aged = rows.assign(label=self.labels)[rows["time"] > 0]
        paths = self.aged.groupby(["unit", "label"])["time"].agg(["min", "max"]).reset_index()
        self.is_nested, self.is_shared = paths["unit"].is_unique, 2 * paths["label"].nunique() <= len(paths)
        lasting = paths[paths["max"] > paths["min"]]
        self.is_measured = self.is_number and 4 * len(lasting) < 3 * len(paths)  # its numbers seldom come again
        self.is_crossed = not self.is_measured and _run_side_by_side(self.aged, lasting)

    def varies(self) -> bool:
        """Whether it varies, and does not just repeat the time, name the oven or say pass/fail."""
        if self.is_nested:
            return self.aged["label"].nunique() > 1 and (not self.of_ovens or self.names_kinds())
        is_verdict = self.labels.str.fullmatch(_VERDICT).all()
        return not is_verdict and (self.names_kinds() or not self.tells_time())

    def tells_time(self) -> bool:
        """Whether its labels follow one another, at the same times in all the batches."""
        spans = self.aged.groupby("label")["time"].agg(["min", "max"]).sort_values("min")
        return not (spans["min"] <= spans["max"].shift()).any()

    def names_kinds(self) -> bool:
        """Whether its heading or its labels say that it is a condition, a pack or the like."""
        if (is_material := bool(_MATERIAL.search(words(self.name)))) or self.of_ovens:
            return is_material  # in an oven test, a rack's position or a chamber's number is no kind
        if has_role("group", self.name) or looks_like_stress(self.name):
            return True
        is_plain = (all if self.is_bookkeeping else any)(map(_KIND_OF_LABEL.search, self.aged["label"].unique()))
        return is_plain or bool(_KIND.search(words(self.name)))

    def splits(self) -> bool:
        """Whether it so clearly marks different kinds of product or storage that one answer must be refused."""
        is_series = self.is_nested or self.is_crossed
        if self.is_number and not is_series and not self.of_ovens:  # perhaps a record of the chamber
            is_heat = suggests_temperature(self.name)
            if is_heat or has_role("climate", self.name):
                return bool(np.ptp(self.cells[self.aged.index].dropna()) > (_SAME_HEAT if is_heat else _SAME_HUMIDITY))
        if self.is_measured or (self.is_bookkeeping and self.is_number and not self.names_kinds()):
            return False
        if len(set(self.aged["label"]) - {""}) < 2:
            return False
        if self.names_kinds():
            return is_series or not (self.is_number or self.tells_time()) or self.p_values[0] < _CLEAR
        if self.is_nested:  # batches that differ keep their own lines in any case
            return not self.is_bookkeeping and self.is_shared and self.p_values[0] < _CLEAR
        if self.is_crossed and not self.is_bookkeeping and not self.of_ovens:  # numbers from 1 likely count vials
            return self.p_values[0] < (_CLEAR if self.is_number and self.cells.min() == 1 else POOLING_LEVEL)
        # An analyst may have a bias, but only something that ages the product can change the rate.
        is_numbering = self.is_bookkeeping and self.labels.str.isdigit().all()
        return self.is_shared and not is_numbering and self.p_values[1] < _CERTAIN

    def may_matter(self) -> bool:
        """Whether it deserves a caution."""
        if self.is_measured and not looks_like_stress(self.name):
            return self.p_values[1] < _CERTAIN  # a second characteristic goes with the first, and does not cause it
        if self.is_nested and self.aged["label"].nunique() == self.aged["unit"].nunique():
            return not self.is_bookkeeping and self.p_values[1] < _CLEAR  # it may only describe the batch
        is_suspect = self.is_nested or self.is_crossed or (self.names_kinds() and not self.is_number)
        return self.p_values[0] < _CLEAR or (is_suspect and not self.is_bookkeeping)

    @functools.cached_property
    def p_values(self) -> tuple[float, float]:
        """Of two F tests: that the column changes neither intercepts nor slopes, and that it changes no slope."""
        rows = self.rows
        if self.is_measured:
            shifts = (self.cells - self.cells.mean()).fillna(0).to_numpy()[:, None]
        elif self.labels.nunique() > min(len(rows) / 2, _MOST_LABELS):
            return 1.0, 1.0
        else:
            shifts = indicators(self.labels)
        base = polynomials(np.zeros(len(rows)) if self.is_nested else rows["unit"], rows["time"], 1 + self.of_ovens)
        designs = base, np.hstack([base, shifts]), np.hstack([base, shifts, shifts * rows[["time"]].to_numpy()])
        without, shifted, tilted = (LinearFit.of(one, rows["value"].to_numpy(), rows["censored"]) for one in designs)
        return without.p_value(tilted), shifted.p_value(tilted)


def _is_bookkeeping(name: str) -> bool:
    roles = ("replicate", "counter", "unit", "batch")
    return any(has_role(role, name) for role in roles) or bool(_BOOKKEEPING.search(words(split_measure(name)[0])))


def _run_side_by_side(rows: pd.DataFrame, paths: pd.DataFrame) -> bool:
    """Whether, at most of the times that two of a batch's paths span, it was read under several labels."""
    moments = rows.groupby(["unit", "time"])["label"].nunique().rename("read").reset_index().merge(paths, on="unit")
    spanned = moments[moments["time"].between(moments["min"], moments["max"])].groupby(["unit", "time"])["read"]
    return bool((spanned.first()[spanned.size() > 1] > 1).mean() >= 0.8)
