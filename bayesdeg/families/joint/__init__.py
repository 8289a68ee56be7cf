"""Several characteristics of the same units, and their sudden deaths, in one model."""
