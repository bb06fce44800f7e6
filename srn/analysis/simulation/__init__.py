"""Estimates measures from random paths of a net, with no state space."""
