"""The count of the work that a combination takes."""

from __future__ import annotations

# The unit is one cell of a table, sorted and stored. These are rough measurements in that unit.
PASS = 1 / 8  # one operation of numpy on one cell
CALL = 16  # one turn of a loop in Python
_SCRATCH = 6  # arrays as long as a table that sorting it needs


class TooEntangled(Exception):
    """The combination takes more work than it may. The message is a noun phrase for a user."""


class Work:
    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._spent = 0.0

    def spend(self, cells: float) -> None:
        """Call it before the work, so that nothing too large is allocated."""
        self._spent += cells
        self._refuse_above(self._spent)

    def hold(self, rows: int, columns: int) -> None:
        """Refuse a table that would take more memory at once than all the work may leave behind."""
        self._refuse_above(rows * (_SCRATCH + 2 * columns))

    def _refuse_above(self, cells: float) -> None:
        if cells > self._limit:
            raise TooEntangled(f"an expression that combines its pieces in more than {self._limit:,.0f} ways")
