"""Compiled loops of the curve model. They run programs, so a new formula needs no compiling."""
