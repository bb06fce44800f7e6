"""Adjoint equations: what a change in any rate does to a measure."""
