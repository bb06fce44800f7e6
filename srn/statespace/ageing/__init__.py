"""Nets whose rates read `time`.

`formulas` gives each rate in each marking as a term of the time alone. `pieces` cuts such a term at its jumps and
kinks, `timeline` finds the cells in which all are smooth, and `varying` makes the chain.
"""
