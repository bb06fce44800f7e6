"""Answers the queries that ask for the distribution of a random quantity: a chance, a quantile or a deviation."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from srn.analysis.solve import balls
from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball, ball
from srn.analysis.solve.laws import Expect, Laws
from srn.analysis.solve.options import Options
from srn.language import queries as q
from srn.markov.ctmc import Ctmc
from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.distributions.quantile import quantile
from srn.runtime.text import show
from srn.statespace.codegen.operations import OPERATIONS, Fault
from srn.statespace.codegen.questions import Observable
from srn.statespace.space import StateSpace

Steps = tuple[tuple[str, float | None], ...]

_INVERSES = {"add": "sub", "sub": "add", "mul": "div", "div": "mul", "neg": "neg"}
_ON_BALLS = balls.operations(lambda crossing: crossing.unmoved)
_FOR_DIFFERENCES = 4  # the two chances whose difference is that of an interval are found this much more accurately


class Interval(NamedTuple):
    """Bounds on the bare quantity, each with whether it is inclusive. A missing one is infinite and inclusive."""

    low: tuple[float, bool]
    high: tuple[float, bool]


def is_reversed(steps: Steps) -> bool:
    """Whether the steps turn larger values into smaller ones. A step that cannot be undone is a fault."""
    turns = 0
    for operation, constant in steps:
        if constant is not None and (not math.isfinite(constant) or (operation in ("mul", "div") and not constant)):
            raise Fault(f"a random quantity is scaled or shifted by {show(constant)}, which leaves nothing random.")
        turns += constant is None or (operation in ("mul", "div") and constant < 0)
    return turns % 2 == 1


def interval(query: q.Chance[Observable, float]) -> Interval:
    """The values of the bare quantity for which the scaled one lies within the bounds of the query."""
    reverses = is_reversed(query.of.steps)
    ends = []
    for x, inclusive in (query.low or (-math.inf, True), query.high or (math.inf, True)):
        for operation, constant in reversed(query.of.steps):
            x = -x if constant is None else OPERATIONS[_INVERSES[operation]](x, constant)
        ends.append((x, inclusive))
    return Interval(*(ends[::-1] if reverses else ends))


def scaled(value: Ball, steps: Steps, shifts: bool = True) -> Ball:
    """A value of the bare quantity as one of the scaled quantity. Without `shifts`, a distance between two."""
    for operation, constant in steps:
        if shifts or operation not in ("add", "sub"):
            value = ball(_ON_BALLS[operation](value, *([] if constant is None else [constant])))
    return value if shifts else ball(_ON_BALLS["abs"](value))


def require_share(share: float) -> None:
    if not 0 < share <= 1:
        advice = f" For {show(share)}%, write {show(share / 100)}." if 1 < share <= 100 else ""
        raise Fault(f"the share of a quantile lies above 0 and at most at 1, and this is {show(share)}.{advice}")


class DistributionSolver:
    """`expect` gives means on the same state space. Queries about the same quantity share its law."""

    def __init__(self, space: StateSpace, ctmc: Ctmc, expect: Expect, options: Options) -> None:
        self.laws = Laws(space, ctmc, expect, options)

    def answer(
        self, query: q.OfDistribution[Observable, float] | q.Sojourn[Observable], target: Target, times: set[float]
    ) -> Ball:
        """`times` are the other bounds that the same question will be asked with."""
        if isinstance(query, q.Sojourn):
            return self.laws.mean_sojourn(query, target)
        return answer_by_law(query, partial(self.laws.of, query.of.quantity, target), target, times)


def answer_by_law(
    query: q.OfDistribution[Observable, float], make_law: Callable[[], Law], target: Target, times: set[float]
) -> Ball:
    """The law of the bare quantity is made only once the numbers of the query have been checked."""
    match query:
        case q.Chance():
            ends, law = interval(query), make_law()
            law.expect(times)
            return _chance(law, ends, Accuracy(*target))
        case q.Quantile(of, share):
            require_share(share)
            reverses, law = is_reversed(of.steps), make_law()
            below, above = (1 - share, share) if reverses else (share, 1 - share)
            return scaled(_ball(quantile(law, below, above, Accuracy(target.relative), reverses)), of.steps)
        case q.Deviation(of):
            is_reversed(of.steps)
            return scaled(_ball(make_law().deviation(Accuracy(target.relative))), of.steps, shifts=False)
        case _:
            q.refuse(query, "the solver for distributions")


def _chance(law: Law, ends: Interval, accuracy: Accuracy) -> Ball:
    """One tail, or the difference of two. Of the two such differences, that of the smaller tails cancels less."""
    (low, with_low), (high, with_high) = ends
    if (high, with_high) == (math.inf, True):
        return _ball(law.chance(low, True, with_low, accuracy))
    if (low, with_low) == (-math.inf, True):
        return _ball(law.chance(high, False, with_high, accuracy))
    if low > high or (low == high and not (with_low and with_high)):
        return _ball(Number(0.0))
    accuracy = Accuracy(accuracy.relative / _FOR_DIFFERENCES, accuracy.absolute / _FOR_DIFFERENCES)
    from_low, up_to_high = law.chance(low, True, with_low, accuracy), law.chance(high, False, with_high, accuracy)
    if from_low.value < up_to_high.value:
        whole, beyond = from_low, law.chance(high, True, not with_high, accuracy)
    else:
        whole, beyond = up_to_high, law.chance(low, False, not with_low, accuracy)
    return ball(_ON_BALLS["max"](_ON_BALLS["sub"](_ball(whole), _ball(beyond)), 0.0))


def _ball(number: Number) -> Ball:
    return Ball(number.value, number.error, methods=frozenset(number.method.split("+")))
