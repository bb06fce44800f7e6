"""Shows that a net has no long run, by a function W = c[p] + l·x, with l >= 0, that does not tend to fall far out.

*Far out* are the cells that are endless along an axis that counts in W, so W is bounded on the rest. It must hold that:

- From every marking, some firings that are surely possible raise W beyond any bound.
- Far out, no firing changes W by more than a constant.
- Far out, the drift of W is at least a fixed share of its mean absolute change. The net then escapes with a positive
  chance. Or the drift is exactly 0 or more, and W falls only at bounded rates. The mean time back is then infinite.

These are the criteria of Fayolle, Malyshev and Menshikov (1995), section 2.2, and of Kaplan (1979).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from srn.runtime.native.kernel import F64
from srn.statespace.reductions.drift.open_nets.cells import Cell, Cover, Region, Step
from srn.statespace.reductions.drift.open_nets.polynomials import Drifts
from srn.statespace.reductions.drift.open_nets.program import MARGIN, conditions, scaled, side_conditions, solve

DENOMINATOR = 10**6  # a W with no drift at all is looked for among the fractions this simple


def growing_places(cover: Cover) -> list[int]:
    """Places whose weighted sum is shown to grow for ever, if any. Single places are tried first."""
    drifts = Drifts(cover, sign=-1.0)
    axes = list(range(len(cover.open)))
    is_endless = np.isinf(drifts.widths)
    sums, cells, _ = conditions(drifts, float(drifts.widths[~is_endless].max(initial=0.0)))
    for counted in [[axis] for axis in axes] + [axes] * (len(axes) > 1):
        is_far = is_endless[:, counted].any(axis=1)
        unknowns = _propose(drifts, sums[np.flatnonzero(is_far[cells])], counted, is_far, counted)
        if unknowns is None:
            continue
        far = [cell for cell, chosen in zip(cover.cells, is_far, strict=True) if chosen]
        for is_simple in (False, True):
            exact = [Fraction(max(each, 0.0)) for each in unknowns[: drifts.own]]
            if is_simple:
                exact = [each.limit_denominator(DENOMINATOR) for each in exact]
            height = _Height(
                exact[: drifts.first_slope], dict(zip(cover.open, exact[drifts.first_slope :], strict=True))
            )
            level = _Height([Fraction(0)] * drifts.first_slope, height.slopes)
            if height.never_falls(far, cover.open) and (height.climbs(cover.cells) or level.climbs(cover.cells)):
                return _blamed(cover, [place for place, slope in height.slopes.items() if slope])
    return []


def _blamed(cover: Cover, places: list[int]) -> list[int]:
    """Leave out those for which some load that includes them falls whenever they are large. This only picks names."""
    if len(places) == 1:
        return places
    drifts = Drifts(cover)
    sums, cells, _ = conditions(drifts, float(drifts.widths[np.isfinite(drifts.widths)].max(initial=0.0)))
    blamed = []
    for place in places:
        axis = cover.open.index(place)
        is_far = np.isinf(drifts.widths[:, axis])
        answer = _propose(drifts, sums[np.flatnonzero(is_far[cells])], list(range(len(cover.open))), is_far, [axis])
        if answer is None or answer[-1] < MARGIN:
            blamed.append(place)
    return blamed or places


def _propose(drifts: Drifts, sums: sparse.csr_array, counted: list[int], is_far: Any, unit: list[int]) -> F64 | None:
    """The W whose least drift is greatest, and last that drift, if not negative. The `unit` slopes add up to 1."""
    used = np.flatnonzero(abs(sums) @ drifts.sizes[:, : drifts.own] @ _allowed(drifts, counted))
    if not is_far.any():
        return None
    rows = scaled(sums[used] @ drifts.matrix)[0]
    rises, endless = side_conditions(drifts)
    endless = endless.tocsr()[np.flatnonzero(is_far[drifts.owner[drifts.endless // drifts.size]])]
    total = np.zeros((1, rows.shape[1]))
    total[0, drifts.first_slope + np.array(unit)] = 1.0
    sides = sparse.vstack([rises, endless, sparse.csr_array(total), sparse.csr_array(-total)])
    matrix = sparse.block_array([[rows, sparse.csr_array(np.ones((len(used), 1)))], [sides, None]], format="csr")
    limits = np.concatenate([np.zeros(matrix.shape[0] - 2), [1.0, -1.0]])
    highest = np.zeros(matrix.shape[1])
    highest[: drifts.own] = np.where(_allowed(drifts, counted) > 0, np.inf, 0.0)
    highest[drifts.own : drifts.own + len(drifts.risen)], highest[-1] = np.inf, 1.0
    costs = np.zeros(matrix.shape[1])
    costs[-1] = -1.0
    return solve(costs, matrix, limits, highest)


def _allowed(drifts: Drifts, counted: list[int]) -> F64:
    allowed = np.zeros(drifts.own)
    allowed[: drifts.first_slope] = allowed[drifts.first_slope + np.array(counted)] = 1.0
    return allowed


def _exits(cell: Cell, step: Step, is_divided: bool) -> list[Region]:
    """Where repeating the step may lead. One that takes tokens from an open place cannot stay in its cell for ever."""
    takes = any(move.is_constant and move.low < 0 for _, move in step.moves)
    return [target for target in step.targets if target != cell.region or is_divided or not takes]


class _Height:
    """A W in exact fractions, with the checks on it."""

    def __init__(self, constants: Sequence[Fraction], slopes: dict[int, Fraction]) -> None:
        self._constants, self.slopes = constants, slopes

    def _change(self, cell: Cell, step: Step) -> Fraction | None:
        """None if it is not the same all over the cell."""
        moves = [(self.slopes[place], move) for place, move in step.moves if self.slopes[place]]
        if any(move.slopes for _, move in moves):
            return None
        gain = sum(slope * int(move.low) for slope, move in moves)
        return self._constants[step.phase] - self._constants[cell.region[0]] + gain

    def never_falls(self, cells: Sequence[Cell], places: Sequence[int]) -> bool:
        """Whether the second and third conditions hold in these cells."""
        is_strict = is_gentle = True
        for cell in cells:
            widths = {place: high - low for place, low, high in zip(places, cell.lows, cell.highs, strict=True)}
            least = Fraction(0)
            slopes: dict[int, Fraction] = {}
            changing = [(step.rate, change) for step in cell.steps if (change := self._change(cell, step)) != 0]
            for rate, change in changing:
                if change is None or (change < 0 and math.isinf(rate.high)):
                    return False
                least += change * Fraction(rate.low if change > 0 else rate.high)
                for place, slope in rate.slopes:
                    slopes[place] = slopes.get(place, Fraction(0)) + change * Fraction(slope)
                if change < 0 and (cell.is_vanishing or any(math.isinf(widths[place]) for place, _ in rate.slopes)):
                    is_gentle = False
            endless = [slope for place, slope in slopes.items() if math.isinf(widths[place])]
            least += sum(slope * int(widths[p]) for p, slope in slopes.items() if slope < 0 and widths[p] < math.inf)
            if min([least, *endless]) < 0:
                return False
            if min([least, *endless]) == 0 and any(change and change < 0 for _, change in changing):
                is_strict = False
        return is_strict or is_gentle

    def climbs(self, cells: Sequence[Cell]) -> bool:
        """Whether from every cell some sure steps raise W, and none of them lowers it."""
        left: dict[Region, int] = {}
        for cell in cells:
            left[cell.region] = left.get(cell.region, 0) + 1
        pending, divided = [], {region for region, count in left.items() if count > 1}
        for cell in cells:
            changes = [(step, self._change(cell, step)) for step in cell.steps if step.is_sure]
            if any(change and change > 0 for _, change in changes):
                left[cell.region] -= 1
            else:
                ways = [_exits(cell, step, cell.region in divided) for step, change in changes if change == 0]
                pending.append((cell.region, ways))
        while pending:
            stuck = []
            for region, ways in pending:
                if any(not any(left.get(target) for target in targets) for targets in ways):
                    left[region] -= 1
                else:
                    stuck.append((region, ways))
            if len(stuck) == len(pending):
                return False
            pending = stuck
        return True
