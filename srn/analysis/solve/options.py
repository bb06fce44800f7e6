"""The options of a solve, which are checked once, when they are given."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

from srn.errors import UsageError, nearest

METHODS = (
    "auto", "gth", "gauss-seidel", "aggregation", "bobbio-trivedi", "uniformisation", "squaring", "implicit",
    "embedding", "unrolling", "hazards",
)  # fmt: skip
TOLERANCE = 1e-9  # the default: more digits than a model's data have, with room below for the rounding of doubles


@dataclass(frozen=True)
class Options:
    """A measure is accurate enough if its error meets either the relative `tolerance` or the absolute one."""

    tolerance: float = TOLERANCE
    abs_tolerance: float = 0.0
    max_states: int | None = None  # the most markings to explore
    method: str = "auto"  # one of `METHODS`
    slow: tuple[str, ...] = ()  # the transitions that the method of Bobbio and Trivedi is to take as slow
    certify: bool = False  # whether to prove the errors
    reduce: bool = True  # whether to look for reductions
    truncate: bool = False  # whether to keep only the markings that matter, even of a net that would fit

    @property
    def may_reduce(self) -> bool:
        """The approximation of Bobbio and Trivedi goes by the rates of single arcs, which a reduction would change."""
        return self.reduce and self.method != "bobbio-trivedi"

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, Real) and 0 < self.tolerance < 1):
            raise UsageError(f"the tolerance is relative: it must lie between 0 and 1, and is {self.tolerance}.")
        if not (isinstance(self.abs_tolerance, Real) and 0 <= self.abs_tolerance < math.inf):
            raise UsageError(f"the absolute tolerance must be 0 or more, and is {self.abs_tolerance}.")
        if self.max_states is not None and not (isinstance(self.max_states, Real) and 1 <= self.max_states < math.inf):
            raise UsageError(f"the limit on markings must be 1 or more, and is {self.max_states}.")
        if self.method not in METHODS:
            advice = nearest(str(self.method), METHODS) or f" Choose from {', '.join(METHODS)}."
            raise UsageError(f"there is no method `{self.method}`.{advice}")
        for name in ("certify", "reduce", "truncate"):
            if getattr(self, name) not in (True, False):
                raise UsageError(f"`{name}` is True or False, and is {getattr(self, name)!r}.")
        if self.truncate and not self.may_reduce:
            other = "--method bobbio-trivedi" if self.reduce else "--no-reduce"
            raise UsageError(f"--truncate is a reduction, and {other} turns those off. Drop one of them.")
        if self.slow and self.method != "bobbio-trivedi":
            raise UsageError("slow transitions are named for one method only. Add --method bobbio-trivedi.")
