"""Drawings, the HTML page and its data."""
