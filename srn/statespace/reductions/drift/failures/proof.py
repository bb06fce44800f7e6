"""Puts the steps of the proof together."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from srn.runtime.native.kernel import F64, I64
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.reductions.drift.failures.cases import Cases
from srn.statespace.reductions.drift.failures.home import find_home, list_core, side_places
from srn.statespace.reductions.drift.failures.instants import find_shocks, flag_places, require_runs_to_end
from srn.statespace.reductions.drift.failures.moves import MovingNet, Unproved
from srn.statespace.reductions.drift.failures.region import Region
from srn.statespace.reductions.drift.failures.weights import find_weights
from srn.statespace.unfold.bound_terms import BoundTerms


def find_drift(terms: BoundTerms, symmetry: Symmetry, seen: I64, ignored: Collection[int] = ()) -> Evidence | Doubt:
    """Evidence for every marking that the invariants allow. `seen` only says where to look for the usual marking.

    The proof is on the net itself and lists the whole core, so it holds under any `symmetry`.
    """
    try:
        net = MovingNet(terms, ignored)
        if not net.bounds:
            raise Unproved("the net has no places")
        home = find_home(terms.flat_net, net, seen[0].tolist() if len(seen) else net.initial)
        away = {place for place, count in enumerate(home) if count == 0} - net.ignored - flag_places(net)
        region = Region(net, away)
        for halt in terms.net.halts:
            if region.range_of(net.nodes.of(halt.condition)).size != 0:
                raise Unproved(f"the `halt` on line {halt.origin.at.line} may stop the net for ever")
        if sides := side_places(net, away) & away:
            try:
                return _prove(net, away - sides)
            except Unproved:
                pass  # a repair may wait for the side piece, which then needs weights of its own
        return _prove(net, away)
    except Unproved as obstacle:
        return Doubt(str(obstacle))


def _prove(net: MovingNet, away: set[int]) -> Evidence:
    shocks = find_shocks(net, away)
    require_runs_to_end(net, away, shocks)
    cases = Cases(net, away)
    core = list_core(net, away, cases.region)
    weights, cap = find_weights(net, away, cases, shocks)

    def time_to_core(markings: I64) -> F64:
        return np.minimum(markings @ weights, cap)

    families = list(dict.fromkeys(net.labels[place].split("[")[0] for place in sorted(away) if weights[place]))
    named = ", ".join(f"`{name}`" for name in families[:3]) + (" and others" if families[3:] else "")
    rests_on = f"a drift condition: however many tokens are in {named or 'any place'}, the work left tends to fall"
    if net.has_delays:
        rests_on += ", with each delay taken as exponential with the same mean"
    return Evidence(core, time_to_core, rests_on)
