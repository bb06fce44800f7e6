"""What can be asked of a net: its solution, and the commands that build on that."""
