"""Compiled loops of the multi-phase model."""
