"""Keeps the markings that matter of a net that has too many: `kept` grows the set, by the kernels of `growth`."""
