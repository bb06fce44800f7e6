"""Computes the numbers that a report shows beside the measures. Start at `gather.py`."""


class Omitted(Exception):
    """A part of the report does not apply, or costs too much. The text says why."""
