"""Estimators: NUTS, optimisers and resampling. They know a model only as a `Problem`."""
