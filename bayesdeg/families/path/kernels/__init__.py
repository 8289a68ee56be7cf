"""Compiled loops of the path model."""
