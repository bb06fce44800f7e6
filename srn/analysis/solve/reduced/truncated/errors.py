"""What the cut firings can do to the answer of each kind of query.

Run the whole net and the truncated one side by side. They agree until a firing is cut, so over a finite time no chance
differs by more than the mean number of cuts (Munsky and Khammash, 2006). After a cut they can be made to agree again
once both have come home. So in the long run they differ for a share of the time that is at most the rate of the cuts
times twice the time to come home. Either bound on a chance is called the *gap*.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.analysis.solve.balls import Ball
from srn.analysis.solve.distributions import scaled
from srn.language import queries as q
from srn.statespace.codegen.questions import BoundQuery, Observable, parts_of

# A token that is followed arrives at times of its own, and may meet a cut during its stay. This empirical factor on the
# gap covers that, beside the comparison of two kept sets.
_FOR_A_TOKEN = 10.0


class Exposure(NamedTuple):
    """What is known of the net beyond the kept set. Either of the last two may be infinite."""

    gap: float
    width: float  # of the range of the query's reward there, with 0 in it
    duration: float  # for which a total goes on differing after a cut


def reward_of(query: BoundQuery) -> Observable | None:
    """The reward whose size matters to the error, if any does. It does not to a chance, or to a quantile."""
    if isinstance(query, q.Chance | q.Quantile):
        return None
    for part in parts_of(query):
        match part:
            case q.Mean(reward) | q.Throughput(reward) | q.Total(reward) | q.VarianceRate(reward) | q.Snapshot(reward):
                assert isinstance(reward, Observable)
                return reward
    return None


def needs_duration(query: BoundQuery) -> bool:
    """Whether it is about an amount that builds up, and so goes on differing after a cut."""
    builds_up = any(isinstance(part, q.Total | q.TimeTo | q.TimeToAbsorption) for part in parts_of(query))
    return builds_up and not isinstance(query, q.Chance | q.Quantile)


def follows_a_token(query: BoundQuery) -> bool:
    return any(isinstance(part, q.Sojourn) for part in parts_of(query))


def needs_comparison(query: BoundQuery) -> bool:
    """Whether the gap does not bound its error, so that its change from one kept set to the next must count too."""
    return any(isinstance(part, q.Quantile | q.Deviation | q.VarianceRate | q.Sojourn) for part in parts_of(query))


def error_of(query: BoundQuery, found: Ball, beyond: Exposure) -> float:
    """How far the truth may lie from what was found on the kept markings. It is in proportion to the gap."""
    gap, size = beyond.gap, abs(found.value)
    if not gap:
        return 0.0
    if follows_a_token(query):
        gap *= _FOR_A_TOKEN
    amount = beyond.width and beyond.width * beyond.duration
    match query:
        case q.Probability() | q.Reach() | q.Chance():
            return gap
        case q.Mean() | q.Throughput():
            return gap * beyond.width
        case q.Windowed(of):
            return error_of(of, found, beyond)
        case q.Total(until=until):
            return gap * (amount + (0.0 if until < math.inf else size + found.cancellation))
        case q.TimeTo() | q.TimeToAbsorption():
            return gap * (beyond.duration + size)
        case q.Sojourn():
            return gap * size
        case q.Quantile(share=share):
            tail = min(share, 1 - share)
            return gap / tail * (size or 1.0) if tail else math.inf
        case q.VarianceRate():
            return gap * (beyond.width * amount + size)
        case q.Deviation(of):  # the variance moves by the gap times the square of a range, and its root by less
            extent = scaled(Ball(amount), of.steps, shifts=False).value if amount < math.inf else amount
            change = 2 * gap * (extent + size) ** 2
            return min(math.sqrt(change), change / size if size else math.inf)
        case _:
            q.refuse(query, "truncation")


def ceiling(query: BoundQuery, found: Ball) -> float:
    """The largest error that there can be."""
    asked = query.of if isinstance(query, q.Windowed) else query
    is_chance = isinstance(asked, q.Probability | q.Reach | q.Chance)
    return max(found.value, 1 - found.value) if is_chance else math.inf
