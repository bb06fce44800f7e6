"""Markov regenerative processes: chains in which, beside the exponential rates, one clock at a time may run."""
