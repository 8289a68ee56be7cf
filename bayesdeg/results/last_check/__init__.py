"""The last check of an answer against the data that it came from, whatever the model."""
