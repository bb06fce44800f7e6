"""GreatSPN's projects, read and written."""
