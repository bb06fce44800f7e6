"""Where a branch turns on the marking, both ways are run, and the two states are joined again by formulas."""

from __future__ import annotations

from collections.abc import Sequence

from srn.formats.spnp.arithmetic import Arithmetic, common
from srn.formats.spnp.terms import Term
from srn.formats.spnp.values import Block, Number, Untranslatable, Value

_LONGEST = 300  # conditions on one path, which ends the unrolling of a loop that the marking bounds


class State:
    """One way through a function: the conditions that lead here, what it has written, and the value that it yields.

    `written` is None outside functions of the marking, where writes go straight to memory.
    """

    __slots__ = ("path", "result", "written")

    def __init__(self, path: tuple[Term, ...], written: dict[tuple[Block, int], Value] | None) -> None:
        self.path, self.written = path, written
        self.result: Value = None

    def given(self, condition: Term) -> State:
        if self.written is None or len(self.path) > _LONGEST:
            raise Untranslatable
        return State((*self.path, condition), dict(self.written))


def join(states: Sequence[State], arithmetic: Arithmetic) -> State:
    """The states exclude one another."""
    stack: list[State] = []
    for state in states:
        while stack and len(stack[-1].path) == len(state.path) and stack[-1].path[:-1] == state.path[:-1]:
            state = _join(stack.pop(), state, arithmetic)
        stack.append(state)
    joined = stack.pop()
    while stack:
        joined = _join(stack.pop(), joined, arithmetic)
    return joined


def _join(a: State, b: State, arithmetic: Arithmetic) -> State:
    terms = arithmetic.terms
    shared = next((k for k, (x, y) in enumerate(zip(a.path, b.path, strict=False)) if x is not y), None)
    if shared is None or a.written is None or b.written is None:
        raise Untranslatable
    mine, other = a.path[shared:], b.path[shared:]
    if terms.negation(mine[0]) is other[0]:
        condition, either = mine[0], terms.choose(mine[0], terms.every(*mine[1:]), terms.every(*other[1:]))
    else:
        condition = terms.every(*mine)
        either = terms.some(condition, terms.every(*other))

    def choose(x: Value, y: Value) -> Value:
        if x == y or x is None or y is None:
            return y and x
        if not (isinstance(x, Number) and isinstance(y, Number)):
            raise Untranslatable
        kind = x.type if x.type == y.type else common(x.type, y.type)
        x, y = arithmetic.convert(x, kind), arithmetic.convert(y, kind)
        if terms.of(x) is terms.of(y):
            return x
        return Number(kind, None, terms.choose(condition, terms.of(x), terms.of(y)))

    written = {}
    for cell in a.written | b.written:
        before = cell[0].cells[cell[1]]
        written[cell] = choose(a.written.get(cell, before), b.written.get(cell, before))
    joined = State(a.path[:shared] + (either,) * (either is not terms.true), written)
    joined.result = choose(a.result, b.result)
    return joined
