"""The times at which the solution may jump or bend: the sums of the ages at which a kernel does."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from srn.markov.regenerative.transient.convolution import SAME_TIME
from srn.markov.regenerative.transient.kernel import Kernel
from srn.runtime.native.kernel import F64


class Breaks:
    """Each break that is passed gives rise to later ones, unless it is found to be smooth. Sums are kept exactly."""

    def __init__(self, kernels: Sequence[Kernel], jump: F64) -> None:
        """`jump` is the value at time 0."""
        self._kernels = kernels
        self._coming: list[tuple[float, int, Fraction, float, F64]] = []  # time, rank, exact time, origin and jump
        self._rank = itertools.count()
        self._smooth: set[float] = set()
        self.passed: list[Fraction] = []
        self._spread(Fraction(0), jump)

    def _spread(self, time: Fraction, jump: F64) -> None:
        """An atom of a kernel repeats a jump. At time 0, the first run adds its own."""
        self.passed.append(time)
        for kernel in self._kernels:
            for age, atom, own in kernel.breaks:
                later, passed = time + Fraction(age), np.zeros(len(jump))
                if atom is not None:
                    passed[kernel.group.rows] = atom @ jump[kernel.group.columns]
                if not time:
                    passed[kernel.group.rows] += own
                heapq.heappush(self._coming, (float(later), next(self._rank), later, float(time), passed))

    def next(self) -> float:
        while self._coming and self._coming[0][3] in self._smooth:
            heapq.heappop(self._coming)
        return self._coming[0][0] if self._coming else np.inf

    def cross(self) -> F64:
        """Pass the next break, and give the jump there."""
        time, _, exact, _, jump = heapq.heappop(self._coming)
        while self.next() <= time * (1 + SAME_TIME):
            jump = jump + heapq.heappop(self._coming)[-1]
        self._spread(exact, jump)
        return jump

    def forget(self, time: float) -> None:
        self._smooth.add(time)
