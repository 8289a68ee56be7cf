"""Checks of a model: predictive checks, residuals, prior sensitivity and coverage."""
