"""Numerics on Markov chains. Nothing here knows of nets."""
