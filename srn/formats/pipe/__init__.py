"""PIPE's values and expressions, inside PNML."""
