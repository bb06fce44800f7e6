"""Numerics on continuous-time Markov chains. Nothing here knows of nets.

A chain is a `rates.RateMatrix` and an initial distribution, which `ctmc.Ctmc` holds together. Every method takes a
`vectors.Tolerance` and returns a `vectors.Vector` that carries its own error.
"""
