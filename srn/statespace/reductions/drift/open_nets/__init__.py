"""Drift conditions for nets with a few unbounded places and a finite control, such as networks of queues.

`cells` covers the reachable markings, reading the `rules` as affine `forms`. `polynomials` gives each cell's drift,
`program` proposes a V, and `core` checks it. If there is none, `runaway` tries to show that the net grows for ever.
"""

from srn.statespace.reductions.drift.open_nets.attempts import find_drift

__all__ = ["find_drift"]
