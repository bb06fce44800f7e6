"""The interface of a distribution. Each kind of random quantity has a `Law` of its own."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from srn.markov.vectors import EXACT
from srn.runtime.native.kernel import F64

# A bound this near to an atom, relatively, is taken to be that atom. Scaling rounds: `0.1 * n > 0.3` means `n > 3`.
SAME = 1e-13


class Number(NamedTuple):
    """The truth lies within `value ± error`. `method` joins the names of the methods with `+`."""

    value: float
    error: float = 0.0
    method: str = EXACT


class Accuracy(NamedTuple):
    """The error to reach. It is met if either is."""

    relative: float
    absolute: float = 0.0


class Law(ABC):
    """The distribution of a random quantity X, which may be infinite. It keeps its work from one call to the next.

    X lies between `least` and `most`, ends included.
    """

    least = 0.0
    most = math.inf
    is_tight = False  # whether X comes as near to both as one likes

    @abstractmethod
    def chance(self, x: float, above: bool, inclusive: bool, accuracy: Accuracy) -> Number:
        """P(X > x) if `above`, and else P(X < x), with P(X = x) if `inclusive`. `x` may be any number, or infinite.

        Neither side is found as 1 minus the other, so each keeps its relative accuracy however small it is.
        """

    @abstractmethod
    def deviation(self, accuracy: Accuracy) -> Number:
        """The standard deviation. It is infinite if X can be."""

    @abstractmethod
    def typical(self) -> float:
        """A finite value in the bulk of the distribution, from which a search can start."""

    def expect(self, bounds: Iterable[float]) -> None:  # noqa: B027
        """Take note that chances will be asked at these bounds, if finding them together is cheaper."""

    def atoms(self, low: float, high: float) -> F64:
        """In rising order, the values from `low` to `high` that may have a chance of their own.

        Where they are very many, a law may give only some, and more once the range is narrower.
        """
        return np.empty(0)
