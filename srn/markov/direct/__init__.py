"""Sparse Gaussian elimination without subtraction, which several methods share."""
