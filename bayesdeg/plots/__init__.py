"""Plots. Each takes and returns Matplotlib axes."""
