"""The guessed seconds of the cheap transient methods, for a caller that has yet to choose its times."""

from __future__ import annotations

import numpy as np

from srn.markov.rates import RateMatrix
from srn.markov.transient.implicit import Implicit
from srn.markov.transient.method import Problem
from srn.markov.transient.planner import Planner
from srn.markov.transient.squaring import Squaring
from srn.markov.transient.uniformisation import Uniformisation


class Costs:
    """A cost is infinite if the problem is too large for the method. None depends on the initial distribution."""

    def __init__(self, rates: RateMatrix) -> None:
        self._planner = Planner(Problem(rates, initial=np.zeros(rates.size)))

    def to_step(self, time: float) -> float:
        return self._planner.seconds(Uniformisation, time)

    def to_square(self, time: float) -> float:
        return self._planner.seconds(Squaring, time)

    @property
    def cheap_implicit(self) -> float:
        """The cost of the implicit method, which is about the same for any time."""
        return self._planner.seconds(Implicit, 1.0)
