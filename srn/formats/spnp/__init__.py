"""Reads CSPL, the C files of SPNP, and runs them without a C compiler. Start at `run.py`."""
