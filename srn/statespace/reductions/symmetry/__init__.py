"""Finds the members of a net that can be exchanged, and proves that they can.

`circuit` writes the net and what a query observes as one graph. `colours` tells apart the nodes that no exchange can
map onto one another, and `blocks` guesses classes of members from what is left. A class is kept only if `Circuit.keeps`
proves it, so a poor guess costs a reduction and never a wrong number.
"""
