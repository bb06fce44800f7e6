"""What the user gets back, with its tables and plots."""
