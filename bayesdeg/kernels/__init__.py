"""Compiled loops: likelihoods, doses and first passage."""
