"""What the rest of a test would add to the data in hand, found by simulating it."""
