"""What the readers of other tools' XML share."""
