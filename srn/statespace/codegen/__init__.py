"""The one pass from syntax to a flat net. Nothing that solves or simulates a net sees syntax after it.

`Program` writes Python source for a checked net, in which every name has become a number and every family and fold a
loop. That source is the definition of what the language means. With values for its constants it is a `FlatNet`: a row
of places, a function that lists the firings of a marking, and typed queries.

Families are loops and not copies, because a family of transitions may take its range from the marking, and so that one
program, compiled once, serves every size of a sweep.
"""
