"""Solves a model at many settings of its parameters: sweeps and optimisation."""
