"""The distributions of random quantities of a chain: tail chances, quantiles and standard deviations."""
