"""Cautions where the readings show no ageing, or contradict the fitted model."""

from __future__ import annotations

from bayesdeg.core.notes import Note, Severity
from bayesdeg.inference.problem import Problem
from bayesdeg.readings.trend import shows_trend
from bayesdeg.results.protocol import Draws
from bayesdeg.results.typical_paths import path_misfit

NO_TREND = Note(
    "no_trend",
    Severity.GRAVE,
    "The readings show no trend beyond their scatter, so the product may not be ageing at all. A life then has only "
    "a lower bound. To get an upper one, test for longer or at a higher stress.",
)


def agreement_notes(problem: Problem, draws: Draws) -> list[str]:
    """`draws` are of a posterior, or one point estimate."""
    model = problem.model
    if model.of_lives:
        return []
    if not shows_trend(problem.data.to_frame()):
        return [NO_TREND]
    if model.stress and (misfit := path_misfit(model, draws, problem.data)).ratio > 1:
        return [Note("contradicted", Severity.GRAVE, str(misfit))]
    return []
