"""Tries each way to find a drift condition."""

from __future__ import annotations

from collections.abc import Collection

from srn.runtime.native.kernel import I64
from srn.statespace.orbits import Symmetry
from srn.statespace.reductions.drift import failures, open_nets
from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.unfold.bound_terms import BoundTerms


def find_evidence(
    terms: BoundTerms, symmetry: Symmetry, seen: I64, is_unbounded: bool, ignored: Collection[int] = ()
) -> Evidence | Doubt:
    """The first evidence, or else the doubt of the way that suits the net better. `seen` are likely markings."""
    doubts = []
    for way in (open_nets, failures) if is_unbounded else (failures, open_nets):
        found: Evidence | Doubt = way.find_drift(terms, symmetry, seen, ignored)
        if isinstance(found, Evidence) or found.runs_away:
            return found
        doubts.append(found)
    return doubts[0]
