"""Writes PRISM's language, which Storm reads too."""
