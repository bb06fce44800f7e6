"""Answers queries on fewer markings than the net has. `route` chooses a reduction for each query."""
