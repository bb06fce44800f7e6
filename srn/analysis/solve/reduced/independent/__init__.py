"""Solves a net that falls into independent pieces, by solving each apart.

`route` tries the `formulas` for a query. `nets` solves groups of pieces as nets of their own, and `counts` counts the
markings of the whole. `products` makes the `sources` that multiply the pieces' chances, `integrals` integrates those
over time, and `laws` makes distributions of them.
"""
