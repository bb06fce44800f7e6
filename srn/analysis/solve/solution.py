"""A net solved for given parameters, with the errors of its fixpoints and inner nets carried into its measures.

Arithmetic carries errors by itself (see `balls`). But a rate, a reward or an index takes a plain double, and how an
error there shows in a measure only the chain can tell. So the net is evaluated again with each such number moved by
its error, and the changes in the measure are added up. Beyond a few numbers, they are moved in groups.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from srn.analysis.solve import fixpoints
from srn.analysis.solve.balls import Ball, Crossing, ball, centre
from srn.analysis.solve.evaluation import Evaluation
from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import Value

if TYPE_CHECKING:
    from srn.analysis.solve.session import Solver

_CROSSED = "a solved value enters a rate, a reward, an argument or a decision of the net"
_GROUPS = 6
_GAIN = 64.0  # where an iteration's own error would drown the change, numbers are moved this much further


class _Crossed(Exception):
    pass


class Perturbation:
    """The net with a value for each fixpoint."""

    def __init__(self, solver: Solver, net: CheckedNet, given: Mapping[Symbol, Value]) -> None:
        self._solver, self._new = solver, partial(Evaluation, solver, net, given)
        self._crossings: dict[Crossing, int] = {}  # each with its number
        self._moved: dict[tuple[int, float], Evaluation] = {}
        self.base = self._new(self._record)

    @property
    def has_crossings(self) -> bool:
        return bool(self._crossings)

    def without_crossings(self, evaluate: Callable[[Evaluation], Value]) -> Ball | None:
        """The number, if it depends on no crossing, though others do."""
        try:
            return ball(evaluate(self._uncrossed))
        except _Crossed:
            return None

    @cached_property
    def _uncrossed(self) -> Evaluation:
        def refuse(_: Crossing) -> float:
            raise _Crossed

        return self._new(refuse)

    def _record(self, crossing: Crossing) -> float:
        self._crossings.setdefault(crossing, len(self._crossings))
        return 0.0 if crossing.decision else crossing.value

    def _move(self, group: int, step: float, crossing: Crossing) -> float:
        chosen = crossing in self._crossings and self._crossings[crossing] % _GROUPS == group
        if crossing.decision:
            return 1.0 * chosen
        distance = max(crossing.radius, math.ulp(crossing.value)) if chosen and crossing.radius < math.inf else 0.0
        return crossing.value - step * math.copysign(distance, crossing.value)

    def number(self, owner: Symbol, evaluate: Callable[[Evaluation], Value], moved: bool = True) -> Ball:
        value = evaluate(self.base)
        if isinstance(value, tuple):
            raise owner.node.at.error(f"`{owner.name}` is a list, and must be a number. Declare a family of measures.")
        result = ball(value)
        if not (moved and self._crossings):
            return result
        if any(crossing.radius == math.inf for crossing in self._crossings):
            return result.widened(math.inf)
        gain = _GAIN if self._solver.iterated else 1.0
        changes = [
            self._change(evaluate, result.value, group, gain) for group in range(min(_GROUPS, len(self._crossings)))
        ]
        margin = 1.05 if len(self._crossings) <= _GROUPS else 2.0  # within a group, changes may cancel
        return result.widened(margin * sum(changes))

    def _change(self, evaluate: Callable[[Evaluation], Value], value: float, group: int, gain: float) -> float:
        for step in (gain, -gain):  # towards 0 first, which keeps a probability one
            if (group, step) not in self._moved:
                self._moved[group, step] = self._new(partial(self._move, group, step))
            try:
                other = centre(evaluate(self._moved[group, step]))
            except ModelError:
                continue
            decides = any(c.decision and number % _GROUPS == group for c, number in self._crossings.items())
            return 0.0 if other == value else float(abs(other - value) / (1.0 if decides else gain))
        return math.inf


class Solution:
    def __init__(self, solver: Solver, net: CheckedNet, given: Mapping[Symbol, Value]) -> None:
        self._solver, self._net, self._given = solver, net, given
        self._unknowns = [symbol for symbol in net.declared(s.Fixpoint) if symbol not in given]
        self.trial = Perturbation(solver, net, given)
        if self._unknowns:
            self.trial = Perturbation(solver, net, {**given, **self._solve_fixpoints()})
        if net.rules:
            _ = self.trial.base.chain  # an assertion counts though no measure may look at the chain

    def measure(self, symbol: Symbol, indices: Sequence[float] = ()) -> Ball:
        evaluate = partial(Evaluation.value, symbol=symbol, indices=indices)
        found, proves = self.trial.number(symbol, evaluate), self._solver.proves(self._net)
        if not self._solver.options.certify or (proves and not self.trial.has_crossings):
            return found
        if proves and (apart := self.trial.without_crossings(evaluate)):
            return apart
        solved = found.widened(0.0, frozenset({"exact"}))  # with a method, an outer net cannot take it for a constant
        return solved.unproved(_CROSSED if proves else "the net has a fixpoint")

    def _solve_fixpoints(self) -> dict[Symbol, Ball]:
        methods = {"fixpoint"}
        latest: dict[bytes, Perturbation] = {}

        def equations(x: F64, with_all_errors: bool) -> tuple[F64, F64]:
            values = dict(zip(self._unknowns, x.tolist(), strict=True))
            trial = latest.get(x.tobytes()) or Perturbation(self._solver, self._net, {**self._given, **values})
            latest.clear()
            latest[x.tobytes()] = trial
            sides = [trial.number(u, partial(Evaluation.equation, fixpoint=u), with_all_errors) for u in self._unknowns]
            methods.update(*(side.methods for side in sides))
            return np.array([side.value for side in sides]), np.array([side.radius for side in sides])

        start = np.array(
            [self.trial.number(u, partial(Evaluation.value, symbol=u), False).value for u in self._unknowns]
        )
        try:
            x, errors = fixpoints.solve(equations, start, self._solver.aim(self._net)[0] / 10)
        except fixpoints.NoSolution as failure:
            raise self._failure(failure) from None
        solved = zip(self._unknowns, x.tolist(), errors.tolist(), strict=True)
        return {symbol: Ball(value, error, methods=frozenset(methods)) for symbol, value, error in solved}

    def _failure(self, failure: fixpoints.NoSolution) -> ModelError:
        names = ", ".join(f"`{symbol.name}`" for symbol in self._unknowns)
        lines = ["Its last values, and what the equation gave for each:"]
        for x, image in failure.last:
            lines.append(
                "    "
                + ", ".join(
                    f"{u.name} = {a:.15g} gave {b:.15g}" for u, a, b in zip(self._unknowns, x, image, strict=True)
                )
            )
        if failure.invalid:
            lines.append(f"Other values were refused: {failure.invalid}")
        message = f"no solution was found for the fixpoint {names}. Check that it has one, or give another `start`."
        return self._unknowns[0].node.at.error(message, *lines)
