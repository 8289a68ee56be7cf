"""Plots. Each draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

from bayesdeg.plots.backtest import backtest
from bayesdeg.plots.criticism import discrepancies, prior_sensitivity, replicates, residuals
from bayesdeg.plots.curves import paths, reliability
from bayesdeg.plots.data import readings
from bayesdeg.plots.decisions import contrast, replacement_age
from bayesdeg.plots.intervals import intervals
from bayesdeg.plots.lives import probability, reliability_map, weak_link
from bayesdeg.plots.lumen import lumen_maintenance
from bayesdeg.plots.phases import change_points, phase_residuals
from bayesdeg.plots.planning import demonstration, plan_precision, shelf_life, thermal_index
from bayesdeg.plots.remaining import remaining_life
from bayesdeg.plots.simex import simex
from bayesdeg.plots.stress import profile, rate, reliability_under, surface

__all__ = [
    "backtest",
    "change_points",
    "contrast",
    "demonstration",
    "discrepancies",
    "intervals",
    "lumen_maintenance",
    "paths",
    "phase_residuals",
    "plan_precision",
    "prior_sensitivity",
    "probability",
    "profile",
    "rate",
    "readings",
    "reliability",
    "reliability_map",
    "reliability_under",
    "remaining_life",
    "replacement_age",
    "replicates",
    "residuals",
    "shelf_life",
    "simex",
    "surface",
    "thermal_index",
    "weak_link",
]
