"""The tail of a total as a function of the horizon, in its Laplace transform. Stiffness in time then costs nothing.

Rates are measured from the least or the greatest level, the base. The chain is followed on the clock of the reward, as
by Beaudry (1978). On that clock a stay at the base takes no time, and is one sparse solve. The other states are
uniformised, as by Rubino and Sericola (1995), so the steps are only those that earning x takes. For a real argument
all terms are positive, and the steps serve every smaller x.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from srn.markov.distributions.bromwich import Points, Terms, Transform, nodes_for
from srn.markov.distributions.layers import Layers
from srn.markov.distributions.tails import Budget, Tail, TooMuchWork
from srn.markov.transient.uniformisation import poisson
from srn.markov.vectors import NEGLIGIBLE, ROUNDOFF
from srn.runtime import machine, progress
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64

# Tilts times the horizon. They end before exp overflows, and are not round, so that none meets a pole.
_TILTS = 1.0137 * np.array([0.5, 1, 2, 2.8, 4, 5.5, 7, 9, 12, 16, 23, 32, 45, 64, 128, 256, 512])
_NODES_A_HORIZON = 24  # of the period. Derived: both filters then hide the jump at time 0.

# These are empirical.
_MARGIN = 1.1  # of the uniformisation rate
_STABILITY = 8  # a step of a complex exponential grows. With this, all together grow by less than e⁴ at the last node.
_HEADROOM = 1.3  # steps are taken for this many times the x that is asked for
_POISSON_FLOOR = 1e-30
_ROUNDINGS, _ROUNDINGS_A_STEP = 16, 4
_OPERATIONS_A_STEP, _OPERATIONS_A_STATE, _OPERATIONS_AN_ENTRY, _OPERATIONS_TO_FACTOR = 6e4, 30, 2.0, 100
_SHARE_OF_THE_TILTS = 1 / 6  # in the work of a whole inversion
_ENTRIES_AT_ONCE = 1e6  # of the factors, for as many points as that allows
_MOST_KEPT = 3e7  # entries of tables
_STEPS_A_CHECK = 32


class _Table(NamedTuple):
    """Transforms by layer and point. Those of `steps` are by step first."""

    start: Points  # of all paths for an upper tail, and for a lower one of those that have earned nothing
    steps: Points
    rest: F64  # a bound on the steps that were not taken, for each point
    rate: float
    reach: float  # the greatest distance from the base that the steps serve
    floor: float


class _Block:
    """Solves x (s - Q) = b on some states, for several s at once. Diagonal pivots keep small entries accurate."""

    def __init__(self, inflow: Any, exit_rates: F64) -> None:
        self._matrix = sparse.csc_matrix(sparse.diags(exit_rates) - inflow)
        self._shift = float(exit_rates.max(initial=0.0)) or 1.0

    @cached_property
    def entries(self) -> int:
        return int(self._factors(np.array([self._shift])).nnz) if self._matrix.shape[0] else 0

    def _factors(self, points: Points) -> Any:
        shifts = sparse.diags(np.repeat(points, self._matrix.shape[0]))
        matrix = sparse.csc_matrix(sparse.kron(sparse.identity(len(points)), self._matrix, "csc") + shifts)
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, options={"SymmetricMode": True})

    def solver(self, points: Points) -> Callable[[Points], Points]:
        """It takes and gives a column for each point."""
        if not self._matrix.shape[0]:
            return lambda nothing: nothing
        factors = self._factors(points)
        return lambda given: np.ascontiguousarray(factors.solve(given.T.ravel()).reshape(len(points), -1).T)


class TimeTransform(Transform):
    """`sign` is 1 if the `base` is the least level and else -1. `jumps` is the mean number of jumps at the base."""

    name = "laplace-time"

    def __init__(self, layers: Layers, base: float, sign: int, time: float, jumps: float, ripple: float) -> None:
        self._layers, self._base, self._sign, self.horizon = layers, base, sign, time
        self._jumps, self._ripple = jumps, ripple
        rates, size = layers.rates, len(layers.level)
        ends = (rates.pattern.target, rates.pattern.sources())
        inflow = sparse.csr_matrix((rates.arc_rates(), ends), shape=(size + 1, size + 1))[:size, :size]
        self._idle, self._busy = np.flatnonzero(layers.level == base), np.flatnonzero(layers.level != base)
        self._speed = np.abs(layers.level[self._busy] - base)[:, None]
        self._exit = rates.exit[self._busy, None]
        self._from_busy, self._from_idle = inflow[:, self._busy], inflow[self._busy][:, self._idle]
        self._at_base = _Block(inflow[self._idle][:, self._idle], rates.exit[self._idle])
        is_closed = len(layers.sums) == 1 and size not in rates.pattern.target
        self._anywhere = None if is_closed else _Block(inflow, rates.exit[:size])
        self._by_layer = sparse.csr_matrix((np.ones(size), (layers.layer, np.arange(size))))
        self._tables: dict[tuple[bool, bytes], _Table] = {}

    def _is_upper(self, tail: Tail) -> bool:
        return tail.above == (self._sign > 0)

    def tilts(self, tail: Tail) -> F64:
        tilts: F64 = _TILTS if self._is_upper(tail) else np.append(-_TILTS[::-1], _TILTS[:8])  # which falls with time
        return tilts / self.horizon

    def least_nodes(self, period: float) -> float:
        return max(_NODES_A_HORIZON * period / self.horizon, nodes_for(self._ripple, period))

    def terms(self, points: Points, tail: Tail, budget: Budget) -> Terms:
        upper, distances = self._is_upper(tail), self._sign * self._layers.gaps(tail.x, self._base, self.horizon)
        table = self._table(points, upper, max(float(distances.max()), 0.0), tail.floor, budget)
        values, sizes, left_out, taken = np.zeros_like(points), np.zeros(len(points)), 0.0, len(table.steps)
        with np.errstate(all="ignore"):
            for layer, distance in enumerate(distances.tolist()):
                is_passed = distance < 0 or (distance == 0 and tail.inclusive == upper)  # by all paths
                if is_passed == upper:
                    values, sizes = values + table.start[layer], sizes + np.abs(table.start[layer])
                if not is_passed:
                    window = poisson(table.rate * distance, NEGLIGIBLE)
                    beyond = window._replace(weights=np.cumsum(window.weights[::-1])[::-1])
                    weights = window.between(0, taken, 0.0) if upper else beyond.between(1, taken + 1, 1.0)
                    values = values + weights @ table.steps[:, layer]
                    sizes += weights @ np.abs(table.steps[:, layer])
                    left_out = max(left_out, float(beyond.between(taken, taken + 1, 1.0)[0]))
            factor = np.exp(points * self.horizon)
            roundings = _ROUNDINGS + self._jumps + math.sqrt(taken) + np.abs(points) * self.horizon
            noise = ROUNDOFF * roundings * sizes + (left_out * table.rest if left_out else 0.0)
            noise += NEGLIGIBLE * ROUNDOFF * self.horizon  # for underflow
            return Terms(values * factor, noise * np.abs(factor), _ROUNDINGS_A_STEP * ROUNDOFF * taken)

    def _table(self, points: Points, upper: bool, distance: float, floor: float, budget: Budget) -> _Table:
        key = upper, points.tobytes()
        known = self._tables.pop(key, None)
        if known is None or known.reach < distance or known.floor > floor:
            known = self._tabulate(points, upper, _HEADROOM * distance, floor, budget)
        while sum(table.steps.size for table in self._tables.values()) > _MOST_KEPT:
            del self._tables[next(iter(self._tables))]
        self._tables[key] = known
        return known

    def _tabulate(self, points: Points, upper: bool, reach: float, floor: float, budget: Budget) -> _Table:
        """On the real axis the steps may end early, so there they are begun even if not all could be paid for."""
        is_real, layers = not np.iscomplexobj(points), self._layers
        budget.require(_OPERATIONS_TO_FACTOR * _NODES_A_HORIZON * (layers.rates.arcs + layers.rates.size))
        turning = float(np.abs(points.imag).max() / self._speed.min(initial=math.inf))
        rate = _MARGIN * float(((self._exit + np.abs(points.real).max()) / self._speed).max(initial=NEGLIGIBLE))
        rate += turning + reach * turning**2 / _STABILITY
        entries = self._at_base.entries + (self._anywhere.entries if upper and self._anywhere else 0)
        together = math.ceil(_ENTRIES_AT_ONCE / (entries + layers.rates.size))
        each = _OPERATIONS_AN_ENTRY * (entries + layers.rates.arcs) + _OPERATIONS_A_STATE * layers.rates.size
        each = each * len(points) / (2 if is_real else 1) + _OPERATIONS_A_STEP * math.ceil(len(points) / together)
        budget.spend(_OPERATIONS_TO_FACTOR * entries * len(points))
        affordable = budget.left * (_SHARE_OF_THE_TILTS if is_real else 1.0) / each
        affordable = min(affordable, _MOST_KEPT / (len(points) * len(layers.sums)))
        if rate * reach > _MOST_KEPT:
            raise TooMuchWork
        count = poisson(rate * reach, _POISSON_FLOOR).end
        if count > affordable and not (is_real or self._anywhere):
            raise TooMuchWork
        most = min(count, int(affordable))
        if not machine.fits(16 * most * len(points) * len(layers.sums)):
            raise TooMuchWork
        steps = np.zeros((most, len(layers.sums), len(points)), points.dtype)
        start, rest, taken = np.zeros(steps.shape[1:], points.dtype), np.zeros(len(points)), 0
        for first in range(0, len(points), together):
            some = slice(first, first + together)
            with np.errstate(all="ignore"):
                start[:, some], rest[some], done = self._walk(points[some], upper, rate, floor, steps[:, :, some])
            if done == most < count:
                raise TooMuchWork
            taken = max(taken, done)
        budget.spend(each * taken)
        return _Table(start, steps[:taken].copy(), rest, rate, reach, floor)

    def _walk(self, points: Points, upper: bool, rate: float, floor: float, steps: Points) -> tuple[Points, F64, int]:
        """Fill in the steps. Returns `start` and `rest` of the table, and the number of steps that were needed.

        `held` is the transform of the time at which each state is met at a step. An upper tail counts all time from
        then on, and a lower one that until the next step.
        """
        at_base = self._at_base.solver(points)
        anywhere = self._anywhere.solver(points) if upper and self._anywhere else lambda given: given / points
        spent = self._layers.initial[:-1, None] * np.ones_like(points)
        waiting = at_base(spent[self._idle])
        held = spent[self._busy] + _times(self._from_idle, waiting)
        if not upper:
            spent[self._idle], spent[self._busy] = waiting, 0.0
        start = _times(self._by_layer, anywhere(spent) if upper else spent)
        is_real = not np.iscomplexobj(points)
        if is_real:  # the transform exists where the solve keeps signs
            start[:, (at_base(np.ones_like(waiting)) <= 0).any(axis=0)] = math.nan
            held[:, np.isnan(start[0])] = 0.0
        lasting = 1 / (self._speed * rate)
        stay, step = 1 - (self._exit + points) * lasting, 0
        spent[:] = 0.0
        for step in range(len(steps)):
            if step % _STEPS_A_CHECK == 0:
                progress.report(f"Transforming a total: step {step:,} of {len(steps):,}")
                passing = np.abs(held).sum(axis=0) * np.exp(points.real * self.horizon)
                if (passing[points.real > 0] < floor).any() if is_real else (passing < floor).all():
                    break
            working = held * lasting
            flow = _times(self._from_busy, working)
            waiting = at_base(flow[self._idle])
            if upper:
                spent[self._busy] = held
            else:
                spent[self._idle], spent[self._busy] = waiting, working
            steps[step] = _times(self._by_layer, anywhere(spent) if upper else spent)
            held = held * stay + flow[self._busy] + _times(self._from_idle, waiting)
        else:
            step = len(steps)
        longest = np.where(points.real > 0, 1 / points.real, self.horizon * (step + 1))
        return start, np.abs(held).sum(axis=0) * longest, step


def _times(matrix: Any, columns: Points) -> Points:
    """A real sparse matrix times columns, whose real and imaginary parts it takes alike."""
    product: Points = matrix @ columns.view(float)
    return product.view(columns.dtype)
