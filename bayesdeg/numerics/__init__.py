"""Compiled numerics that several families share."""
