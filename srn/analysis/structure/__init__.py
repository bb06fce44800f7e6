"""What a modeller wants to know of a net before solving it."""
