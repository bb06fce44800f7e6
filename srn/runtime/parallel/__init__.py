"""Runs pieces of work in other processes and on other machines. Start at `workers.py`."""
