"""When an iteration that has not met its tolerance should give up.

These rules decide how much work is spent. Whatever they decide, `iteration` estimates the error of the result.
"""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

from srn.markov.vectors import ROUNDOFF


class Stop(Enum):
    ILL_CONDITIONED = "the chain mixes so slowly that rounding alone exceeds the tolerance"
    STAGNATED = "the vector has stopped changing, and its error has stopped falling"
    TOO_SLOW = "the error falls too slowly to meet the tolerance in the sweeps allowed"


class StopLimits(NamedTuple):
    """All are empirical. Each trades work wasted on a hopeless iteration against giving up one that would converge."""

    # Accelerated steps do not converge evenly, so progress is judged by the worst step in a window of this many.
    window: int = 8
    # A rounding floor below this is no reason to stop, however tight the tolerance: the result is still worth having.
    harmless_floor: float = 1e-9
    # A relative change below this, about a hundred roundings, is no movement.
    least_change: float = 1e-14
    # If the error is this many times the largest recent change, steps of that size will not remove it.
    error_over_change: float = 1e6
    # A vector at rest has stagnated unless its error fell by this factor during the second half of the steps.
    least_gain: float = 2.0
    # Once the patience is spent, the end must be in sight within this many further halves of the steps so far.
    halves_ahead: int = 4
    # Whatever is in sight, the iteration ends at this multiple of the patience.
    overtime: float = 8.0


LIMITS = StopLimits()


class History(NamedTuple):
    """How an iteration has fared so far."""

    distances: list[float]  # after each step towards this tolerance, the factor by which it was missed; at least 1
    changes: list[float]  # the relative change of the vector in each step
    slowness: float  # by how much the chain magnifies a disturbance of one step
    tolerance: float  # relative
    patience_spent: float  # the sweeps so far, over those that the method is normally allowed

    @property
    def rounding_floor(self) -> float:
        return ROUNDOFF * self.slowness

    def halfway_and_now(self, window: int) -> tuple[float, float]:
        """The worst distance in the window that ends halfway through the steps, and in the last window."""
        half = len(self.distances) // 2
        return max(self.distances[half - window : half]), max(self.distances[-window:])

    def has_stagnated(self, limits: StopLimits) -> bool:
        halfway, now = self.halfway_and_now(limits.window)
        is_still = self.changes[-1] < limits.least_change
        is_creeping = now * self.tolerance > limits.error_over_change * max(self.changes[-limits.window :])
        return (is_still or is_creeping) and now > halfway / limits.least_gain

    def is_far_from_the_end(self, limits: StopLimits) -> bool:
        """Extrapolates the geometric rate of convergence of the second half of the steps."""
        halfway, now = self.halfway_and_now(limits.window)
        return now >= halfway or now * (now / halfway) ** limits.halves_ahead >= 1


def reason_to_stop(history: History, limits: StopLimits = LIMITS) -> Stop | None:
    """Why to give up, or None to go on. Only whole windows are judged, and it takes two to compare."""
    windows, steps_over = divmod(len(history.distances), limits.window)
    if steps_over or windows < 2:
        return None
    if history.rounding_floor > max(history.tolerance, limits.harmless_floor):
        return Stop.ILL_CONDITIONED
    if history.has_stagnated(limits):
        return Stop.STAGNATED
    if history.patience_spent > limits.overtime:
        return Stop.TOO_SLOW
    if history.patience_spent > 1 and history.is_far_from_the_end(limits):
        return Stop.TOO_SLOW
    return None
