"""The interface of a transient method: whether it applies, what it costs, and how it is run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum
from typing import ClassVar, NamedTuple

from srn.markov.rates import RateMatrix
from srn.markov.vectors import Tolerance, Vector
from srn.runtime.native.kernel import F64


class Problem(NamedTuple):
    """Asks for p(t) = p(0) exp(tQ) or, if `accumulated`, for its integral from 0 to t."""

    rates: RateMatrix
    initial: F64
    accumulated: bool = False
    method: str | None = None  # the name that the user gave, which may be that of a steady-state method


class Tier(Enum):
    """Why a method is tried, which decides how large a problem it takes on."""

    CHEAP = "cheap"  # it is among the first choices
    DEAR = "dear"  # those have missed the tolerance
    NAMED = "named"  # the user asked for it


class Method(ABC):
    """One way to solve one problem, whose chain has an arc, at finite times above 0.

    A method has levels of effort, numbered from 0. A higher level costs more and should give a smaller error.
    """

    name: ClassVar[str]
    # Whether a result depends on the tolerance. If not, a level is never run twice for the same time.
    follows_tolerance: ClassVar[bool] = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def applies(self, time: float) -> bool:
        """Whether the method can give a result at this time, whatever the cost."""
        return True

    @abstractmethod
    def seconds(self, time: float, tier: Tier) -> float:
        """A guess at the cost, which is infinite if the problem is too large for the tier.

        It counts operations at fixed prices, so that no choice of method depends on the speed of the machine.
        """

    @abstractmethod
    def levels(self, time: float, seconds: float, budget: float) -> range:
        """The levels worth trying, given the guess of `seconds` and the seconds that the dearest level may take."""

    @abstractmethod
    def solve(self, times: Sequence[float], level: int, tolerance: Tolerance) -> list[Vector]:
        """A vector with its errors for each of the times, which are in rising order."""
