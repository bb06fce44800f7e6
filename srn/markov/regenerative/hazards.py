"""A regenerative process as a chain on its own states, for clocks that run in too many states to embed.

Let the clock run out in each state at a constant rate, its hazard: the firings there over the time spent there. The
process's mean times then balance the flows of that chain, so the two have the same long-run and absorption measures.
The hazards are found by iteration. Solving the chain gives the flow of starts, and one run of the clock from that
single vector gives better hazards, so the embedded chain is never built (as in German, 2001). Whatever is slow or rare
is left to the solvers of chains, and the iteration has only to correct for the shape of the delays.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np
import scipy.sparse

from srn.markov import structure
from srn.markov.ctmc import Ctmc
from srn.markov.direct import dissection
from srn.markov.rates import RateMatrix, SparsityPattern
from srn.markov.regenerative import projection
from srn.markov.regenerative.delays import Delay, Effort, beyond
from srn.markov.regenerative.process import LEAST_DOUBLE, NO_CLOCK, EquivalentCtmc, RegenerativeProcess, Sparse, sparse
from srn.markov.vectors import NEAR_UNDERFLOW, Tolerance
from srn.runtime import machine, progress
from srn.runtime.native.kernel import F64, I64

NAME = "hazards"

# All of these are empirical. The first ones decide the error.
_SETTLED = (1e-11, 2e-12, 2e-12, 2e-12)  # for each level of effort, the change at which the iteration ends
_DOUBT_SHARES = (0.25, 0.75)  # of its doubt, by which the error-estimate run raises a hazard; the caller adds a margin
_DISTURBANCE = 1e-6  # of the hazards from which that run starts. What it fails to undo counts as error.
_MARGIN = 8  # on the last change
_UNSETTLED = 1e-7  # with a last change above this, nothing is claimed
_CHAIN_TOLERANCE = 1e-11  # the least that is asked of the solvers of chains, in each entry

_AHEAD = 1e-4  # the parts of a round are solved to this share of the last change
_MOST_ROUNDS, _PATIENCE = 80, 12  # in all, and without halving the change
_FAILED_PROJECTION = 1e-2  # an error that further rounds will not mend
_DEPTH = 12  # of the acceleration
_LONGEST_MOVE = 2.0  # of the logarithm of a hazard, beyond where a plain round would put it
_LONG = 60  # times its width
_USUAL_ROUNDS = 10
_SECONDS_AN_ARC_A_STEP, _SECONDS_A_STEP = 1.2e-9, 1e-5
_STEPS_LIKE_SOLVING, _STEPS_LIKE_PROJECTING = 400, 1500  # that cost as much as either
_QUICK_SECONDS = 0.05  # up to which stepping is preferred to projection in any case
_BYTES_A_STATE, _BYTES_AN_ARC = 16 * (projection.MOST_VECTORS + 2 * _DEPTH), 100


class _Group(NamedTuple):
    """The states in which clocks of one delay run."""

    delay: Delay
    states: I64
    inflows: Sparse  # row i holds the rates into state i, of the arcs that keep the clock
    exits: F64

    def stepping_seconds(self, effort: Effort) -> float:
        rate = effort.uniformisation_rate(self.delay, float(self.exits.max()))
        return self.delay.most_steps(rate, effort) * self.seconds_a_step

    @property
    def seconds_a_step(self) -> float:
        return float(_SECONDS_A_STEP + _SECONDS_AN_ARC_A_STEP * (self.inflows.nnz + 4 * len(self.states)))

    def is_stepped(self, level: int) -> bool:
        """Only stepping keeps the digits of a tiny hazard, so the higher levels take it whatever it costs."""
        quick = max(_QUICK_SECONDS, _STEPS_LIKE_PROJECTING * self.seconds_a_step)
        return level > 0 or self.stepping_seconds(Effort(0, False)) <= quick


class Hazards:
    """Finds the equivalent CTMC on the states of the process. The error-estimate run must follow the first.

    `method` may name the way to solve the chains.
    """

    def __init__(self, process: RegenerativeProcess, method: str | None) -> None:
        self._process, self._method = process, method
        rates, fired = process.rates, process.fired.tocoo()
        moves = fired.row != fired.col
        source = np.append(rates.pattern.sources(), fired.row[moves])
        target = np.append(rates.pattern.target, fired.col[moves])
        self._fired_from, self._fired_chance = fired.row[moves], fired.data[moves]
        order = np.argsort(source, kind="stable")
        start = np.append(0, np.cumsum(np.bincount(source, minlength=rates.size)))
        self._pattern = SparsityPattern(start, target[order].astype(np.int32))
        self._label = np.append(rates.label, len(rates.values) + np.arange(moves.sum())).astype(np.int32)[order]

        # The times before a closed class is entered and the shares within it are separate problems.
        self._recurrent = recurrent = structure.classes(self._pattern).recurrent
        stays, keeps = recurrent[rates.pattern.sources()] == recurrent[rates.pattern.target], process.keeps_clock()
        self._restarting = sparse(rates.select(stays & ~keeps))
        fired.data = np.where(recurrent[fired.row] == recurrent[fired.col], fired.data, 0.0)
        self._fired = fired.tocsr()

        reached = structure.reachable(self._pattern, process.initial > 0, np.ones(rates.size, bool))
        self._clocked = reached & (process.clock != NO_CLOCK)
        inflows = sparse(rates.select(stays & keeps)).T.tocsr()
        self._groups = []
        for delay in dict.fromkeys(process.delays):
            has_delay = np.array([*(each == delay for each in process.delays), False])
            if len(states := np.flatnonzero(reached & has_delay[process.clock])):
                self._groups.append(_Group(delay, states, inflows[states][:, states], rates.exit[states]))
        self._usual = np.array([*(1 / delay.mean for delay in process.delays), 1.0])[process.clock]
        self._hazards = self._usual

    def seconds(self, effort: Effort) -> float:
        """A guess at the cost of a run, or infinity if the memory would not do."""
        arcs = len(self._label)
        if not machine.fits(_BYTES_A_STATE * int(self._clocked.sum()) + _BYTES_AN_ARC * arcs):
            return math.inf
        a_round = _STEPS_LIKE_SOLVING * _SECONDS_AN_ARC_A_STEP * arcs
        for group in self._groups:
            stepped = group.is_stepped(effort.level)
            a_round += group.stepping_seconds(effort) if stepped else _STEPS_LIKE_PROJECTING * group.seconds_a_step
        return _USUAL_ROUNDS * a_round

    @property
    def is_doubtful(self) -> bool:
        """Whether the iteration may well fail: under a long tail, a long queue is nothing like its exponential twin."""
        has_tail = not all(group.delay.is_bounded for group in self._groups)
        return has_tail and self._pattern.size > _LONG * dissection.typical_width(self._pattern)

    def solve(self, effort: Effort) -> EquivalentCtmc:
        """The error-estimate run starts from disturbed hazards, and each of its results is raised by its doubt."""
        settled, hazards = _SETTLED[effort.level], self._hazards
        self._projectors = [projection.Projector(group.delay, effort) for group in self._groups]
        if effort.is_error_estimate:
            noise = np.random.default_rng(0).uniform(-1, 2, len(hazards))
            found = self._iterate(hazards * (1 + _DISTURBANCE * noise), effort, settled, _DISTURBANCE)
            hazards = found.hazards + found.doubt * np.random.default_rng(1).uniform(*_DOUBT_SHARES, len(hazards))
        else:
            found = self._iterate(hazards, effort, settled, 1.0)
            hazards = self._hazards = found.hazards
        states = np.arange(len(hazards))
        time = scipy.sparse.eye_array(len(states), format="csr")
        firings = scipy.sparse.diags_array(np.where(self._process.clock == NO_CLOCK, 0.0, hazards)).tocsr()
        firings.eliminate_zeros()
        rounding = _MARGIN * found.change if found.change < _UNSETTLED else math.inf
        return EquivalentCtmc(self._rates(hazards), self._process.initial, states, time, firings, rounding)

    def _rates(self, hazards: F64) -> RateMatrix:
        firing = np.maximum(hazards[self._fired_from] * self._fired_chance, LEAST_DOUBLE)
        return RateMatrix(self._pattern, self._label, np.append(self._process.rates.values, firing))

    def _iterate(self, hazards: F64, effort: Effort, settled: float, change: float) -> _Round:
        """Rounds with acceleration (Anderson, 1965) on the logarithms. `change` is a guess at the first change."""
        past: deque[tuple[F64, F64]] = deque(maxlen=_DEPTH + 1)
        best, halved, last_halving = None, math.inf, 0
        for count in range(_MOST_ROUNDS):
            error = max(_AHEAD * min(change, 1.0), settled / _MARGIN)
            found = self._round(hazards, effort, error)
            if best is None or found.change < best.change:
                best = found
            if found.change < halved / 2:
                halved, last_halving = found.change, count
            if found.change <= max(
                settled, found.noise if _AHEAD * change <= max(settled, _AHEAD * found.noise) else 0.0
            ):
                break
            if count - last_halving >= _PATIENCE or (count and found.noise > _FAILED_PROJECTION):
                break
            change = found.change
            progress.report(f"Iterating on a delay: {count + 1} rounds, changing by {change:.0e}")
            past.append((np.log(found.hazards), np.log(found.hazards / hazards)))
            hazards = np.exp(_accelerated(past, found.weights))
        assert best is not None
        return best

    def _times(self, hazards: F64, error: float) -> F64:
        """The long-run probability of each recurrent state, and the mean time in each other one, where they matter."""
        long_run = Ctmc(self._rates(hazards), self._process.initial, self._method).long_run
        tolerance = Tolerance((), max(error, _CHAIN_TOLERANCE))
        times = np.zeros(len(hazards))
        if (self._clocked & self._recurrent).any():
            times += long_run.solve(tolerance).values
        if (self._clocked & ~self._recurrent).any():
            rough = long_run.occupation.solve(tolerance).values  # it heeds only weighted sums, so weigh all alike
            alike = np.divide(1.0, rough, out=np.zeros(len(rough)), where=rough > NEAR_UNDERFLOW)
            times += long_run.occupation.solve(tolerance._replace(weights=(alike,))).values
        return np.where(np.isfinite(times), times, 0.0)

    def _round(self, hazards: F64, effort: Effort, error: float) -> _Round:
        """Each state is scaled by its time in the chain, so that an unlikely state keeps as many digits as any other.

        A state whose time underflows keeps its hazard, all of which is then in doubt.
        """
        scale = self._times(hazards, error)
        starts = (scale * hazards) @ self._fired + scale @ self._restarting
        starts += np.where(self._recurrent, 0.0, self._process.initial)
        new, doubt, weights = hazards.copy(), hazards.copy(), np.zeros(len(hazards))
        noise = 0.0
        for group, projector in zip(self._groups, self._projectors, strict=True):
            live = scale[group.states] > NEAR_UNDERFLOW
            states, delay = group.states[live], group.delay
            if not starts[states].any():
                continue
            flows = group.inflows.copy() if live.all() else group.inflows[live][:, live]
            own = scale[states]
            flows.data = flows.data * own[flows.indices] / np.repeat(own, np.diff(flows.indptr))
            exits = group.exits[live]
            if group.is_stepped(effort.level):
                new[states] = _by_stepping(flows, exits, starts[states] / own, delay, effort)
                doubt[states], weights[states] = 0.0, 1.0
            else:
                ends, times, vague = projector.run(flows, exits, starts[states], own, error)
                noise, vague = max(noise, vague), min(vague, 1.0)
                new[states] = np.maximum(ends, vague / delay.mean) / np.maximum(times, vague)
                doubt[states] = vague * (new[states] + 1 / delay.mean)
                larger = np.maximum(new[states], hazards[states])
                weights[states] = larger / (larger + 1 / delay.mean)
        moved = np.abs(new - hazards)
        change = float((weights * moved / np.maximum(new, hazards)).max())
        return _Round(new, doubt + moved, weights, max(change, noise), noise)


class _Round(NamedTuple):
    """Better hazards. A projection gives a small one only to an absolute error, so its change has a small weight."""

    hazards: F64
    doubt: F64  # absolute
    weights: F64
    change: float  # the largest weighted relative one, but at least the noise
    noise: float  # the error of the projections


def _by_stepping(flows: Sparse, exits: F64, starts: F64, delay: Delay, effort: Effort) -> F64:
    """The hazards by uniformisation. A state beyond the last step gets the rate of the steps."""
    rate = effort.uniformisation_rate(delay, float(exits.max()))
    steps = delay.steps(rate, len(starts), effort)
    step = (flows / rate + scipy.sparse.diags_array(1 - exits / rate)).tocsr()
    now, ends, times = starts, np.zeros(len(starts)), np.zeros(len(starts))
    for exactly, more in zip(steps.tolist(), beyond(steps).tolist(), strict=True):
        if exactly:
            ends += exactly * now
        times += more * now
        now = step @ now
        progress.report("Stepping through a delay")
    hazards = rate * np.divide(ends, times, out=np.ones(len(ends)), where=times > NEAR_UNDERFLOW)
    return np.maximum(hazards + effort.allowance(len(ends), 0) / delay.mean, LEAST_DOUBLE)


def _accelerated(past: deque[tuple[F64, F64]], weights: F64) -> F64:
    """The combination of the past results, each given with its residual, whose weighted residual is least."""
    results, residuals = (np.array(each) for each in zip(*past, strict=True))
    changes = (residuals[:-1] - residuals[-1]) * weights
    lengths = np.maximum(np.linalg.norm(changes, axis=1), NEAR_UNDERFLOW)
    shares = np.linalg.lstsq(changes.T / lengths, -residuals[-1] * weights, rcond=1e-10)[0] / lengths
    move = np.clip(shares @ (results[:-1] - results[-1]), -_LONGEST_MOVE, _LONGEST_MOVE)
    return np.asarray(results[-1] + move)
