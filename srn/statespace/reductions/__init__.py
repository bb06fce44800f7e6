"""Finds how a net can be solved on fewer markings than it has."""
