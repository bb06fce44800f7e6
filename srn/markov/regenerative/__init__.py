"""Markov regenerative processes: chains in which, beside the exponential rates, one clock at a time may run.

`process` defines them, and `delays` (with `components`) the distributions of their clocks. `embedding` (with
`subordinated` and `following`), `unrolling` and `hazards` (with `projection`) are three ways to an equivalent CTMC,
which has the same long-run and absorption measures.
"""
