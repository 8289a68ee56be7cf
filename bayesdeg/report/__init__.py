"""Plots, comparisons and the HTML report."""
