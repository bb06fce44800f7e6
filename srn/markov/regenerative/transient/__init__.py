"""Measures of a Markov regenerative process at a finite time, from its Markov renewal equation.

`equation` states it, with a table of each clock's run from `kernel` (which uses `shapes` and `exponential`).
`marching` solves it cell by cell, in the polynomials of `basis` and with the integrals of `convolution`, and stops at
the jumps that `breaks` lists. `leaping` and `ticking` skip periods in which jumps come back.
`solver` gives the error, and `passage` the law of the time to a condition.
"""
