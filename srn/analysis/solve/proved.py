"""The operations of `balls`, with each error replaced by a proved one where the operands have one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

from srn.analysis.solve import balls
from srn.analysis.solve.balls import Ball, Crossing, ball
from srn.markov.certify import arithmetic
from srn.markov.certify.bounds import Bounds
from srn.statespace.codegen.operations import Value

_COUNTING = ("factorial", "choose", "binomial", "hypergeometric")
_ON_DOUBLES = ("lt", "le", "gt", "ge", "eq", "ne", "holds", "count", "settle", *_COUNTING)
_STEPPED = ("floor", "ceil", "mod")


def operations(cross: Callable[[Crossing], float]) -> dict[str, Any]:
    plain = balls.operations(cross)

    def watched(name: str, first: int = 0) -> Callable[..., Value]:
        """A crossing ends every proof, so one is recorded wherever an unproved error could be lost from sight."""

        def operation(*given: Value) -> Value:
            if any(b.methods and not b.proved for b in _balls(given[first:])):
                cross(Crossing(0.0, 0.0))
            result = plain[name](*given)
            counted = name in _COUNTING and type(result) is Ball
            return result.unproved(f"the rounding of `{name}` has no proved bound") if counted else result

        return operation

    return {
        **plain,
        **{name: watched(name) for name in _ON_DOUBLES},
        **{name: watched(name, 1) for name in ("item", "locate")},
        **{name: _proving(name, plain[name]) for name in arithmetic.NAMES},
    }


def _balls(value: Value) -> Iterator[Ball]:
    if type(value) is tuple:
        for item in value:
            yield from _balls(item)
    elif type(value) is Ball:
        yield value


def _proving(name: str, plain: Callable[..., Value]) -> Callable[..., Value]:
    def operation(*given: Value) -> Value:
        found, operands = plain(*given), [ball(operand) for operand in given]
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
        error = radius if any(b.error for b in operands) else 0.0
        return Ball(result.value, error, radius - error, result.cancellation, methods, proved=True)

    return operation
