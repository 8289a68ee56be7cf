"""Choosing among models, and averaging over them."""
