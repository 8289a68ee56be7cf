"""What the analyst knows besides the data, and how it enters an answer."""
