"""Chooses the weights of V by a linear program, and then checks them apart from it.

Let a move change V by d, and let u = max(d, 0). At a rate between l and h it adds at most h u + l (d - u) to the drift.
That is linear in the weights and in u, so each case gives one inequality. An immediate move must not raise V, and nor
must a timed one whose rate has no bound.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from srn.runtime.native.kernel import F64
from srn.statespace.reductions.drift.failures.cases import Cases
from srn.statespace.reductions.drift.failures.instants import Shocks
from srn.statespace.reductions.drift.failures.moves import MovingNet, Unproved
from srn.statespace.reductions.drift.failures.nodes import Form

_SLACK = 1e-5  # in typical repair times: well above the tolerance of the solver, so "does not rise" is exactly true
_ROUNDING = 1e-11  # of the sizes of the parts of a sum: far above what rounding does to rates and to sums of them


def find_weights(net: MovingNet, away: Collection[int], cases: Cases, shocks: Shocks) -> tuple[F64, float]:
    """A weight for each position and a cap on their sum V, such that V falls at a rate of at least 1 in every case."""
    program = _Program(net, away, cases, shocks)
    weights = program.solve()
    margin = math.nan if weights is None else program.margin(weights)
    if weights is None or not margin > 0:
        raise Unproved(program.obstacle())
    weights = weights / margin
    return weights, min((float(weights[place]) for place in shocks.places), default=math.inf)


class _Program:
    """Each change is scaled to a largest entry of 1, and its size goes into the rates."""

    def __init__(self, net: MovingNet, away: Collection[int], cases: Cases, shocks: Shocks) -> None:
        self._net, self._cases, self._shocks = net, cases, shocks
        self._lasting = {place: 1.0 * net.bounds[place] for place in away if place not in shocks.places}
        self._sizes = [max(map(abs, move.change.values())) for move in net.moves]
        self._changes = [
            {place: gain / size for place, gain in move.change.items() if place in away and gain}
            for move, size in zip(net.moves, self._sizes, strict=True)
        ]
        self._stages = {demand.stage: cases.stages[demand.stage] for demand in cases.demands}
        self._level = {k for k, move in enumerate(net.moves) if move.immediate and self._changes[k]} - shocks.moves
        self._level |= {k for stage in self._stages.values() for k, rate in stage.items() if rate == math.inf}
        self._speeds = [sum(rate * self._sizes[k] for k, rate in each.least.items()) for each in cases.demands]

    def solve(self) -> F64 | None:
        """The unknowns are the weights, u for each move, the upward drift of each stage, and the cap."""
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        places, moves = len(self._net.bounds), len(self._changes)
        unit = float(np.median(self._speeds)) if self._speeds else 1.0
        rows: list[tuple[Form, float]] = [(self._changes[k], -_SLACK) for k in sorted(self._level)]
        raising = {k for stage in self._stages.values() for k in stage} - self._level
        rows += [({**self._changes[k], places + k: -1.0}, 0.0) for k in sorted(raising)]
        for number, stage in self._stages.items():
            upward = {places + k: rate * self._sizes[k] / unit for k, rate in stage.items() if k in raising}
            rows.append(({**upward, places + moves + number: -1.0}, 0.0))
        for demand in self._cases.demands:
            row = {places + moves + demand.stage: 1.0}
            for k, rate in (*demand.least.items(), *demand.spared.items()):
                if k in raising:
                    row[places + k] = row.get(places + k, 0.0) - rate * self._sizes[k] / unit
            for k, rate in demand.least.items():
                for place, gain in self._changes[k].items():
                    row[place] = row.get(place, 0.0) + gain * rate * self._sizes[k] / unit
            rows.append((row, -1.0))
        cap = places + moves + len(self._cases.stages)
        if self._shocks.places:
            rows.append(({**self._lasting, cap: -1.0}, -1.0))
            rows += [({cap: 1.0, place: -1.0}, 0.0) for place in self._shocks.places]
        if not rows:
            return np.zeros(places)
        costs = np.zeros(cap + 1)
        costs[:places] = 1.0
        entries = np.array([(i, j, value) for i, (row, _) in enumerate(rows) for j, value in row.items()])
        if not np.isfinite(entries).all():
            return None
        matrix = coo_array((entries[:, 2], entries[:, :2].T.astype(np.int32)), shape=(len(rows), len(costs)))
        result = linprog(costs, A_ub=matrix, b_ub=[limit for _, limit in rows])
        if not result.success:
            return None
        weights = np.zeros(places)
        used = list({place for change in self._changes for place in change} | self._shocks.places)
        weights[used] = np.maximum(result.x[used], 0.0)
        return weights

    def margin(self, weights: F64) -> float:
        """The least rate at which V falls in any case. It is not positive if the weights are of no use."""
        listed = weights.tolist()
        steps = []
        for change, size in zip(self._changes, self._sizes, strict=True):
            parts = [gain * listed[place] for place, gain in change.items()]
            steps.append(size * (math.fsum(parts) + _ROUNDING * sum(map(abs, parts))))
        greatest = math.fsum(bound * listed[place] for place, bound in self._lasting.items()) * (1 + _ROUNDING)
        if any(steps[k] >= 0 for k in self._level) or any(listed[place] < greatest for place in self._shocks.places):
            return 0.0

        def rise(rates: dict[int, float]) -> float:
            return math.fsum(rate * steps[k] for k, rate in rates.items() if steps[k] > 0)

        upward = {number: rise(stage) * (1 + _ROUNDING) for number, stage in self._stages.items()}
        falls = (
            math.fsum(-rate * min(steps[k], 0.0) for k, rate in each.least.items()) * (1 - _ROUNDING)
            + rise(each.spared)
            - upward[each.stage]
            for each in self._cases.demands
        )
        return min(falls, default=1.0)

    def obstacle(self) -> str:
        """The likely cause. It is a guess, since the program does not say which inequality is at fault."""
        moves = self._net.moves
        for k in sorted(self._level):
            if all(gain > 0 for gain in self._changes[k].values()):
                how = "at once" if moves[k].immediate else "at a rate with no known bound"
                return f"`{moves[k].label}` may add to the failures {how}"
        if not self._speeds:
            return "the immediate transitions may add to the failures"
        slowest = self._cases.demands[int(np.argmin(self._speeds))]
        repair = moves[max(slowest.least, key=lambda k: slowest.least[k] * self._sizes[k])].label
        stage = self._stages[slowest.stage]
        failing = [k for k in stage if all(gain > 0 for gain in self._changes[k].values())]
        if not failing:
            return f"`{repair}` may not bring the net nearer to its usual markings"
        failure = moves[max(failing, key=lambda k: stage[k] * self._sizes[k])].label
        return f"`{repair}` may be too slow to keep up with failures such as `{failure}`"
