"""Chains whose rates change at set times, once or in a cycle, and windows of time on any chain.

`chain` describes one, `stepping` takes a distribution through one period, and `walk` through many. Whole cycles are
passed by `cycles`, with the matrix of `dense` if that is small, and the long run of a large one is in `equivalent`.
"""
