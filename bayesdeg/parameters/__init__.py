"""Priors, and the coordinates in which parameters are searched and sampled."""
