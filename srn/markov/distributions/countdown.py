"""A sum of whole amounts as the number of steps until a discrete chain ends, which is discrete phase-type."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from srn.markov.distributions.final_total import effect
from srn.markov.distributions.law import SAME, Number
from srn.markov.transient.squaring import NAME as SQUARING
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I64

STEPPING = "recursion"
ENDED, ENDLESS, LOST = range(-3, 0)  # the last entries of a vector: the sum is complete, infinite, or not followed

# These are empirical. Work is counted in the multiplications of a product of a matrix and a vector.
MOST_SQUARED = 1500  # entries, at which a squaring takes a tenth of a second and 18 MB
_SQUARING_DISCOUNT = 20  # a product of two matrices is this much cheaper for each multiplication
_WORK_A_STEP = 1e4  # the overhead
_ROUNDINGS_A_SQUARING = 4
_LARGEST_DENOMINATOR = 10**7  # of the ratio of two amounts that is taken for a fraction
_FINEST = 2**52  # a ratio of at least 1 is a whole multiple of 1 over this
_OFFERED = 3  # atoms at a time


class Lattice:
    """Writes positive amounts as `whole` multiples of one `unit`, which is as large as can be."""

    def __init__(self, amounts: F64) -> None:
        least = float(amounts.min())
        exact = [Fraction(amount / least) for amount in amounts.tolist()]
        ratios, parts = [], 1
        for ratio in exact:
            near = ratio.limit_denominator(_LARGEST_DENOMINATOR)
            ratios.append(near if abs(near - ratio) <= SAME / 16 * ratio else ratio)
            if (parts := math.lcm(parts, ratios[-1].denominator)) > _FINEST:
                ratios, parts = exact, _FINEST
                break
        self.unit = Fraction(repr(least)) / parts
        self.whole = [int(ratio * parts) for ratio in ratios]

    def split(self, x: float, equal_is_below: bool) -> tuple[int, float]:
        """The largest multiple that counts as below x, and the part of a unit that is left."""
        units = Fraction(x) / self.unit
        if abs(units - round(units)) > Fraction(SAME) * units:
            return math.floor(units), float(units % 1)
        if self.unit * _FINEST < x * _LARGEST_DENOMINATOR:  # so fine that many multiples are x but for rounding
            slack = math.floor(Fraction(SAME) * units)
            return (round(units) + slack, 0.0) if equal_is_below else (round(units) - slack - 1, 1.0)
        return (round(units), 0.0) if equal_is_below else (round(units) - 1, 1.0)

    def some_between(self, low: float, high: float) -> F64:
        """The multiples in a range or, if they are many, a few at even distances, since a search only halves it."""
        first, last = max(math.floor(Fraction(low) / self.unit), 0), math.ceil(Fraction(high) / self.unit)
        counts = {first + 1, last - 1, *(first + (last - first) * k // (_OFFERED + 1) for k in range(_OFFERED + 2))}
        values = np.unique([float(count * self.unit) for count in counts if count >= 0])
        return values[(low <= values) & (values <= high)]


class Countdown:
    """Each step counts one unit. Entry `heads[j] + k - 1` holds the paths that go on from j after k more steps.

    Row j of `rows` says where they are then, and is for the caller to fill. `rounding` is the error of its entries.
    """

    def __init__(self, depths: I64, rounding: float) -> None:
        self.heads = np.cumsum(depths) - depths
        self.size = int(depths.sum()) - ENDED
        machine.require_memory(8.0 * len(depths) * self.size, "the distribution of a total")
        self.rows = np.zeros((len(depths), self.size))
        self._rounding = rounding
        self._powers: list[F64] = []

    def tails(self, start: F64, steps: int) -> tuple[Number, Number, float]:
        """The chances that the sum is at most `steps` and that it is more, and the mass that is `LOST` to both."""
        by_squaring, by_steps = _works(self.size, len(self.rows), steps, len(self._powers))
        if by_squaring < by_steps:
            final, method, drift = self._by_squaring(start, steps), SQUARING, 0.0
            rounding = self._rounding + _ROUNDINGS_A_SQUARING * ROUNDOFF * steps.bit_length()
        else:
            final, method, drift = self._by_steps(start, steps), STEPPING, 2 * ROUNDOFF * steps
            rounding = self._rounding
        final = final / final.sum()
        below, above, lost = float(final[ENDED]), float(final[:ENDED].sum() + final[ENDLESS]), float(final[LOST])
        errors = [effect(rounding, len(self.rows), each) + drift * each for each in (below, above)]
        return Number(below, errors[0], method), Number(above, errors[1] + NEGLIGIBLE, method), lost

    def _step(self, now: F64) -> F64:
        """For one vector, or for each row of a matrix."""
        waiting = now[..., :ENDED].copy()
        waiting[..., self.heads] = 0.0
        after: F64 = now[..., self.heads] @ self.rows
        after[..., : ENDED - 1] += waiting[..., 1:]
        after[..., ENDED:] += now[..., ENDED:]
        return after

    def _by_steps(self, now: F64, steps: int) -> F64:
        for step in range(steps):
            now = self._step(now)
            if not step % 1024:
                progress.report(f"Adding up rewards: {step / steps:.0%}")
        return now

    def _by_squaring(self, now: F64, steps: int) -> F64:
        """Nothing is subtracted, and the rows are scaled to sum to 1, or their rounding errors would double."""
        for bit in range(steps.bit_length()):
            if bit == len(self._powers):
                machine.require_memory(16.0 * self.size**2, "the distribution of a total")
                power = self._powers[-1] @ self._powers[-1] if bit else self._step(np.eye(self.size))
                self._powers.append(power / power.sum(axis=1, keepdims=True))
                progress.report(f"Squaring the matrix: {bit / steps.bit_length():.0%}")
            if steps >> bit & 1:
                now = now @ self._powers[bit]
            if not self._powers[bit][:, :ENDED].any():  # every path has ended
                return now @ self._powers[bit]
        return now


def work(size: int, rows: int, steps: int) -> float:
    """The cost of `tails`."""
    return min(_works(size, rows, steps, 0))


def _works(size: int, rows: int, steps: int, powers: int) -> tuple[float, float]:
    """By squaring, if so many powers are known, and by steps."""
    by_steps = min(steps, 10**300) * (_WORK_A_STEP + float(size) * rows)
    if size > MOST_SQUARED:
        return math.inf, by_steps
    bits = steps.bit_length()
    return bits * (_WORK_A_STEP + size**2) + max(bits - powers, 0) * size**3 / _SQUARING_DISCOUNT, by_steps
