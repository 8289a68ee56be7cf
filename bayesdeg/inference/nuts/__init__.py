"""Sampling a posterior by NUTS."""
