"""Gamma and inverse Gaussian processes."""
