"""Averages over fitted models."""
