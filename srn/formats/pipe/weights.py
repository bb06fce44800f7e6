"""Gives arc weights that are fractions or 0 the meaning that they have in PIPE 5."""

from __future__ import annotations

from dataclasses import replace

from srn.formats.xml import nodes
from srn.formats.xml.draft import Draft
from srn.formats.xml.wiring import Wired
from srn.language import syntax as s

_ROUNDING = ("floor", "ceil")


def truncate_weights(t: Wired) -> None:
    """A firing needs the whole weight in an input place, but moves only its whole part. An inhibitor rounds up."""
    for arcs, rounding in ((t.inputs, "floor"), (t.outputs, "floor"), (t.inhibitors, "ceil")):
        for k, arc in enumerate(arcs):
            if (weight := arc.multiplicity) is None or _is_whole(weight, t.draft):
                continue
            if arcs is not t.inhibitors:
                t.warn("an arc's weight may be a fraction, of which a firing moves the whole part, as in PIPE 5.")
            if arcs is t.inputs:
                t.guards.append(nodes.joined("ge", s.Name(arc.at, arc.place), weight))
            arcs[k] = replace(arc, multiplicity=t.draft.call(rounding, weight))


def idle_at_weight_zero(t: Wired) -> None:
    """To PIPE 5, an input arc that takes nothing makes the enabling degree 0, and so stops an infinite server."""
    for arc in t.inputs:
        if arc.multiplicity and not nodes.literal(arc.multiplicity) and arc.multiplicity != s.Name(arc.at, arc.place):
            t.warn("an infinite server does not fire while the weight of an input arc is below 1, as in PIPE 5.")
            t.guards.append(nodes.compared(arc.multiplicity, "gt", 0))


def _is_whole(weight: s.Expression, draft: Draft) -> bool:
    """Whether its form shows that the value is whole in every marking, and for every setting of the parameters."""
    match weight:
        case s.Literal():
            return float(weight.value).is_integer()
        case s.Name():
            return weight.name in draft.initial
        case s.Call():
            return weight.name in _ROUNDING or all(_is_whole(each, draft) for each in weight.arguments)
        case s.Operation():
            divides = any(operator.name == "div" for operator in weight.operators)
            return not divides and all(_is_whole(each, draft) for each in weight.operands)
    return False
