"""A measure of a regenerative process as a function of time, with an error from two solutions of unlike fineness."""

from __future__ import annotations

import math

from srn.errors import LimitError
from srn.markov.distributions.law import Accuracy, Number
from srn.markov.regenerative.transient.equation import Earnings, Equation
from srn.markov.regenerative.transient.kernel import Fineness, OutOfWork
from srn.markov.regenerative.transient.marching import March
from srn.markov.regenerative.transient.ticking import Ticking, is_ticking

NAME = "renewal"

# These are empirical, and decide the error.
_LEVELS = ((8, 1e-5), (10, 1e-7), (12, 1e-10), (14, 4e-12), (17, 5e-13))  # the order and the tolerance
_AHEAD = 4  # the coarser solution has a tolerance so much below the error that is asked for
_MARGIN = 4  # on the difference between the two
_FIRST_FLOOR, _LAST_FLOOR = 1e-4, 1e-280
_BELOW = 1e-2  # a new floor lies this far below the value that called for it
_LEAP = 1e-20  # and at most this far below the old one, or as far as that is below 1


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

    def jumps(self) -> list[float]:
        """The times at which the measure jumps, as far as it has been followed."""
        return sorted({time for march in self._marches.values() for time in march.jump_times()})

    def at(self, time: float, accuracy: Accuracy, just_before: bool = False) -> Number:
        """The value just after a time above 0. The floor is lowered until the value lies above it."""
        if self._is_constant:
            return Number(self._unit * (time if self._earnings.is_accumulated else 1.0))
        self.expect(time)
        negligible = accuracy.absolute / accuracy.relative / self._unit if accuracy.relative else 0.0
        level = sum(tolerance * _AHEAD > accuracy.relative for _, tolerance in _LEVELS[:-2])
        best = None
        try:
            while level + 1 < len(_LEVELS):
                coarse = self._march(level).at(time)[not just_before]
                size = max(abs(coarse), negligible)
                is_zero = not coarse and not any(kernel.is_cut for kernel in self._march(level).kernels)
                if size < self._floor > _LAST_FLOOR and not is_zero:
                    best = best or Number(max(coarse, 0.0), self._floor)
                    self._floor = max(_BELOW * size, self._floor * min(_LEAP, self._floor), _LAST_FLOOR)
                    self._marches.clear()
                    continue
                best = best or Number(max(coarse, 0.0), math.inf)
                fine = self._march(level + 1).at(time)[not just_before]
                error = _MARGIN * abs(fine - coarse) + self._march(level + 1).drift * abs(fine)
                if fine or not is_zero:
                    error += _MARGIN * _LEVELS[level + 1][1] * max(abs(fine), self._floor)
                best = min(best, Number(max(fine, 0.0), error), key=lambda number: number.error)
                if error <= max(accuracy.relative, 2 * self._march(level + 1).drift) * max(fine, negligible):
                    break
                level += 1
        except OutOfWork as reason:
            if best is None:
                advice = "Ask for an earlier time or for the long run, or estimate it with `srn simulate`"
                raise LimitError(f"the net cannot be followed to time {time:g}: {reason}. {advice}.") from None
        assert best is not None
        return Number(best.value * self._unit, best.error * self._unit, NAME)

    def _march(self, level: int) -> March | Ticking:
        if level not in self._marches:
            fineness = Fineness(*_LEVELS[level], self._floor)
            method = Ticking if is_ticking(self._equation) else March
            self._marches[level] = method(self._equation, self._earnings, fineness, self._horizon)
        return self._marches[level]
