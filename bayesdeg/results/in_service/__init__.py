"""Units that are already in service: the life left to each, and the returns to come from them all."""
