"""From a checked net and its parameters to numbers with errors. Start at `steps.py`."""
