"""The long run: stationary vectors, times until absorption and the Poisson equation."""
