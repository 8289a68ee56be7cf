"""Plots. Each draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

from bayesdeg.plots.curves import paths, reliability

__all__ = ["paths", "reliability"]
