"""The count of the work that a combination takes."""

from __future__ import annotations

# The unit is one cell of a table, sorted and stored. These are rough measurements in that unit.
PASS = 1 / 8  # one operation of numpy on one cell
CALL = 16  # one turn of a loop in Python


class TooEntangled(Exception):
    """The combination takes more work than it may. The message is a noun phrase for a user."""


class Work:
    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._spent = 0.0

    def spend(self, cells: float) -> None:
        """Call it before the work, so that nothing too large is allocated."""
        self._spent += cells
        if self._spent > self._limit:
            raise TooEntangled(f"an expression that combines its pieces in more than {self._limit:,.0f} ways")
