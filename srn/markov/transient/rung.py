"""One rung of `ladder`: grows an Arnoldi space, and judges for how long a time it has converged."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from srn.markov.transient.arnoldi import DEAD, Arnoldi, halvings_for
from srn.markov.transient.spectrum import Spectrum
from srn.markov.vectors import ROUNDOFF
from srn.runtime.native.kernel import F64

# All of these are empirical. The span of a rung is its length times its shift.
LEAST_SPAN = 10.0  # at which a space converges fastest if nothing oscillates
_LOOSEST = 1e-6  # the accuracy of a solve
_CAUTION = 10.0  # the vectors to come are taken to count this many times the present error
_PROBES_AN_OCTAVE = 4
_PROBE_DAMPING = 10.0  # over the time. A probe on the axis would ask about all the future, and not just the rung.
_MOST_PROBE_DAMPING = 0.1  # of the shift, at which a probe would see nothing
_UNSEEN_OVER_TARGET = 10  # the errors of one rung are modes to the next, which should not have to find them
_PATIENCE, _PATIENCE_IF_OSCILLATING = 48, 110  # vectors, after which a shorter rung will do
_CHECK_EVERY, _CHECK_SHARE = 2, 1 / 8  # convergence is checked after so many more vectors, or this share if more
_ROUNDINGS_A_STEP = 8  # of the small exponential
_QUIET_SIZE = 50  # beyond which rounding changes a result from check to check in proportion to the number of vectors


class Effort(NamedTuple):
    target: float  # for the error of a rung, relative to the scale
    rungs: int  # at least so many lead to each time
    most: int  # vectors in a space
    stretch: float = 1.0  # of the shifts, by which two runs differ


class _Fit(NamedTuple):
    """What a space gives for one time. Errors are relative to the scale."""

    rows: F64  # as from `Arnoldi.advance`
    change: F64  # in those, since the check before
    error: float
    rounding: float  # with what the solves may have left


class Rung:
    """Judges one space as it grows. Times and frequencies are in the units of the space."""

    def __init__(
        self, space: Arnoldi, scale: F64, shift: float, spectrum: Spectrum, start: float, asked: float, effort: Effort
    ) -> None:
        """The rung begins at `start`, and `asked` is the next time that is wanted. Both are in the chain's units."""
        self.space, self.scale, self.shift = space, scale, shift
        self._spectrum, self._start, self._asked, self._effort = spectrum, start, asked, effort
        self._earlier = 0  # the size at the check before
        self._eigenvalues = np.empty(0, complex)
        self._fits: dict[float, _Fit] = {}
        self.span = 0.0  # for which the space has converged

    def converge(self, span: float) -> Iterator[None]:
        """Grows the space, and yields after each vector.

        A solve may be as much less accurate as its vector counts less (Simoncini and Szyld, 2003).
        """
        space, effort = self.space, self._effort
        weight = 1.0
        while True:
            self._earlier = space.size
            goal = min(effort.most, space.size + max(_CHECK_EVERY, int(_CHECK_SHARE * space.size)))
            while space.size < goal and not space.is_closed:
                space.grow(min(effort.target / span / weight, _LOOSEST))
                yield
            self._eigenvalues = space.eigenvalues()
            self._fits.clear()
            if self._holds(span):
                self.span = span
                return
            if not space.is_exact:
                left = max(self._unseen_shares(span), *(fit.error for fit in self._decisive(span)), ROUNDOFF)
                weight = min(1.0, _CAUTION * left)
            is_full = space.is_closed or space.size == effort.most
            if is_full or space.size >= (_PATIENCE_IF_OSCILLATING if self.oscillation(span) else _PATIENCE):
                least = 1.0 if is_full else LEAST_SPAN / 2
                parts = (span / 2**k for k in range(int(math.log2(span / least)), 0, -1))
                self.span = max(takewhile(self._holds, parts), default=0.0)
                # If not even the shortest part holds at the start, something fast is still under way, such as a front
                # that travels along a queue. A higher shift follows that with fewer vectors.
                needs_higher_shift = not self._start and space.size >= _PATIENCE_IF_OSCILLATING
                if is_full or self.span or needs_higher_shift:
                    return

    def oscillation(self, time: float) -> float:
        """The highest frequency that the space has found to last for the time, or 0."""
        found = self._eigenvalues
        fastest = self._spectrum.highest_frequency(self._start + time / self.shift) / self.shift
        lasts = (np.abs(found.real) * time < DEAD) & (found.imag * time > LEAST_SPAN) & (found.imag < fastest)
        return float(found.imag[lasts].max(initial=0.0))

    def unseen(self, time: float) -> float:
        """The most that modes which the space has missed could add, relative to the scale."""
        return self._unseen_shares(time) * self.space.length / math.sqrt(len(self.scale))

    def fit(self, time: float) -> _Fit:
        if time not in self._fits:
            space = self.space
            halvings = halvings_for(time, self.oscillation(time))
            rows = space.advance(time, halvings, space.size)
            change = rows - space.advance(time, halvings + 1, space.size if space.is_closed else self._earlier or 1)
            error = float(np.linalg.norm(change, axis=1).max()) * space.length / math.sqrt(len(self.scale))
            rounding = math.ldexp(_ROUNDINGS_A_STEP * ROUNDOFF, halvings)
            error = math.inf if math.isnan(error) else error
            self._fits[time] = _Fit(rows, change, error, rounding + (0.0 if space.is_exact else self._effort.target))
        return self._fits[time]

    def _unseen_shares(self, time: float) -> float:
        """Probes the frequencies from the lowest that tells within the time to the highest that could last."""
        highest = max(self._spectrum.highest_frequency(self._asked) / self.shift, 1 / time)
        frequencies = np.geomspace(1 / time, highest, 1 + math.ceil(_PROBES_AN_OCTAVE * math.log2(highest * time + 1)))
        lasting = np.exp(-self._spectrum.least_decay(frequencies * self.shift, self._asked))
        probes = min(_PROBE_DAMPING / time, _MOST_PROBE_DAMPING) + 1j * frequencies
        return float((self.space.unseen(probes) * lasting).max())

    def _holds(self, span: float) -> bool:
        """Whether the space has converged for the span."""
        target = self._effort.target
        if not self.unseen(span) <= _UNSEEN_OVER_TARGET * target:
            return False
        noise = max(1.0, self.space.size / _QUIET_SIZE)
        return all(fit.error <= target + noise * fit.rounding for fit in self._decisive(span))

    def _decisive(self, span: float) -> Iterator[_Fit]:
        """The fits at the end of the span, and at the time asked for if that is earlier."""
        return map(self.fit, {span, min(span, (self._asked - self._start) * self.shift)})
