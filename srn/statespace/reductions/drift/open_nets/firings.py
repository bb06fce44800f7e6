"""What one rule does all over a box of markings."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from srn.statespace.reductions.drift.open_nets.forms import Cut, Form, Reader, Unclear, constant
from srn.statespace.reductions.drift.open_nets.phases import Gains
from srn.statespace.reductions.drift.open_nets.rules import Rule
from srn.statespace.unfold.terms import Apply

NEARLY_NONE = 1e-9  # a rate that falls to this share may have been rounded up from 0
MOST_AMOUNTS = 64  # the different gains of a bounded place that are taken one by one

Moves = tuple[tuple[int, Form], ...]  # the gains of the open places, by position


class Firing(NamedTuple):
    rank: tuple[bool, float]
    rate: Form
    is_sure: bool
    gains: Gains
    moves: Moves
    fraction: tuple[Form, Form] | None  # the exact rate, where `rate` is only a range
    reads: tuple[int, ...]


class Opening(Exception):
    """This place cannot be part of the phase."""

    def __init__(self, place: int) -> None:
        self.place = place


def read_firing(rule: Rule, reader: Reader, open_places: Collection[int], is_ranked: bool) -> Firing | None:
    """None if it fires nowhere in the box. The net `is_ranked` if its timed transitions differ in priority."""
    if not reader.holds(rule.enabled):
        return None
    rate, priority, is_sure = reader.form(rule.rate), reader.form(rule.priority), True
    try:
        if reader.span(rate).low <= NEARLY_NONE * rate.low and not reader.holds(Apply("gt", (rule.rate, 0.0))):
            return None
    except Unclear:
        if rule.immediate or is_ranked:  # it is not known what it blocks
            raise
        is_sure = False
    if not rate.slopes:
        rate = rate._replace(low=max(rate.low, 0.0))
    if not priority.is_constant or not math.isfinite(rate.low + sum(slope for _, slope in rate.slopes)):
        raise Unclear(f"the rate or priority of `{rule.name}` could not be bounded for large counts")
    fraction = reader.fraction(rule.rate) if rate.low < rate.high else None
    gains, moves = [], []
    for place, term in rule.gains:
        gain = reader.form(term)
        if gain.low != gain.high or (gain.slopes and not gain.whole):
            raise Unclear(f"the tokens that `{rule.name}` moves could not be followed for large counts")
        if place in open_places:
            moves.append((place, gain))
        elif gain.is_constant:
            gains.append((place, gain.low))
        elif all(reader.highs[read] - reader.lows[read] < MOST_AMOUNTS for read, _ in gain.slopes):
            raise Cut(gain.slopes[0][0], reader.lows[gain.slopes[0][0]] + 1)
        else:
            raise Opening(place)
    return Firing((rule.immediate, priority.low), rate, is_sure, tuple(gains), tuple(moves), fraction, rule.reads)


def over_one_denominator(firings: list[Firing]) -> tuple[list[Firing], Form]:
    """Multiply all the rates by a denominator that makes them affine, as with processor sharing, if there is one."""
    denominators = {each.fraction[1] for each in firings if each.fraction}
    if len(denominators) != 1 or not all(each.fraction or each.rate.is_constant for each in firings):
        return firings, constant(1.0)
    haste = denominators.pop()
    rates = (each.fraction[0] if each.fraction else haste.times(each.rate.low) for each in firings)
    return [each._replace(rate=rate) for each, rate in zip(firings, rates, strict=True)], haste


def total_rate(firings: Sequence[Firing]) -> Form:
    rates = [each.rate for each in firings]
    total = Form(math.fsum(each.low for each in rates), math.fsum(each.high for each in rates))
    for each in rates:
        if each.slopes:
            total = total.plus(Form(0.0, 0.0, each.slopes))
    return total
