"""Probabilities at a time, and their integrals up to it."""
