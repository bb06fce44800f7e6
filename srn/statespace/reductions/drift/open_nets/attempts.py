"""Tries each shape of V on finer and finer cells, and words what comes of it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

import numpy as np

from srn.runtime.native.kernel import F64, I64
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.reductions.drift.open_nets.cells import LARGEST_PHASE, Cover
from srn.statespace.reductions.drift.open_nets.core import find_core
from srn.statespace.reductions.drift.open_nets.forms import Unclear
from srn.statespace.reductions.drift.open_nets.polynomials import Drifts
from srn.statespace.reductions.drift.open_nets.program import levels, propose
from srn.statespace.reductions.drift.open_nets.rules import Rules
from srn.statespace.reductions.drift.open_nets.runaway import growing_places
from srn.statespace.unfold.bound_terms import BoundTerms

LARGEST_CORE = 200_000
SMALL_CORE = 3000  # no better V is looked for
WIDEST = (50.0, float(LARGEST_CORE))  # a wider interval is taken to be endless: at first, and then if that fails
SHARE_OF_LEVEL = 0.25  # of the fall that the program asked for, this much is checked
CENTRES = (50.0, 1000.0)  # how far from 0 a quadratic V may be least. Farther would cost it too many digits.
# Where a rate is not affine, its axes are cut at the powers of a ratio, up to a count. Each pair is one more attempt.
REFINEMENTS = ((2.0, 16.0), (2.0, 1024.0), (2.0**0.25, 2.0**17), (16.0, 2.0**48))
MOST_REFINED = 1000  # cells, so that all the attempts together take a second or two
FAR = 2.0**48


def find_drift(terms: BoundTerms, symmetry: Symmetry, seen: I64, ignored: Collection[int] = ()) -> Evidence | Doubt:
    """`seen` holds reachable markings, the likeliest first, and is only a hint. The `ignored` places never change."""
    try:
        cover = Cover(Rules(terms, ignored), symmetry)
        cover.search()
    except Unclear as obstacle:
        return Doubt(str(obstacle))
    except RecursionError:
        return Doubt("the expressions of the net are nested too deeply to follow")
    doubt = Doubt(f"{_listed(cover, cover.open)} could not be shown to fall back from large counts")
    capped = cover.capped()
    with np.errstate(over="ignore", invalid="ignore"):
        found = _verdict(cover, seen)
        if not found and capped:  # as part of the phase, a buffer has a V of any shape
            with suppress(Unclear):
                cover = Cover(cover.rules, symmetry, capped)
                cover.search()
                found = _verdict(cover, seen)
    return found or doubt


def _verdict(cover: Cover, seen: I64) -> Evidence | Doubt | None:
    """The evidence with the smallest core, or the first with a small one, or else a proof that there is none."""
    best: Evidence | None = None
    with suppress(Unclear):
        for _ in _refinements(cover):
            earlier, best = best, _improved(cover, seen, best)
            if best and (len(best.core) <= SMALL_CORE or best is earlier or not cover.loose):
                break
            is_exact = not cover.rules.delayed or len(cover.open) == len(cover.phases.markings) == 1
            if not best and is_exact and cover.open and (growing := growing_places(cover)):
                subject = _listed(cover, growing) + (" grows" if len(growing) == 1 else " together grow")
                return Doubt(f"{subject} for ever: at large counts, tokens come at least as fast as they go", True)
    return best


def _refinements(cover: Cover) -> Iterator[None]:
    yield
    for ratio, last in REFINEMENTS if cover.loose else ():
        cuts = set(np.round(ratio ** np.arange(np.log(last) / np.log(ratio) + 0.5)).tolist())
        growth = math.prod(len(cuts.union(cover.cuts[place])) / len(cover.cuts[place]) for place in cover.loose)
        if growth == 1 or growth * len(cover.cells) > MOST_REFINED:
            continue
        for place, at in itertools.product(cover.loose, cuts):
            cover.cut(place, at)
        cover.search()
        yield
    sloped = {place for cell in cover.cells for step in cell.steps for place, _ in step.rate.slopes}
    if sloped and not cover.loose:  # a rate that grows slowly may win only far out
        for place in sloped:
            cover.cut(place, FAR)
        cover.search()
        yield


def _improved(cover: Cover, seen: I64, best: Evidence | None) -> Evidence | None:
    centres = np.clip(4 * seen[:, cover.open].max(axis=0), *CENTRES) if len(seen) else CENTRES[0]
    shapes: dict[bool, Drifts] = {}
    for widest in WIDEST:
        for is_quadratic in (False, True) if cover.open else (False,):
            with suppress(Unclear):
                if is_quadratic not in shapes:
                    shapes[is_quadratic] = Drifts(cover, centres + np.zeros(len(cover.open)) if is_quadratic else None)
                drifts = shapes[is_quadratic]
                if widest > WIDEST[0] and not ((drifts.widths > WIDEST[0]) & (drifts.widths <= widest)).any():
                    return best
                best = _evidence(drifts, widest, len(best.core) - 1 if best else LARGEST_CORE) or best
            if best and len(best.core) <= SMALL_CORE:
                return best
    return best


def _evidence(drifts: Drifts, widest: float, most: int) -> Evidence | None:
    cover, unknowns = drifts.cover, propose(drifts, widest)
    if unknowns is None:
        return None
    falls = SHARE_OF_LEVEL * levels(drifts)
    core = find_core(drifts, unknowns, falls, most)
    if core is None:
        return None
    fall = min((each for each, cell in zip(falls, cover.cells, strict=True) if not cell.is_vanishing), default=1.0)

    places, numbering = cover.open, cover.phases  # a later search may replace them

    def time_to_core(markings: I64) -> F64:
        controls = markings.copy()
        controls[:, places] = 0
        distinct, which = np.unique(controls, axis=0, return_inverse=True)
        phases = np.array([numbering.find(each) for each in distinct.tolist()], np.int64)[which.ravel()]
        values = drifts.values(unknowns, phases % drifts.first_slope, markings[:, places].astype(float))
        return np.where((phases < 0) | (phases >= drifts.first_slope), np.inf, values / fall)

    return Evidence(core, time_to_core, _rests_on(cover, core))


def _rests_on(cover: Cover, core: I64) -> str:
    if not cover.open:
        return "a drift condition on all the markings that the net can reach"
    places = [place for place in cover.open if cover.rules.initial[place] < LARGEST_PHASE] or cover.open
    names, tokens = _listed(cover, places), int(core[:, places].max(initial=0))
    text = f"a drift condition: {names} tend{'s' if len(places) == 1 else ''} to fall back from large counts"
    if len(cover.open) == 1 and tokens > 1:
        text = f"a drift condition: beyond {tokens:,} tokens, {names} tends to fall"
    if cover.rules.delayed:
        delayed = " and ".join(f"`{name}`" for name in cover.rules.delayed)
        text += f", with the `delay` of {delayed} taken as exponential with the same mean"
    return text


def _listed(cover: Cover, places: Sequence[int]) -> str:
    names = [f"`{cover.rules.names[place]}`" for place in places] or ["the net"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
