"""Finds the most tokens that the structure allows in each place.

If a sum of places with positive weights never passes some total, no place in it holds more than the total over its
weight. Three kinds of sum are tried: the invariants, sums that no firing raises (the test for structural boundedness;
see Murata, 1989), and sums that rise only while a guard keeps them low.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from srn.analysis.structure.incidence import Column, Effect, Weights
from srn.analysis.structure.linear import ONE, Form, combined
from srn.statespace.unfold.terms import Ref, is_place

# All of these are empirical. They trade bounds that are missed or loose against time; none can make a bound wrong.
MAX_STEPS = 2_000_000  # for the sums that guards limit
_MAX_ROUNDS = 10  # over those sums
_TERMS_A_LIMIT = 2  # that are tried for cancelling
_MAX_ENTRIES = 300_000  # of all the linear programs together
_MAX_ENTRIES_OF_ONE = _MAX_ENTRIES // 4
_ENTRIES_A_PROGRAM = 1000  # what one costs, however small it is
_MAX_ITERATIONS = 20_000
_MAX_DENOMINATOR = 10**6  # of the fraction that a weight is taken for


class Bounds:
    """`most` has the places for which a bound was found."""

    def __init__(self, initial: Mapping[str, int], effects: Sequence[Effect], invariants: Sequence[Weights]) -> None:
        self._initial = initial
        self._effects = effects
        self._steps = 0
        self.most: dict[str, int] = {}
        self._touching: dict[str, list[int]] = defaultdict(list)  # the numbers of the effects on each place
        for number, effect in enumerate(effects):
            for place in effect.touched:
                self._touching[place].append(number)
        for weights in invariants:
            self._limit(weights, self._at_start(weights))
        if unbounded := [place for place in initial if place not in self.most and self._touching[place]]:
            columns = [column for effect in effects for column in effect.columns()]
            for weights in _never_growing(initial, columns, unbounded):
                self._limit(weights, self._at_start(weights))
        self._use_guards()

    def starves(self, effect: Effect) -> bool:
        """Whether the transition needs what the bounds rule out."""
        return any(self._ceiling(combined([(-1, limit)]), effect) < 0 for limit in effect.limits)

    def _at_start(self, weights: Weights) -> int:
        return sum(weight * self._initial[place] for place, weight in weights.items())

    def _limit(self, weights: Weights, total: int) -> bool:
        """Note that the sum is at most this total, and say whether that lowers a bound."""
        lower = {p: total // w for p, w in weights.items() if total // w < self.most.get(p, math.inf)}
        self.most |= lower
        return bool(lower)

    def _use_guards(self) -> None:
        """Try each place, and each sum that a guard limits. One bound may lead to another, so repeat."""
        limited = dict.fromkeys(
            tuple((term.label, times) for term, times in limit.items() if times > 0 and is_place(term))
            for effect in self._effects
            for limit in effect.limits
        )
        sums = [*({place: 1} for place in self._initial), *(dict(each) for each in limited if len(each) > 1)]
        for _ in range(_MAX_ROUNDS):
            totals = ((weights, self._highest(weights)) for weights in sums if self._steps < MAX_STEPS)
            if not sum(self._limit(weights, int(total)) for weights, total in totals if total < math.inf):
                return

    def _highest(self, weights: Weights) -> float:
        """The sum is at its highest at the start, or just after a firing that raises it."""
        highest: float = self._at_start(weights)
        before: Form = {Ref("place", place): weight for place, weight in weights.items()}
        for number in sorted({number for place in weights for number in self._touching[place]}):
            effect = self._effects[number]
            gain = self._gain(weights, effect)
            if gain is None:
                return math.inf
            if self._within_limits(gain, effect) > 0:
                highest = max(highest, self._within_limits(combined([(1, before), (1, gain)]), effect))
            if highest == math.inf:
                break
        return highest

    def _gain(self, weights: Weights, effect: Effect) -> Form | None:
        """At least what a firing adds to the sum, whichever places the marking picks; None if that is not known."""
        parts = []
        for choice in ([effect.gains], *effect.choices):
            self._steps += len(choice) * len(weights)
            forms = [combined((w, gains[p]) for p, w in weights.items() if p in gains) for gains in choice]
            terms = {term for form in forms for term in form}
            if len(forms) > 1 and not all(map(effect.is_count, terms)):
                return None
            parts.append((1, {term: max(form.get(term, 0) for form in forms) for term in terms}))
        return combined(parts)

    def _within_limits(self, form: Form, effect: Effect) -> float:
        """The most that the form can be when the transition fires. Taking away a limit can only raise it."""
        best = self._ceiling(form, effect)
        self._steps += len(effect.limits)
        if best <= 0:
            return best
        for limit in effect.limits:
            shared = [term for term, times in limit.items() if term != ONE and times * form.get(term, 0) > 0]
            for term in shared[:_TERMS_A_LIMIT]:
                scale = abs(limit[term])
                top = self._ceiling(combined([(scale, form), (-abs(form[term]), limit)]), effect)
                best = min(best, top // scale if top < math.inf else top)
        return best

    def _ceiling(self, form: Form, effect: Effect) -> float:
        """The most that the form can be, with each place between 0 and its bound."""
        self._steps += 2 * len(form)
        total = 0
        for term, times in form.items():
            if term == ONE:
                total += times
            elif times > 0 and is_place(term) and term.label in self.most:
                total += times * self.most[term.label]
            elif times > 0 or not effect.is_count(term):
                return math.inf
        return total


def _never_growing(initial: Mapping[str, int], columns: Sequence[Column], places: Sequence[str]) -> Iterator[Weights]:
    """Weighted sums that no firing raises: one that covers all it can, then the best for each of these places.

    Linear programming in doubles proposes them, and whole numbers check them.
    """
    import scipy.optimize
    import scipy.sparse

    rows = [column.gains for column in columns]
    rows += [{place: -gain for place, gain in gains.items()} for gains, is_forward in columns if not is_forward]
    size = len(initial)
    number = {place: k for k, place in enumerate(initial)}
    entries = [(float(gain), k, number[place]) for k, row in enumerate(rows) for place, gain in row.items()]
    if not entries or len(entries) + size > _MAX_ENTRIES_OF_ONE:
        return
    gains, *where = zip(*entries, strict=True)
    matrix = scipy.sparse.csr_array((gains, where), shape=(len(rows), size))

    def solve(costs: object, constraints: object, ranges: object) -> Weights:
        found = scipy.optimize.linprog(
            costs, constraints, np.zeros(len(rows)), bounds=ranges, options={"maxiter": _MAX_ITERATIONS}
        )
        if not found.success:
            return {}
        weights = _whole(dict(zip(initial, found.x.reshape(-1, size).sum(axis=0), strict=True)))
        holds = all(sum(gain * weights.get(place, 0) for place, gain in row.items()) <= 0 for row in rows)
        return weights if holds else {}

    # Each weight is a part up to 1, which is rewarded, and a rest.
    ranges = [(0, 1)] * size + [(0, None)] * size
    cover = solve([-1] * size + [0] * size, scipy.sparse.hstack([matrix] * 2), ranges)
    yield cover
    # The best sum for a place gives it a weight of at least 1, and is as small as can be at the start.
    affordable = _MAX_ENTRIES // (len(entries) + size + _ENTRIES_A_PROGRAM)
    for place in [place for place in places if place in cover][:affordable]:
        yield solve(list(initial.values()), matrix, [(int(other == place), None) for other in initial])


def _whole(weights: Mapping[str, float]) -> Weights:
    """Whole weights in nearly the same proportions."""
    fractions = {place: Fraction(w).limit_denominator(_MAX_DENOMINATOR) for place, w in weights.items() if w > 0}
    scale = math.lcm(*(fraction.denominator for fraction in fractions.values()))
    return {place: int(fraction * scale) for place, fraction in fractions.items() if fraction}
