"""What is built on a result's draws: lives to compute with, comparisons and decisions."""
