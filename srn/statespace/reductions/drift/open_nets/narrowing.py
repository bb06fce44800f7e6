"""Narrows a box of markings to where some affine forms may all be 0 or more."""

from __future__ import annotations

import math
from collections.abc import Sequence

from srn.statespace.reductions.drift.open_nets.forms import Form

TIGHTENINGS = 3  # rounds of narrowing a box. More would only drop a few more empty ones.


def narrow(lows: list[float], highs: list[float], given: Sequence[Form]) -> bool:
    """Drop counts for which some form must be negative, and say whether any are left. Forms count from `lows`."""
    corner = list(lows)
    for _ in range(TIGHTENINGS):
        for form in given:
            best = [slope * ((highs if slope > 0 else lows)[place] - corner[place]) for place, slope in form.slopes]
            if form.low + sum(best) < 0:
                return False
            for number, (place, slope) in enumerate(form.slopes):
                rest = form.low + sum(best[:number]) + sum(best[number + 1 :])
                if rest < math.inf and slope > 0:
                    lows[place] = max(lows[place], corner[place] - rest // slope)
                elif rest < math.inf:
                    highs[place] = min(highs[place], corner[place] + rest // -slope)
                if lows[place] > highs[place]:
                    return False
    return True
