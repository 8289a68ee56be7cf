"""A whole analysis, from a file to a report."""
