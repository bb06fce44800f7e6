"""What the methods for the tail of a total have in common: the question, and a limit on the work."""

from __future__ import annotations

from typing import NamedTuple

from srn.markov.distributions.law import Accuracy, Number
from srn.markov.vectors import NEGLIGIBLE


class Tail(NamedTuple):
    """The arguments of `Law.chance`. Paths whose chance is below `floor` may be left out, as part of the error."""

    x: float
    above: bool
    inclusive: bool
    accuracy: Accuracy
    floor: float

    def allowed(self, value: float) -> float:
        """The error that a chance of this size may have."""
        return max(self.accuracy.relative * value, self.accuracy.absolute, NEGLIGIBLE)

    def is_met_by(self, found: Number) -> bool:
        return found.error <= self.allowed(found.value)


class TooMuchWork(Exception):
    """A method would pass its budget."""


class Budget:
    """Operations that a method may still spend. One is about a multiplication and an addition in a sparse product."""

    def __init__(self, operations: float) -> None:
        self.left = operations

    def require(self, operations: float) -> None:
        if not operations <= self.left:
            raise TooMuchWork

    def spend(self, operations: float) -> None:
        self.require(operations)
        self.left -= operations
