"""What every other package rests on: errors, notes, parameters and priors."""
