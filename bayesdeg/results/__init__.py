"""Prediction from parameter draws, and the results that hold them."""
