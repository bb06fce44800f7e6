"""Text to a checked net."""
