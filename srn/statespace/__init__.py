"""Exploration of a net's markings, and removal of the vanishing ones."""
