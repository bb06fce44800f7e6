"""Sparse Gaussian elimination without subtraction, which steady-state and transient methods share.

`width` says whether it is worth trying, `dissection` plans the order from the sparsity pattern, `fronts` does the
arithmetic, and `elimination` solves systems.
"""
