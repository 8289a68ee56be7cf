"""The graph interpreter: formulas and PyTensor graphs as lists of scalar operations, with their gradients."""
