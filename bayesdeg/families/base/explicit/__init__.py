"""What the families' explicit graphs share. They use only PyMC's distributions and PyTensor's operations."""
