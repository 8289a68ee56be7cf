"""Planning a test."""
