"""The tracer: it turns a formula written with NumPy's functions into a graph of operations, and differentiates it."""
