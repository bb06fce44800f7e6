"""Keeps the markings that matter of a net that has too many.

`kept` grows the set, by the kernels of `growth`. `traps` finds what the cuts have left with no way back, and
`rewards` bounds what the markings outside the set could earn.
"""
