"""The long run of a large chain in a cycle, through a Markov chain that spends the same times in the same states.

Let each state of a period turn into the next period at a rate h of its own: its chance at the end of the period over
the time spent in it. Integrating the forward equations over a period shows that those times then balance the flows of
this *equivalent chain*. So from a guess at h, its stationary vector gives the chances at the start of a cycle, and
stepping through that cycle gives a better h. What is slow, such as rare failures, is settled by the stationary method,
and what is fast by the step, so the number of rounds does not grow with stiffness. Anderson's method (1965) speeds them
up, on the logarithm of h.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from srn.markov import structure
from srn.markov.ctmc import Ctmc
from srn.markov.distributions.law import Number
from srn.markov.periodic.chain import Earnings, Period, PeriodicChain
from srn.markov.periodic.stepping import Effort, Spread, advance, reachable
from srn.markov.rates import Mask, RateMatrix
from srn.markov.steady.longrun import join_methods
from srn.markov.vectors import NEAR_UNDERFLOW, ROUNDING_LEVEL, Tolerance, Vector
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64

# These are empirical.
_BYTES_AN_ARC = 60.0
_MOST_ROUNDS, _STALLED = 200, 25  # it gives up after the second number of rounds with no better estimate
_DEPTH = 8  # earlier rounds that are combined
_JUDGED = 3  # rounds whose changes make the estimate of the error...
_SAFETY = 4  # ...times this, and over one less the rate at which they fall
_SLOWEST = 0.99  # the most that this rate is taken to be
_FOR_THE_SOLVES = 64  # each is this much more accurate than the result
_FURTHEST = 2.0  # that acceleration may move a logarithm


class Unrolled:
    """The states of all periods of a cycle in a row, those of the first period first. It may be one endless period.

    `reached` are the states that can be met from the `start`, and `recurrent` those of them that are met for ever.
    """

    def __init__(self, chain: PeriodicChain, periods: Sequence[Period], start: Mask) -> None:
        self.chain, self.periods = chain, periods
        blocks = [chain.rates[each.kind] for each in periods]
        machine.require_memory(_BYTES_AN_ARC * sum(each.arcs + each.size for each in blocks), "the cycle of periods")
        self._first = np.cumsum([0, *(each.size for each in blocks)])
        self.size = int(self._first[-1])
        self._sizes = np.diff(self._first)
        self.even = np.repeat([1 / each.length for each in periods], self._sizes)  # h for exponential periods
        rates = self.rates(self.even)
        self.reached = reachable(rates, self.padded(start))
        classes = structure.classes(rates.pattern)
        self.recurrent = classes.recurrent & self.reached
        self.ends = len(np.unique(classes.of_state[self.recurrent]))

    def padded(self, first: F64 | Mask) -> np.ndarray:
        return np.concatenate([first, np.zeros(self.size - len(first), first.dtype)])

    def part(self, number: int) -> slice:
        return slice(self._first[number], self._first[number + 1])

    def rates(self, hazards: F64) -> RateMatrix:
        if self.periods[0].duration is None:
            return self.chain.rates[self.periods[0].kind]
        arcs = []
        for number, period in enumerate(self.periods):
            within, change = self.chain.rates[period.kind], self.chain.changes[period.kind, period.following]
            here, there = self._first[number], self._first[(number + 1) % len(self.periods)]
            arcs.append((here + within.pattern.sources(), here + within.pattern.target, within.arc_rates()))
            arcs.append((here + change.source, there + change.target, hazards[here + change.source] * change.chance))
        return RateMatrix.from_arcs(self.size, *(np.concatenate(column) for column in zip(*arcs, strict=True)))

    def reward(self, earnings: Earnings, hazards: F64) -> F64:
        """What is earned at a change becomes a rate."""
        reward = np.concatenate([earnings.rates[each.kind] for each in self.periods])
        for number, period in enumerate(self.periods):
            if (impulse := earnings.on_change.get((period.kind, period.following))) is not None:
                reward[self.part(number)] += impulse * hazards[self.part(number)]
        return reward * self.reached


def solve(cycle: Unrolled, start: F64, earnings: Earnings, is_total: bool, relative: float) -> Number:
    """The mean rate of the reward in the long run or, if `is_total`, all that it earns in states that are left."""
    initial, last = cycle.padded(start), cycle.periods[-1]
    transient = cycle.reached & ~cycle.recurrent
    regions = [transient] if is_total else [cycle.recurrent, transient][: min(cycle.ends, 2)]
    own = max(relative / _FOR_THE_SOLVES, ROUNDING_LEVEL)
    logs = np.zeros(cycle.size)
    history: list[tuple[F64, F64]] = []
    values: list[float] = []
    residuals: list[float] = []
    best, best_round = Number(0.0, math.inf), 0
    for done in range(_MOST_ROUNDS):
        hazards = cycle.even * np.exp(logs)
        long_run, reward = (
            Ctmc(cycle.rates(hazards), initial, cycle.chain.method).long_run,
            cycle.reward(earnings, hazards),
        )
        better, weight, doubt, found = np.zeros(cycle.size), np.zeros(cycle.size), 0.0, []
        for region in regions:
            solver = long_run.occupation if region is transient else long_run
            found.append(solver.solve(Tolerance((reward * region, hazards * region), own)))
            flow = found[-1].values * hazards * region
            arriving = cycle.chain.changes[last.kind, last.following].of(flow[cycle.part(len(cycle.periods) - 1)])
            starts = (arriving + start if region is transient else arriving) * region[cycle.part(0)]
            doubt += _improve(cycle, starts, region, better, Effort(own, NEAR_UNDERFLOW), found[-1], reward)
            earning = found[-1].values * reward * region
            weight += flow / (flow.sum() or 1.0) + earning / (earning.sum() or 1.0)
        value, error = found[0].weigh(reward)
        values.append(value)
        residuals.append(float(weight @ np.abs(better - logs)))
        error += value * _SAFETY * doubt
        left = _error_left(values, residuals, (error / value if value else 0.0) + ROUNDING_LEVEL)
        if error + left <= best.error:
            best, best_round = Number(value, error + left, join_methods("periodic", *(v.method for v in found))), done
        if best.error <= relative * best.value or (done - best_round > _STALLED):
            break
        progress.report(f"Seeking the periodic solution: round {done + 1}")
        history = [*history[-_DEPTH:], (better, better - logs)]
        logs = _accelerated(history, np.sqrt(weight))
    return best


def _improve(
    cycle: Unrolled, starts: F64, region: Mask, logs: F64, effort: Effort, times: Vector, reward: F64
) -> float:
    """Step through a cycle, and write the new logarithms of h in the region. Returns the relative error of the step.

    Mass that a step loses could have earned at the highest rate, or have left the region, in every cycle.
    """
    if not (mass := float(starts.sum())):
        return 0.0
    chain, spread = cycle.chain, Spread(starts / mass, region[cycle.part(0)])
    for number, period in enumerate(cycle.periods):
        spent, end = (advance(chain, period.kind, spread, period.length, each, effort) for each in (True, False))
        known = region[cycle.part(number)] & (spent.values > NEAR_UNDERFLOW * period.length)
        ratios = end.values[known] * period.length / spent.values[known]
        logs[cycle.part(number)][known] = np.log(np.maximum(ratios, _RAREST))
        spread = end.changed(chain.changes[period.kind, period.following])
    earned = float(times.values @ (reward * region))
    rarity = float(reward.max() * (times.values @ region)) / earned if earned else 1.0
    return spread.relative + spread.lost * max(rarity, mass, 1.0)


_RAREST = 1e-200  # the least h, over that of an exponential period, so that no arc is lost and no product underflows


def _error_left(values: Sequence[float], residuals: Sequence[float], noise: float) -> float:
    """The rest of a geometric series that starts with the latest changes of the result and of h."""
    if len(values) <= _JUDGED:
        return math.inf
    latest, earlier = max(residuals[-2:]), max(residuals[-_JUDGED - 2 : -_JUDGED])
    change = max(abs(each - values[-1]) for each in values[-_JUDGED:]) + latest * values[-1]
    rate = 0.5 if latest <= noise else min((latest / (earlier or latest)) ** (1 / _JUDGED), _SLOWEST)
    return _SAFETY * change / (1 - rate)


def _accelerated(history: Sequence[tuple[F64, F64]], weight: F64) -> F64:
    """The combination of the last results whose residual is least."""
    results, residuals = (np.array(column) for column in zip(*history, strict=True))
    if len(history) == 1:
        return np.array(results[0])
    shares = np.linalg.lstsq(((residuals[:-1] - residuals[-1]) * weight).T, -residuals[-1] * weight, rcond=1e-10)[0]
    return np.array(results[-1] + np.clip(shares @ (results[:-1] - results[-1]), -_FURTHEST, _FURTHEST))
