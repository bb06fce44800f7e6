"""A measure of a regenerative process as a function of time, with an error from two solutions of unlike fineness."""

from __future__ import annotations

import math
from collections.abc import Iterator

from srn.errors import LimitError
from srn.markov.distributions.law import Accuracy, Number
from srn.markov.rates import Mask
from srn.markov.regenerative.transient.equation import Earnings, Equation
from srn.markov.regenerative.transient.kernel import Fineness, OutOfWork
from srn.markov.regenerative.transient.marching import March
from srn.markov.regenerative.transient.ticking import Ticking, is_ticking

NAME = "renewal"

# These are empirical, and decide the error.
_LEVELS = ((8, 1e-5), (10, 1e-7), (12, 1e-10), (14, 4e-12), (17, 5e-13))  # the order and the tolerance
_AHEAD = 4  # the coarser solution has a tolerance so much below the error that is asked for
_MARGIN = 4  # on the difference between the two
_FIRST_FLOOR, _LAST_FLOOR = 1e-4, 1e-290
_BELOW = 1e-2  # a new floor lies this far below the value that called for it
_LEAP = 1e-20  # and at most this far below the old one, or as far as that is below 1

# These are empirical too. Seconds are guessed from the size of the work, and never measured.
_MOST_SECONDS = 40.0  # for one solution
_REMOTE, _REMOTE_SECONDS = 1e-80, 4.0  # and for one with a floor below this, whose digits seldom matter


class Curve:
    """The mean of some earnings at each time, or their total until then. Its solutions are kept for other times."""

    def __init__(self, equation: Equation, earnings: Earnings) -> None:
        self._equation = equation
        rate, at_firing = earnings.rate[equation.reached], earnings.at_firing[equation.reached]
        self._unit = float(max(rate.max(), at_firing.max() / equation.shortest))
        self._is_constant = rate.min() == rate.max() and not at_firing.any()
        unit = self._unit or 1.0
        self._earnings = earnings._replace(rate=earnings.rate / unit, at_firing=earnings.at_firing / unit)
        self._floor = _FIRST_FLOOR
        self._higher: list[float] = []  # the floors before that
        self._is_lowest = False  # whether a lower one has proved too much work
        self._horizon = 0.0
        self._marches: dict[int, March | Ticking] = {}

    def expect(self, time: float) -> None:
        """Take note that so late a time will be asked for."""
        if time > self._horizon / _BELOW:
            self._marches.clear()
        if not self._horizon and self._earnings.is_accumulated:
            self._floor *= time
        if not self._marches:
            self._horizon = max(self._horizon, time)

    def longest(self, stops: Mask) -> float:
        return self._equation.longest(stops)

    def jumps(self) -> list[float]:
        """The times at which the measure jumps, as far as it has been followed."""
        return sorted({time for march in self._marches.values() for time in march.jump_times()})

    def at(self, time: float, accuracy: Accuracy, just_before: bool = False) -> Number:
        """The value just after a time above 0. If the work runs out, it is the best that was found until then."""
        if self._is_constant:
            return Number(self._unit * (time if self._earnings.is_accumulated else 1.0))
        self.expect(time)
        best = None
        try:
            for found in self._estimates(time, accuracy, not just_before):
                best = found if best is None or found.error < best.error else best
        except OutOfWork as reason:
            if best is None:
                advice = "Ask for an earlier time or for the long run, or estimate it with `srn simulate`"
                raise LimitError(f"the net cannot be followed to time {time:g}: {reason}. {advice}.") from None
        assert best is not None
        return Number(max(best.value, 0.0) * self._unit, best.error * self._unit, NAME)

    def _estimates(self, time: float, accuracy: Accuracy, side: int) -> Iterator[Number]:
        """Rough solutions lower the floor until the value lies above it. Then finer ones are compared in turn."""
        negligible = accuracy.absolute / accuracy.relative / self._unit if accuracy.relative else 0.0
        first = sum(tolerance * _AHEAD > accuracy.relative for _, tolerance in _LEVELS[:-2])
        scout = first if first in self._marches or is_ticking(self._equation) else 0
        while True:
            try:
                march = self._march(scout)
                rough = march.at(time)[side]
            except OutOfWork:
                if self._floor > _REMOTE or not self._higher:
                    raise
                self._floor, self._is_lowest = self._higher.pop(), True  # so that other times do not meet it again
                self._marches.clear()
                continue
            size = max(abs(rough), negligible)
            is_zero = not rough and not any(kernel.is_cut for kernel in march.kernels)
            if size >= self._floor or is_zero or self._floor == _LAST_FLOOR:
                break
            yield Number(rough, self._floor)
            if self._is_lowest:
                return
            self._higher.append(self._floor)
            self._floor = max(_BELOW * size, self._floor * min(_LEAP, self._floor), _LAST_FLOOR)
            self._marches.clear()
        coarse = self._march(first).at(time)[side]
        apart = _MARGIN * abs(coarse - rough) if first > scout else math.inf
        yield Number(coarse, apart + _LEVELS[0][1] * max(size, self._floor))
        for level in range(first + 1, len(_LEVELS)):
            march = self._march(level)
            fine = march.at(time)[side]
            error = _MARGIN * abs(fine - coarse) + march.drift * abs(fine)
            if fine or not is_zero:
                error += _MARGIN * march.fineness.tolerance * max(abs(fine), self._floor)
            yield Number(fine, error)
            if error <= max(accuracy.relative, 2 * march.drift) * max(fine, negligible) or fine < _LAST_FLOOR:
                return
            coarse = fine

    def _march(self, level: int) -> March | Ticking:
        if level not in self._marches:
            seconds = _MOST_SECONDS if self._floor > _REMOTE else _REMOTE_SECONDS
            fineness = Fineness(*_LEVELS[level], self._floor, seconds)
            method = Ticking if is_ticking(self._equation) else March
            self._marches[level] = method(self._equation, self._earnings, fineness, self._horizon)
        return self._marches[level]
