"""Nets that stand in for one which is watched only until it ends. No drift is needed in the markings where it has.

Each has the same firings until then. So its time to the core bounds the time until the core or the end.
"""

from __future__ import annotations

from copy import copy

from srn.statespace.reductions.drift.open_nets.forms import Unclear
from srn.statespace.reductions.drift.open_nets.rules import Rules
from srn.statespace.unfold.bound_terms import BoundTerms
from srn.statespace.unfold.terms import Ref, Term, apply, is_known
from srn.statespace.unfold.unfolded_net import Arc, Transition


def going_on(terms: BoundTerms) -> BoundTerms:
    """The net without its `halt` rules, in which repair goes on."""
    other = copy(terms)
    other.net = terms.net._replace(halts=())
    return other


def death(terms: BoundTerms) -> Term:
    """The condition that nothing can fire, or False if that cannot be written."""
    try:
        rules = Rules(terms, ()).rules
    except Unclear:
        return False
    return apply("not", apply("or", *(apply("and", rule.enabled, apply("gt", rule.rate, 0.0)) for rule in rules)))


def restarting(terms: BoundTerms, stop: Term, with_halts: bool) -> BoundTerms | None:
    """The net that goes back to its start where `stop` holds in a tangible marking, or if asked, where it halts."""
    net = terms.net
    timed = [each for each in net.transitions if each.timing and not each.timing.immediate]
    if not timed or timed[0].timing is None:
        return None
    halted = apply("or", *(halt.condition for halt in net.halts if with_halts))
    ended = halted if stop == halted else apply("or", stop, halted)

    def held(transition: Transition) -> Transition:
        blocking = halted if transition.timing and transition.timing.immediate else ended
        return transition._replace(guard=apply("and", transition.guard, apply("not", blocking)))

    places = [(each, Ref("place", each.member.label)) for each in net.places]
    emptied = tuple(Arc(each.member.origin.name, each.member.indices, ref, ref) for each, ref in places)
    filled = (arc._replace(multiplicity=each.tokens) for arc, each in zip(emptied, net.places, strict=True))
    rate = max((each.timing.rate for each in timed if each.timing and is_known(each.timing.rate)), default=1.0)
    timing = timed[0].timing._replace(rate=rate, servers=None, counted=(), delay=None)
    restart = Transition(timed[0].member, ended, emptied, tuple(arc for arc in filled if arc.multiplicity), (), timing)
    other = copy(terms)
    other.net = net._replace(halts=() if with_halts else net.halts, transitions=(*map(held, net.transitions), restart))
    return other
