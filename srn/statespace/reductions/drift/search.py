"""Tries each way to find a drift condition."""

from __future__ import annotations

from collections.abc import Collection

from srn.runtime.native.kernel import I64
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.reductions.drift.failures import find_drift as of_failures
from srn.statespace.reductions.drift.open_nets import find_drift as of_open_net
from srn.statespace.unfold.bound_terms import BoundTerms


def find_evidence(
    terms: BoundTerms, symmetry: Symmetry, seen: I64, is_unbounded: bool, ignored: Collection[int] = ()
) -> Evidence | Doubt:
    """The first evidence, or else the doubt of the way that suits the net better. `seen` are likely markings."""
    doubts = []
    for find_drift in (of_open_net, of_failures) if is_unbounded else (of_failures, of_open_net):
        found = find_drift(terms, symmetry, seen, ignored)
        if isinstance(found, Evidence) or found.runs_away:
            return found
        doubts.append(found)
    return doubts[0]
