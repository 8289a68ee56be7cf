"""Models of failure times."""
