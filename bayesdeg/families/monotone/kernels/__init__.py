"""Compiled loops of the gamma and inverse Gaussian processes."""
