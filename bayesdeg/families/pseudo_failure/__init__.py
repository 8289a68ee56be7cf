"""The pseudo-failure-time method."""
