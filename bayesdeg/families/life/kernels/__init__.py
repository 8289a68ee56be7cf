"""Compiled loops of the life models."""
