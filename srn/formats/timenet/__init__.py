"""TimeNET's nets."""
