"""Multi-phase Wiener processes."""
