"""A clock with a fixed time that is never lost and always starts again, as in periodic inspection.

Then v(kτ + s) = Kᵏ e(s), and a total adds what the k whole periods earn. The powers are found by squaring, with no
subtraction, so any number of periods costs about as much as one.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
import scipy.sparse

from srn.markov.regenerative.process import NO_CLOCK, RegenerativeProcess
from srn.markov.regenerative.transient.basis import basis
from srn.markov.regenerative.transient.convolution import SAME_TIME
from srn.markov.regenerative.transient.equation import Earnings, Equation
from srn.markov.regenerative.transient.kernel import Fineness, Kernel


def simplified(process: RegenerativeProcess) -> RegenerativeProcess:
    """The same process, with the clock running on in absorbing states if it then runs everywhere and is never lost."""
    is_idle = process.clock == NO_CLOCK
    if len(process.delays) > 1 or process.delays[0].distribution != "deterministic":
        return process
    if process.rates.exit[is_idle].any():
        return process
    fired = process.fired + scipy.sparse.diags_array(is_idle.astype(float))
    return process._replace(clock=np.zeros_like(process.clock), fired=fired.tocsr())


def is_ticking(equation: Equation) -> bool:
    if len(equation.plain) or len(equation.groups) > 1:
        return False
    return len(equation.groups[0].shape.atoms) == 1 and not equation.groups[0].losing.any()


class Ticking:
    """It answers as a `March` does."""

    drift = 0.0

    def __init__(self, equation: Equation, earnings: Earnings, fineness: Fineness, horizon: float) -> None:
        (group,), self.fineness = equation.groups, fineness
        self._initial, self._basis, self._period = equation.initial, basis(fineness.order), group.shape.end
        self._at_start = earnings.rate[equation.states] * (not earnings.is_accumulated)
        self.kernels = [Kernel(group, earnings, fineness, min(equation.shortest, horizon), horizon)]
        step = np.zeros((equation.size, equation.size))
        step[:, group.columns] = self.kernels[0].breaks[0].atom
        self._powers = [(step, self.kernels[0].final)]  # of 1, 2, 4, … periods, with what they earn
        self._passed: set[int] = set()

    def jump_times(self) -> list[float]:
        """The ticks on either side of each time that was asked for."""
        return [count * self._period for count in self._passed]

    def at(self, time: float) -> tuple[float, float]:
        count = math.floor(time * (1 + SAME_TIME) / self._period)
        self._passed |= {count, count + 1}
        age = float(Fraction(time) - count * Fraction(self._period))
        if age > SAME_TIME * time:
            return (value := self._value(count, age)), value
        return self._value(count - 1, self._period), self._value(count, 0.0)

    def _value(self, count: int, age: float) -> float:
        chances, total, kernel = self._initial, 0.0, self.kernels[0]
        for bit in range(count.bit_length()):
            if bit == len(self._powers):
                step, earned = self._powers[-1]
                twice = step @ step
                self._powers.append((twice / twice.sum(axis=1, keepdims=True), earned + step @ earned))
            if count >> bit & 1:
                step, earned = self._powers[bit]
                chances, total = chances @ step, total + float(chances @ earned)
        if not age:
            return total + float(chances @ self._at_start)
        cell = int(np.searchsorted(kernel.edges, age)) - 1
        low, high = kernel.edges[cell : cell + 2]
        weights = self._basis.lagrange(np.array([(age - low) / (high - low)]))[0]
        return total + float(weights @ kernel.earned[cell] @ chances)
