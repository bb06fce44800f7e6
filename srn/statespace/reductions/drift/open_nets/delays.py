"""When a transition with a delay may stand in a drift condition as an exponential one with the same mean."""

from __future__ import annotations

import math
from collections.abc import Callable

from srn.statespace.reductions.drift.open_nets.forms import Unclear
from srn.statespace.unfold.terms import Term, apply, is_known, labels
from srn.statespace.unfold.unfolded_net import Arc, Transition, UnfoldedNet

_MEANS: dict[str, Callable[..., float]] = {
    "deterministic": lambda time: time,
    "uniform": lambda low, high: (low + high) / 2,
    "erlang": lambda stages, rate: stages / rate,
    "gamma": lambda shape, rate: shape / rate,
    "triangular": lambda low, mode, high: (low + mode + high) / 3,
    "weibull": lambda shape, scale: scale * math.gamma(1 + 1 / shape),
    "lognormal": lambda mu, sigma: math.exp(mu + sigma**2 / 2),
}


def mean_delay(transition: Transition, net: UnfoldedNet) -> float:
    """The mean of a delay that always runs to its end. Only then does it fire once in each mean while it is enabled."""
    timing, name = transition.timing, transition.member.label
    assert timing is not None and timing.delay is not None
    others = [each for each in net.transitions if each is not transition]
    if net.halts or timing.servers is not None or any(_may_disable(other, transition) for other in others):
        raise Unclear(f"the `delay` of `{name}` may be cut short, so its mean does not tell how often it fires")
    try:
        if all(map(is_known, timing.delay.arguments)):
            mean = _MEANS[timing.delay.distribution](*timing.delay.arguments)
            if 0 < mean < math.inf:
                return mean
    except (KeyError, ArithmeticError, ValueError):
        pass
    raise Unclear(f"the `delay` of `{name}` has no mean that could stand for it")


def _may_disable(other: Transition, delayed: Transition) -> bool:
    assert other.timing is not None and delayed.timing is not None
    if not other.timing.immediate and other.timing.priority != delayed.timing.priority:
        return True
    needed, barring = (_amounts(arcs) for arcs in (delayed.inputs, delayed.inhibit))
    read = set(labels("place", delayed.guard, delayed.timing.priority, *needed.values(), *barring.values()))
    taken, given = _amounts(other.inputs), _amounts(other.outputs)
    for place in taken.keys() | given.keys():
        gain = apply("sub", given.get(place, 0.0), taken.get(place, 0.0))
        may_fall = gain < 0 if is_known(gain) else place in taken
        may_rise = gain > 0 if is_known(gain) else place in given
        if (may_fall and (place in needed or place in read)) or (may_rise and (place in barring or place in read)):
            return True
    return False


def _amounts(arcs: tuple[Arc, ...]) -> dict[str, Term]:
    return {arc.place.label: arc.multiplicity for arc in arcs if arc.place}
