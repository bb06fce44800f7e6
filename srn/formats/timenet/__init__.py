"""Reads TimeNET's nets."""
