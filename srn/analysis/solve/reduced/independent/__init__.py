"""Solves a net that falls into independent pieces, by solving each apart.

`route` chooses the formula for a query. `nets` solves groups of pieces as nets of their own, and `counts` counts the
markings of the whole. `sources` multiplies the pieces' chances, `integrals` integrates those over time, and `laws`
makes distributions of them.
"""
