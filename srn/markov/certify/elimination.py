"""Removal of states without subtraction, in decimal numbers of 95 digits whose exponents do not run out.

Removing a state exactly changes no measure. Rounding changes each remaining entry by at most n + 3 units of 1e-94. By
the matrix-forest theorem every result is a quotient of polynomials of degree at most n + 1 in the entries, with no
negative coefficient (O'Cinneide, 1993). So n removals, in any order, change it by less than 3 (n + 3)³ units: below
1e-65 for any n that an index can hold.
"""

from __future__ import annotations

import decimal
from collections.abc import Iterable
from decimal import Decimal

from srn.markov.certify.bounds import ANYTHING, Bounds, NoProof, RewardBounds, down, up
from srn.markov.certify.ratio import Ratio
from srn.markov.rates import RateMatrix
from srn.runtime import progress

CONTEXT = decimal.Context(95, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])
ZERO = Decimal(0)
MARGIN = Decimal("1e-20")  # a relative error far above all that rounding adds up to, and below that of a double
MOST_WORK = 3e7  # multiplications. Empirical: they take some seconds.
_REPORT_EVERY = 256  # states

# A reward is kept in three parts that are never negative: what is gained, what is lost, and the error bound.
GAIN, LOSS, ERROR = REWARD = (-1, -2, -3)
_DIVISOR = (-4, -5, -6)

Row = dict[int, Decimal]  # the rate to each state, and under negative keys the parts of rewards


def rows_of(rates: RateMatrix, *rewards: RewardBounds) -> list[Row]:
    """A row for each state, with the parts of one reward or, for a ratio, of two. Doubles convert exactly."""
    start, target, label, values = (array.tolist() for array in rates.arrays)
    exact = list(map(Decimal, values))
    rows = [Row() for _ in range(rates.size)]
    for state, row in enumerate(rows):
        for arc in range(start[state], start[state + 1]):
            row[target[arc]] = row.get(target[arc], ZERO) + exact[label[arc]]
    for keys, reward in zip((REWARD, _DIVISOR), rewards, strict=False):
        for key, part in zip(keys, (reward.value, -reward.value, reward.error_bound), strict=True):
            for state in (part > 0).nonzero()[0].tolist():
                rows[state][key] = Decimal(part[state])
    return rows


def remove(rows: list[Row], states: Iterable[int]) -> None:
    """Removes the states in the order given, and leaves their rows empty.

    Whatever led to a state leads on from it, and earns what would have been earned there. As in the algorithm of
    Grassmann, Taksar and Heyman (1985), loops are dropped and the pivot is the sum of the rates that remain.
    """
    sources = _sources(rows)
    work = 0
    for count, state in enumerate(states):
        row, rows[state] = rows[state], {}
        targets = [target for target in row if target >= 0]
        pivot = sum(row[target] for target in targets)
        work += len(row) * len(sources[state])
        if work > 2 * MOST_WORK:
            raise NoProof("its markings are too many to eliminate in high precision")
        for source in sources[state]:
            into = rows[source]
            share = into.pop(state) / pivot
            for key, amount in row.items():
                into[key] = into.get(key, ZERO) + share * amount
            into.pop(source, None)
        for target in targets:
            sources[target] |= sources[state]
            sources[target] -= {state, target}
        sources[state] = set()
        if (count + 1) % _REPORT_EVERY == 0:
            progress.report(f"Certifying by elimination: {count / len(rows):.0%}")


def _sources(rows: list[Row]) -> list[set[int]]:
    """For each state, those with an arc to it."""
    sources = [set[int]() for _ in rows]
    for state, row in enumerate(rows):
        for target in row:
            if target >= 0:
                sources[target].add(state)
    return sources


def ends(gain: Decimal, loss: Decimal, error_bound: Decimal) -> tuple[Decimal, Decimal]:
    """The least and the most that a reward with these parts can be, rounding included."""
    error_bound += MARGIN * (gain + loss + error_bound)
    return gain - loss - error_bound, gain - loss + error_bound


def enclose(ratio: Ratio, order: list[int]) -> Bounds:
    """Bounds on the ratio, by removing all states but the last in `order`, which is checked and not trusted.

    The two rewards of the last state are then those of a whole cycle from it, but for a common factor. By the
    renewal-reward theorem their quotient is the ratio.
    """
    if sorted(order) != list(range(ratio.rates.size)):
        return ANYTHING
    with decimal.localcontext(CONTEXT):
        rows = rows_of(*ratio)
        remove(rows, order[:-1])
        a, b = (ends(*(rows[order[-1]].get(key, ZERO) for key in keys)) for keys in (REWARD, _DIVISOR))
        if not b[0] > 0:
            return ANYTHING
        corners = [x / y for x in a for y in b]
        return Bounds(down(min(corners)), up(max(corners)))
