"""Wiener and general path models."""
