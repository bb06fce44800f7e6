"""Measures, nested nets and fixpoints: from a program and its parameters to numbers with errors."""
