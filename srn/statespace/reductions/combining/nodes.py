"""The nodes of a prepared term, and what can be said of their values without combining any pieces.

Bounds are computed with the same roundings as values. Rounding is monotone, so they hold exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from srn.runtime.native.kernel import F64
from srn.statespace.codegen.operations import MAX_COUNT
from srn.statespace.reductions.combining.evaluation import COMPARISONS, DECIDING

# Partial sums that differ by less than this share of the largest possible one differ only by rounding. It is 512 times
# the error of one addition, and far too little for sums that are meant to differ.
_GRAIN = 2.0**-44


class Bounds(NamedTuple):
    """The values lie from `low` to `high`. Only a node that is `faulty` can fault."""

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    faulty: bool = True

    @property
    def magnitude(self) -> float:
        return max(abs(self.low), abs(self.high))

    @property
    def is_truth(self) -> bool:
        return self.whole and self.low >= 0 and self.high <= 1 and not self.faulty


class Window(NamedTuple):
    """All values up to `low` have the same effect on the whole term, and so have all from `high` on."""

    low: float = -math.inf
    high: float = math.inf


@dataclass(eq=False)
class Node:
    """An operation that reads several pieces, or a leaf: the `values` of a subterm in the local states of one piece."""

    name: str
    operands: list[Node]
    piece: int | None  # one of those that it reads; None for a constant, which is a leaf with one value
    bounds: Bounds
    values: F64 | None = None
    unordered: bool = False  # a fold whose operands give the same result in any order and grouping
    grain: float = 0.0  # of a sum; see `_GRAIN`
    window: Window = field(default_factory=Window)
    uses: list[tuple[Node, int]] = field(default_factory=list)  # the nodes that read it, and as which operand

    @property
    def margin(self) -> float:
        """Of a sum: over twice what all its roundings, and a shift of each partial sum by `grain`, can add up to."""
        return 4 * len(self.operands) * self.grain


def leaf(piece: int | None, values: F64) -> Node:
    listed = [value for value in values.tolist() if value == value]
    whole = all(value.is_integer() for value in listed)
    bounds = Bounds(min(listed, default=0.0), max(listed, default=0.0), whole, len(listed) < len(values))
    return Node("leaf", [], piece, bounds, values)


def operation(name: str, operands: list[Node]) -> Node:
    given = [each.bounds for each in operands]
    piece = next(each.piece for each in operands if each.piece is not None)
    node = Node(name, operands, piece, _bounds(name, given))
    exact = node.bounds.whole and not node.bounds.faulty
    if name == "add":
        largest = sum(each.magnitude for each in given)
        node.unordered, node.grain = exact and largest < MAX_COUNT, _GRAIN * largest
    elif name == "mul":
        node.unordered = exact and math.prod(max(1.0, each.magnitude) for each in given) < MAX_COUNT
    else:
        node.unordered = name in ("min", "max") or (name in DECIDING and exact)
    return node


def _bounds(name: str, operands: list[Bounds]) -> Bounds:
    first = operands[0]
    whole, faulty = all(each.whole for each in operands), any(each.faulty for each in operands)
    if name in COMPARISONS:
        return Bounds(0.0, 1.0, True, faulty)
    if name in ("and", "or", "not"):
        return Bounds(0.0, 1.0, True, not all(each.is_truth for each in operands))
    if name == "if":
        _, yes, no = operands
        return Bounds(min(yes.low, no.low), max(yes.high, no.high), whole, faulty or not first.is_truth)
    if name in ("min", "max"):
        pick = min if name == "min" else max
        return Bounds(pick(each.low for each in operands), pick(each.high for each in operands), whole, faulty)
    if name == "neg":
        return Bounds(-first.high, -first.low, whole, faulty)
    if name == "abs":
        return Bounds(0.0, first.magnitude, whole, faulty)
    if name in ("floor", "ceil"):
        return Bounds(float(np.floor(first.low)), float(np.ceil(first.high)), first.magnitude < math.inf, faulty)
    if name in ("add", "mul", "div"):
        return reduce(lambda a, b: corners(name, a, b), operands)
    return Bounds()


def corners(name: str, a: Bounds, b: Bounds) -> Bounds:
    """The bounds of a sum, a product or a quotient, each of which takes its extremes at those of its operands."""
    if math.inf in (a.magnitude, b.magnitude) or (name == "div" and b.low <= 0 <= b.high):
        return Bounds()
    if name == "add":
        ends = [a.low + b.low, a.high + b.high]
    else:
        ends = [x * y if name == "mul" else x / y for x in (a.low, a.high) for y in (b.low, b.high)]
    result = Bounds(min(ends), max(ends), a.whole and b.whole and name != "div", a.faulty or b.faulty)
    return result if result.magnitude < math.inf else Bounds()


def operand_window(node: Node, position: int) -> Window:
    """Which values of an operand the node need not tell apart, whatever the other operands are within their bounds."""
    low, high = node.window
    if node.name in COMPARISONS:
        other = node.operands[1 - position].bounds
        return Window(math.nextafter(other.low, -math.inf), math.nextafter(other.high, math.inf))
    if node.name == "add":
        return summand_window(node, node.operands[position].bounds)
    if node.name == "neg":
        return Window(-high, -low)
    if node.name in ("min", "max") and len(node.operands) == 2:
        other = node.operands[1 - position].bounds
        return Window(low, min(high, other.high)) if node.name == "min" else Window(max(low, other.low), high)
    if node.name in ("min", "max") or (node.name == "if" and position > 0):
        return node.window
    return Window()


def summand_window(total: Node, part: Bounds) -> Window:
    """The window of a part of a sum: outside it, the rest cannot bring the sum back into its own."""
    if total.bounds.magnitude == math.inf or total.margin == math.inf:
        return Window()
    low, high = total.window
    most, least = total.bounds.high - part.high, total.bounds.low - part.low
    return Window(low - most - total.margin, high - least + total.margin)
