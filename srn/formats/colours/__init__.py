"""Turns coloured nets into families of places and transitions.

`multisets`, `palette` and `transitions` know no format. The other modules are the front ends, one for each format.
"""
