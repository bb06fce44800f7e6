"""Derivatives of measures by parameters. Start at `sensitivity.py`."""
