"""A drift condition for finite nets of many parts, in which only markings with few failures matter.

The idea is that of Muntz, de Souza e Silva and Goyal (1989). `home` guesses the marking in which all works. The places
that are empty there are *away*, and V is a weighted sum of their tokens: the repair work that is left. `cases` bounds
the rates of the `moves` in every marking with a token away, by intervals over a `region`, and `weights` finds a V that
falls in each case. The core is what is left: the tangible markings with no token away. `instants` sees to the
immediate transitions that do not lower V.
"""

from srn.statespace.reductions.drift.failures.proof import find_drift

__all__ = ["find_drift"]
