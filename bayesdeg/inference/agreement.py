"""Cautions where the readings show no ageing, or contradict the fitted model."""

from __future__ import annotations

from bayesdeg.core.notes import Note
from bayesdeg.inference.problem import Problem
from bayesdeg.results.last_check.of_fit import objections_to_paths, reversed_stresses
from bayesdeg.results.protocol import Draws


def agreement_notes(problem: Problem, draws: Draws) -> list[Note]:
    return [*reversed_stresses(problem.model, draws), *objections_to_paths(problem.model, draws, problem.data)]
