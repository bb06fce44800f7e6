"""One net solved for given parameters: its fixpoints first, and then any measure with its whole error."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from srn.analysis.solve.attempt import Attempt
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.binding import Given
from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.solve.perturbation import Perturbation
from srn.errors import ModelError
from srn.language.net import CheckedNet, Symbol
from srn.runtime.native.kernel import F64

if TYPE_CHECKING:
    from srn.analysis.solve.fixpoints import NoSolution

_CROSSED = "a solved value enters a rate, a reward, an argument or a decision of the net"
_FIXPOINT_SHARE = 10  # the search stops this far inside the target, and leaves the rest to the error of the equation


class Solution:
    def __init__(self, attempt: Attempt, net: CheckedNet, given: Given) -> None:
        self._attempt, self._net, self._given = attempt, net, given
        self._unknowns = [symbol for symbol in net.fixpoints if symbol not in given]
        solved = self._solve_fixpoints() if self._unknowns else {}
        self.perturbation = Perturbation(attempt, net, {**given, **solved})
        self.base = self.perturbation.base
        if net.rules:  # an assertion counts though no measure may look at the chain
            self.base.count_markings()

    def measure(self, symbol: Symbol, indices: Sequence[float] = ()) -> Ball:
        """A measure with its whole error, which is proved if that was asked for and nothing stands in the way."""
        quantity = partial(Evaluation.value, symbol=symbol, indices=indices)
        found = self.perturbation.whole_error(symbol, quantity)
        if not self._attempt.options.certify:
            return found
        if not self._attempt.proves(self._net):
            return _unproved(found, "the net has a fixpoint")
        if not self.perturbation.has_crossings:
            return found
        return self.perturbation.without_crossings(quantity) or _unproved(found, _CROSSED)

    def _solve_fixpoints(self) -> dict[Symbol, Ball]:
        from srn.analysis.solve import fixpoints

        methods = {"fixpoint"}
        latest: dict[bytes, Perturbation] = {}  # the search asks for the whole error at the point that it tried last

        def equations(x: F64, with_whole_error: bool) -> tuple[F64, F64]:
            if x.tobytes() not in latest:
                latest.clear()
                values = dict(zip(self._unknowns, x.tolist(), strict=True))
                latest[x.tobytes()] = Perturbation(self._attempt, self._net, {**self._given, **values})
            net = latest[x.tobytes()]
            compute = net.whole_error if with_whole_error else net.own_error
            sides = [compute(unknown, partial(Evaluation.equation, fixpoint=unknown)) for unknown in self._unknowns]
            methods.update(*(side.methods for side in sides))
            return np.array([side.value for side in sides]), np.array([side.radius for side in sides])

        try:
            tolerance = self._attempt.target(self._net).relative / _FIXPOINT_SHARE
            x, errors = fixpoints.solve(equations, self._starts(), tolerance)
        except fixpoints.NoSolution as failure:
            raise self._failure(failure) from None
        solved = zip(self._unknowns, x.tolist(), errors.tolist(), strict=True)
        return {symbol: Ball(value, error, methods=frozenset(methods)) for symbol, value, error in solved}

    def _starts(self) -> F64:
        """A fixpoint that is not given has the value of its `start`."""
        net = Perturbation(self._attempt, self._net, self._given)
        return np.array([net.own_error(each, partial(Evaluation.value, symbol=each)).value for each in self._unknowns])

    def _failure(self, failure: NoSolution) -> ModelError:
        lines = ["Its last values, and what the equation gave for each:"]
        for x, image in failure.last:
            tried = zip(self._unknowns, x, image, strict=True)
            lines.append("    " + ", ".join(f"{each.name} = {a:.15g} gave {b:.15g}" for each, a, b in tried))
        if failure.invalid:
            lines.append(f"Other values were refused: {failure.invalid}")
        names = ", ".join(f"`{symbol.name}`" for symbol in self._unknowns)
        message = f"no solution was found for the fixpoint {names}. Check that it has one, or give another `start`."
        return self._unknowns[0].at.error(message, *lines)


def _unproved(found: Ball, reason: str) -> Ball:
    """It is given a method, so that an outer net cannot take it for a constant, which needs no proof."""
    return found.widened(0.0, frozenset({"exact"})).unproved(reason)
