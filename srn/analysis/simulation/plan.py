"""The options of a simulation, and the checks on them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real

from srn.errors import UsageError


@dataclass(frozen=True)
class Plan:
    """The arguments of `Model.simulate` that decide which paths are run, and when to stop."""

    seed: int
    precision: float
    abs_precision: float
    confidence: float
    time_limit: float
    biasing: bool
    failures: tuple[str, ...]

    def __post_init__(self) -> None:
        if not isinstance(self.seed, Integral):
            raise UsageError(f"the seed must be a whole number, and is {self.seed!r}.")
        if not (isinstance(self.precision, Real) and 0 < self.precision < 1):
            raise UsageError(f"the precision is relative: it must lie between 0 and 1, and is {self.precision}.")
        if not (isinstance(self.abs_precision, Real) and 0 <= self.abs_precision < math.inf):
            raise UsageError(f"the absolute precision must be 0 or more, and is {self.abs_precision}.")
        if not (isinstance(self.confidence, Real) and 0.5 <= self.confidence < 1):
            raise UsageError(f"the confidence must be at least 0.5 and below 1, as in 0.95, and is {self.confidence}.")
        if not (isinstance(self.time_limit, Real) and self.time_limit > 0):
            raise UsageError(f"the time limit is in seconds: it must be above 0, and is {self.time_limit}.")

    def error_over_tolerance(self, value: float, error: float) -> float:
        """How many times too wide the interval `value ± error` is. At 1 or less it is narrow enough."""
        if error == 0:
            return 0.0
        tolerance = max(self.precision * abs(value), self.abs_precision)
        if tolerance and error < math.inf:
            return error / tolerance
        return math.inf
