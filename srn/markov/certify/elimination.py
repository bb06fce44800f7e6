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

from srn.markov.certify.bounds import ANYTHING, Bounds, NoProof, Reward, down, up
from srn.markov.certify.ratio import Ratio
from srn.markov.rates import RateMatrix
from srn.runtime import progress

CONTEXT = decimal.Context(95, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])
ZERO, MARGIN = Decimal(0), Decimal("1e-20")  # a relative error far above all that rounding adds up to
MOST_WORK = 3e7  # multiplications, some seconds
GAIN, LOSS, DOUBT = REWARD = (-1, -2, -3)
_DIVISOR = (-4, -5, -6)

Row = dict[int, Decimal]  # the rate to each state, and under negative keys the parts of rewards


def rows_of(rates: RateMatrix, *rewards: Reward) -> list[Row]:
    start, target, label, values = (array.tolist() for array in rates.arrays)
    exact, rows = list(map(Decimal, values)), [Row() for _ in range(rates.size)]
    for state, row in enumerate(rows):
        for arc in range(start[state], start[state + 1]):
            row[target[arc]] = row.get(target[arc], ZERO) + exact[label[arc]]
    for keys, reward in zip((REWARD, _DIVISOR), rewards, strict=False):
        for key, part in zip(keys, (reward.value, -reward.value, reward.doubt), strict=True):
            for state in (part > 0).nonzero()[0].tolist():
                rows[state][key] = Decimal(part[state])
    return rows


def remove(rows: list[Row], states: Iterable[int]) -> None:
    """Whatever led to one of the states now leads on from it, and earns what would have been earned there."""
    sources, work = [set[int]() for _ in rows], 0
    for state, row in enumerate(rows):
        for target in row:
            if target >= 0:
                sources[target].add(state)
    for count, state in enumerate(states):
        row, rows[state] = rows[state], {}
        targets = [target for target in row if target >= 0]
        pivot = sum(row[target] for target in targets)
        if (work := work + len(row) * len(sources[state])) > 2 * MOST_WORK:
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
        if count % 256 == 255:
            progress.report(f"Certifying by elimination: {count / len(rows):.0%}")


def ends(gain: Decimal, loss: Decimal, doubt: Decimal) -> tuple[Decimal, Decimal]:
    doubt += MARGIN * (gain + loss + doubt)
    return gain - loss - doubt, gain - loss + doubt


def enclose(ratio: Ratio, order: list[int]) -> Bounds:
    """When one state is left, its two rewards are those of a whole cycle."""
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
