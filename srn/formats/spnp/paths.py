"""Splits and joins the ways through a function of the marking.

Where a branch turns on the marking, both ways are run, and the two states are joined again by formulas. This is
symbolic execution (King, 1976), with states merged where their paths meet so that their number stays small.
"""

from __future__ import annotations

from collections.abc import Sequence

from srn.formats.spnp.arithmetic import Arithmetic, common
from srn.formats.spnp.terms import Term, Untranslatable
from srn.formats.spnp.values import Block, CValue, Number

# The most conditions on one path, which ends the unrolling of a loop that the marking bounds. It is empirical: more
# would translate longer chains of `if`, and waste more work on each such loop.
_LONGEST = 300


class PathState:
    """One way through a function: the conditions that lead here, what it has written, and the value that it yields.

    `written` is None outside functions of the marking, where writes go straight to memory.
    """

    __slots__ = ("path", "result", "written")

    def __init__(self, path: tuple[Term, ...], written: dict[tuple[Block, int], CValue] | None) -> None:
        self.path = path
        self.written = written
        self.result: CValue = None

    def given(self, condition: Term) -> PathState:
        """A copy of this state, for the markings in which the condition also holds."""
        if self.written is None or len(self.path) > _LONGEST:
            raise Untranslatable
        return PathState((*self.path, condition), dict(self.written))


def join(states: Sequence[PathState], arithmetic: Arithmetic) -> PathState:
    """One state for several that exclude one another. The two sides of a branch are joined first, so that their
    conditions cancel.
    """
    stack: list[PathState] = []
    for state in states:
        while stack and len(stack[-1].path) == len(state.path) and stack[-1].path[:-1] == state.path[:-1]:
            state = _join(stack.pop(), state, arithmetic)
        stack.append(state)
    joined = stack.pop()
    while stack:
        joined = _join(stack.pop(), joined, arithmetic)
    return joined


def _join(a: PathState, b: PathState, arithmetic: Arithmetic) -> PathState:
    """Join two states. A cell in which they differ gets the formula `if (a's path) then a's value else b's`.

    The condition leaves out the start that the paths share, since that holds in the joined state.
    """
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

    def choose(x: CValue, y: CValue) -> CValue:
        if x is None or y is None:
            return None
        if x == y:
            return x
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
    path = a.path[:shared]
    joined = PathState(path if either is terms.true else (*path, either), written)
    joined.result = choose(a.result, b.result)
    return joined
