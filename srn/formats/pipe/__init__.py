"""Reads the values and expressions that PIPE writes inside PNML."""
