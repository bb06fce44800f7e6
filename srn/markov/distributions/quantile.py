"""A quantile of any law, enclosed between two points at which its chances decide on which side the quantile lies.

The error is the width of that enclosure. So it rests on nothing but the errors of two chances: no slope is trusted.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.markov.distributions.law import Accuracy, Law, Number
from srn.markov.steady.longrun import join_methods
from srn.markov.vectors import NEGLIGIBLE
from srn.runtime import progress

# These are empirical.
_FOR_CHANCES = 16  # chances are found this much more accurately than the quantile, since the law may be flat there
_FIRST_FACTOR = 2.0  # of the steps that look for a bracket. It is squared at every other step.
_MOST_STEPS = 200  # far more than bisection needs for all the digits of a double
_WIDENING = 4.0  # of an enclosure whose end is too near for the chances to decide
_SHARPER = 64  # where chances allow, the enclosure is this much narrower than asked: derivatives divide by small steps
_LARGEST = 1e300


class _Trial(NamedTuple):
    """`gap` rises with x, and is 0 where the share is reached. `side` is its sign, or 0 if its `error` hides that."""

    x: float
    gap: float
    error: float
    side: int


def quantile(law: Law, below: float, above: float, accuracy: Accuracy, strict: bool = False) -> Number:
    """The least x with P(X ≤ x) ≥ `below`, or if `strict` with P(X ≤ x) > `below`. `above` is 1 - `below`."""
    return _Search(law, below, above, accuracy, strict).run()


class _Search:
    def __init__(self, law: Law, below: float, above: float, accuracy: Accuracy, strict: bool) -> None:
        self._law, self._accuracy, self._strict = law, accuracy, strict
        self._from_above = above < below  # the smaller tail is the one that keeps its digits
        self._share = min(below, above)
        self._low, self._high = law.least, law.most  # the quantile is known to lie between these
        self._methods: set[str] = set()
        self._trials = 0
        self._blur = 0.0  # how far from the quantile the errors of the chances are expected to hide it

    def run(self) -> Number:
        x = self._locate()
        if math.isinf(x):
            error = 0.0 if self._low == self._high else math.inf
        else:
            x = min(max(x, self._low), self._high)
            for direction in (-1, 1):
                self._enclose(x, direction)
            error = max(x - self._low, self._high - x)
        return Number(x, error, join_methods(*self._methods))

    def _try(self, x: float, inclusive: bool = True) -> _Trial:
        """Hold P(X ≤ x), or P(X < x), against the share, and narrow the enclosure if that decides."""
        self._trials += 1
        progress.report(f"Searching for a quantile: trial {self._trials}")
        relative = self._accuracy.relative / _FOR_CHANCES
        accuracy = Accuracy(relative, relative * self._share)  # a chance far below the share needs no digits
        found = self._law.chance(x, self._from_above, inclusive != self._from_above, accuracy)
        self._methods.add(found.method)
        sign = -1 if self._from_above else 1
        excess = sign * (found.value - self._share)
        gap = sign * math.log(max(found.value, NEGLIGIBLE) / max(self._share, NEGLIGIBLE))
        side = 0
        if abs(excess) > found.error or not found.error:
            side = 1 if excess > 0 or (excess == 0 and not self._strict) else -1
        elif not self._share and found.value:  # a law gives an exact 0 where there is no chance at all
            side = sign
        if side > 0:
            self._high = min(self._high, x)
        elif side < 0:
            self._low = max(self._low, x)
        return _Trial(x, gap, found.error / max(found.value, NEGLIGIBLE), side)

    def _locate(self) -> float:
        """The best guess at the quantile."""
        law = self._law
        if law.is_tight and not self._share:
            self._low = self._high = law.most if self._from_above else law.least
            return self._low
        if math.isfinite(law.least) and self._try(law.least).side >= 0:
            self._blur = self._allowed(law.typical()) if self._high > law.least else 0.0
            return law.least
        if law.least == -math.inf and self._try(-math.inf).side > 0:
            return -math.inf
        wants_all = self._from_above and not self._share
        if law.most == math.inf and (wants_all or self._try(math.inf, False).side < 0):
            self._low = math.inf
            return math.inf
        if math.isfinite(law.most) and self._try(law.most, inclusive=False).side < 0:
            return law.most  # an atom, which the steps towards it would only come near
        bracket = self._bracket()
        if bracket is None:
            return math.inf
        short, reached = bracket
        while len(atoms := [x for x in law.atoms(short.x, reached.x).tolist() if x > short.x]):
            atom: float = atoms[len(atoms) // 2]
            at = self._try(atom)
            if at.side < 0:
                short = at
            elif at.side > 0 and (before := self._try(atom, inclusive=False)).side > 0:
                reached = before._replace(x=math.nextafter(atom, -math.inf))
            else:  # the distribution jumps over the share here, or as far as the errors can tell
                return atom
        return self._close_in(short, reached)

    def _bracket(self) -> tuple[_Trial, _Trial] | None:
        """A point at which the share is not reached and one at which it is, by steps that grow ever faster."""
        law, factor = self._law, _FIRST_FACTOR
        last = self._try(law.typical())
        falls = _is_reached(last)
        edge, behind = (law.least, law.most) if falls else (law.most, law.least)
        for step in range(_MOST_STEPS):
            if math.isfinite(edge):
                x = edge + (last.x - edge) / factor
            else:
                x = last.x + math.copysign((factor - 1) * (abs(last.x) or 1.0), edge)
            if 0 < (factor - 1) * abs(last.x - behind) < abs(x - last.x):  # a law may keep close to one end
                x = behind + (last.x - behind) * factor
            if abs(x) > _LARGEST:
                break
            trial = self._try(x)
            if _is_reached(trial) != falls or x == edge:
                return (trial, last) if falls else (last, trial)
            last, factor = trial, min(factor * factor if step % 2 else factor, _LARGEST)
        return None

    def _close_in(self, short: _Trial, reached: _Trial) -> float:
        """Secants on the logarithm of the tail, through the last two trials, with bisection as a safeguard (Dekker)."""
        older, newer, widths = short, reached, [math.inf] * 3
        for _ in range(_MOST_STEPS):
            widths.append(reached.x - short.x)
            x = math.nan
            if older.gap != newer.gap:
                run = (newer.x - older.x) / (newer.gap - older.gap)  # of x, for each unit of the gap
                x, self._blur = newer.x - newer.gap * run, 2 * newer.error * abs(run)
            if newer.side == 0 or widths[-1] <= self._allowed(newer.x):
                return x if short.x <= x <= reached.x else newer.x
            if short.x <= x <= reached.x and abs(x - newer.x) <= self._allowed(x):
                return x
            if not short.x < x < reached.x or widths[-1] > widths[-4] / 2:
                is_wide = 0 < _WIDENING * short.x < reached.x
                x = math.sqrt(short.x) * math.sqrt(reached.x) if is_wide else short.x + widths[-1] / 2
            older, newer = newer, self._try(x)
            short, reached = (short, newer) if _is_reached(newer) else (newer, reached)
        return newer.x

    def _allowed(self, x: float) -> float:
        """Half of the error that is asked for."""
        return max(self._accuracy.relative * abs(x), self._accuracy.absolute, NEGLIGIBLE) / 2

    def _enclose(self, x: float, direction: int) -> None:
        """Look on one side of x, further and further away, until the chances decide."""
        distance = max(self._allowed(x) / _SHARPER, min(self._blur, abs(x) or math.inf))
        for _ in range(_MOST_STEPS):
            if (self._high - x if direction > 0 else x - self._low) <= 2 * distance:
                return
            self._try(x + direction * distance)
            distance *= _WIDENING


def _is_reached(trial: _Trial) -> bool:
    return trial.side > 0 or (trial.side == 0 and trial.gap >= 0)
