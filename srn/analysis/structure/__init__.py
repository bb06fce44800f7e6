"""Finds what a modeller wants to know of a net before solving it. `check` gathers the findings of the other modules."""
