"""The long run of a chain: stationary vectors, times until absorption and the Poisson equation.

Start at `longrun`, which splits a chain into its closed classes. `stationary` lists the methods for one such class.
"""
