"""Inner loops that run as plain Python while the work is small, and as machine code once it is not."""
