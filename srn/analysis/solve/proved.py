"""The operations of `balls`, with each error replaced by a proved one where the operands have one.

The value is that of the plain operation. Its radius comes from interval arithmetic (Moore, 1966) on the operands, with
exact ends that are rounded outwards: see `srn.markov.certify.arithmetic`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

from srn.analysis.solve import balls
from srn.analysis.solve.balls import COMPARISONS, COUNTING, Ball, Crossing, ball
from srn.markov.certify import arithmetic
from srn.markov.certify.bounds import Bounds
from srn.statespace.codegen.operations import Value

_ON_DOUBLES = (*COMPARISONS, "holds", "count", "settle", *COUNTING)  # these drop the errors of their operands
_STEPPED = ("floor", "ceil", "round", "mod")


def operations(cross: Callable[[Crossing], float]) -> dict[str, Any]:
    """The table for generated code. `cross` is as in `balls.operations`."""
    plain = balls.operations(cross)

    def watched(name: str, first: int = 0) -> Callable[..., Value]:
        """An operation that takes plain doubles, from its operand number `first` on.

        A solved number with no proof may seem to have no error, and would then pass unnoticed. So a crossing is
        recorded for it, which ends every proof that depends on it.
        """

        def operation(*given: Value) -> Value:
            if any(b.methods and not b.proved for b in _balls(given[first:])):
                cross(Crossing(0.0, 0.0))
            result = plain[name](*given)
            if name in COUNTING and type(result) is Ball:
                return result.unproved(f"the rounding of `{name}` has no proved bound")
            return result

        return operation

    return {
        **plain,
        **{name: watched(name) for name in _ON_DOUBLES},
        **{name: watched(name, first=1) for name in ("item", "locate")},
        **{name: _proving(name, plain[name]) for name in arithmetic.NAMES},
    }


def _balls(value: Value) -> Iterator[Ball]:
    """The numbers with errors in a value, through any lists."""
    if type(value) is tuple:
        for item in value:
            yield from _balls(item)
    elif type(value) is Ball:
        yield value


def _proving(name: str, plain: Callable[..., Value]) -> Callable[..., Value]:
    """The operation with a proved radius. Where there is none, it keeps its estimate and says why."""

    def operation(*given: Value) -> Value:
        found = plain(*given)
        operands = [ball(operand) for operand in given]
        methods = frozenset[str]().union(*(b.methods for b in operands))
        if name in _STEPPED and not methods:
            return found  # a decision about constants is made in doubles, and is part of the model
        result = ball(found)
        result = Ball(result.value, result.error, result.rounding, result.cancellation, methods)
        for operand in given:
            if type(operand) is Ball and not operand.proved:
                return result.unproved(operand.reason)
        bounds = arithmetic.apply(name, *(Bounds.around(b.value, b.radius) for b in operands))
        if (radius := bounds.radius_about(result.value)) == math.inf:
            return result.unproved(f"`{name}` has no finite bound near its operands")
        if not (radius or methods):
            return result.value
        error = radius if any(b.error for b in operands) else 0.0  # among constants, all of it is rounding
        return Ball(result.value, error, radius - error, result.cancellation, methods, proved=True)

    return operation
