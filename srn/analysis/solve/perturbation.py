"""Carries errors through the chain of a net, where arithmetic cannot carry them.

A rate, a reward or an index takes a plain double. If a solved value *crosses* into one, only the chain can tell how its
error shows in a measure. So the net is evaluated again with each such number moved by its error, and the changes in
the measure are added up, which is right to first order. Beyond a few numbers, they are moved in groups.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from srn.analysis.solve.attempt import Attempt
from srn.analysis.solve.balls import Ball, Crossing, ball, centre
from srn.analysis.solve.binding import Given
from srn.analysis.solve.evaluation import Evaluation
from srn.errors import ModelError
from srn.language.net import CheckedNet, Symbol
from srn.runtime.lazy import cached_property
from srn.statespace.codegen.operations import Value

Quantity = Callable[[Evaluation], Value]

# These are empirical.
_GROUPS = 6  # each costs one more solution of the chain
_GAIN = 64.0  # where an iteration's own error would drown the change, numbers are moved this much further
_MARGIN = 1.05  # for what the first order leaves out
_GROUP_MARGIN = 2.0  # where a group has several numbers, whose changes may cancel


class _Crossed(Exception):
    pass


class Perturbation:
    """A net with a value for each parameter and fixpoint: its `base` evaluation, and the moved ones beside it."""

    def __init__(self, attempt: Attempt, net: CheckedNet, given: Given) -> None:
        self._attempt, self._evaluate = attempt, partial(Evaluation, attempt, net, given)
        self._groups: dict[Crossing, int] = {}  # the crossings that `base` has met
        self._moved: dict[tuple[int, float], Evaluation] = {}  # by group and step
        self.base = self._evaluate(self._record)

    @property
    def has_crossings(self) -> bool:
        return bool(self._groups)

    def own_error(self, owner: Symbol, quantity: Quantity) -> Ball:
        """The quantity with the error that arithmetic gives it. `owner` is blamed if it is no number."""
        value = quantity(self.base)
        if isinstance(value, tuple):
            raise owner.at.error(f"`{owner.name}` is a list, and must be a number. Declare a family of measures.")
        return ball(value)

    def whole_error(self, owner: Symbol, quantity: Quantity) -> Ball:
        """The same with what the errors of the crossings do to it."""
        result = self.own_error(owner, quantity)
        if not self._groups:
            return result
        if any(crossing.radius == math.inf for crossing in self._groups):
            return result.widened(math.inf)
        gain = _GAIN if self._attempt.iterated else 1.0
        groups = range(min(_GROUPS, len(self._groups)))
        change = sum(self._change(quantity, result.value, group, gain) for group in groups)
        return result.widened((_MARGIN if len(self._groups) <= _GROUPS else _GROUP_MARGIN) * change)

    def without_crossings(self, quantity: Quantity) -> Ball | None:
        """The quantity if it depends on no crossing, though others may. Only then can it keep a proof."""
        try:
            return ball(quantity(self._uncrossed))
        except _Crossed:
            return None

    @cached_property
    def _uncrossed(self) -> Evaluation:
        def refuse(_: Crossing) -> float:
            raise _Crossed

        return self._evaluate(refuse)

    def _record(self, crossing: Crossing) -> float:
        self._groups.setdefault(crossing, len(self._groups) % _GROUPS)
        return crossing.unmoved

    def _move(self, group: int, step: float, crossing: Crossing) -> float:
        """A number of the group goes `step` errors towards 0, and a decision goes the other way."""
        if self._groups.get(crossing) != group:
            return crossing.unmoved
        if crossing.decision:
            return 1.0
        distance = max(crossing.radius, math.ulp(crossing.value)) if crossing.radius < math.inf else 0.0
        return crossing.value - step * math.copysign(distance, crossing.value)

    def _change(self, quantity: Quantity, value: float, group: int, gain: float) -> float:
        """How far the quantity moves when one group moves by its errors. Infinite if the net is invalid both ways."""
        for step in (gain, -gain):  # towards 0 first, so that a probability stays one
            if (group, step) not in self._moved:
                self._moved[group, step] = self._evaluate(partial(self._move, group, step))
            try:
                if self.base.chain is not None:
                    self._moved[group, step].prepare_like(self.base)
                other = centre(quantity(self._moved[group, step]))
            except ModelError:
                continue
            if other == value:
                return 0.0
            decides = any(crossing.decision and own == group for crossing, own in self._groups.items())
            return float(abs(other - value) / (1.0 if decides else gain))
        return math.inf
