"""Makes values equal where the whole term cannot tell them apart, so that more rows of a table merge.

A value is only ever replaced by another of the same column, so it stays within the bounds of its node.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from srn.runtime.native.kernel import F64
from srn.statespace.reductions.combining.evaluation import COMPARISONS, DECIDING, postorder
from srn.statespace.reductions.combining.frontier import Frontier
from srn.statespace.reductions.combining.nodes import Node, Window
from srn.statespace.reductions.combining.work import CALL, PASS, Work

Waiting: TypeAlias = dict[Node, dict[int, Node]]  # for each unfinished node, the columns at hand, by their position
Rows: TypeAlias = NDArray[np.bool_]


class Tie(Exception):
    """A sum comes so close to what it is compared with that its roundings decide."""


def clamped(values: F64, window: Window) -> F64:
    """One value for all those below the window, and one for all above. A vote of k in n keeps about k counts."""
    if window.low > -math.inf and (below := values <= window.low).any():
        values = np.where(below, values[below].max(), values)
    if window.high < math.inf and (above := values >= window.high).any():
        values = np.where(above, values[above].min(), values)
    return values


def may_snap(node: Node) -> bool:
    """Whether it is a sum with roundings that is only compared with constants."""
    if node.name != "add" or node.unordered or node.bounds.faulty or not 0 < node.margin < math.inf or not node.uses:
        return False
    return all(reader.name in COMPARISONS and reader.operands[1 - k].piece is None for reader, k in node.uses)


def snapped(values: F64, grain: float) -> F64:
    """One value for all those that round to the same multiple of the grain."""
    _, rows, classes = np.unique(np.rint(values / grain), return_index=True, return_inverse=True)
    return values[rows][classes]


def refuse_ties(total: Node, values: F64) -> None:
    """Unless this raises `Tie`, each comparison of the snapped sum comes out as that of the true one."""
    for reader, position in total.uses:
        if (np.abs(values - reader.operands[1 - position].bounds.low) <= total.margin).any():
            raise Tie


def irrelevant(waiting: Waiting, table: Frontier, work: Work) -> Iterator[tuple[Node, Rows]]:
    """Columns, each with the rows in which an `and`, `or` or `if` that is already decided bars its every way up.

    A column that decides a node is itself barred only above that node, so no two columns excuse each other.
    """
    if len(waiting) < 2 or not any(node.name in ("and", "or", "if") for node in waiting):
        return
    readers: dict[Node, list[tuple[Node, int]]] = {}
    for node, at_hand in waiting.items():
        for position, column in at_hand.items():
            readers.setdefault(column, []).append((node, position))
    work.spend(len(waiting))
    deciders: dict[Node, tuple[int, F64]] = {}
    for node, at_hand in waiting.items():
        position = min(at_hand)
        leads = position == 0 or at_hand[position].name == "partial"
        if (node.name in DECIDING and (node.unordered or leads)) or (node.name == "if" and position == 0):
            deciders[node] = position, table[at_hand[position]]
    barred: dict[Node, Rows | None] = {}  # None stands for no row

    def barred_at(reader: Node, position: int) -> Rows | None:
        above = barred[reader]
        if reader not in deciders or deciders[reader][0] == position:
            return above
        here: Rows = deciders[reader][1] == DECIDING.get(reader.name, position - 1)  # false bars the `then`, at 1
        return here if above is None else here | above

    def ways_up(node: Node | None) -> list[Node | None]:
        return [*readers] if node is None else [reader for reader, _ in readers.get(node, node.uses)]

    for each in postorder(None, ways_up):
        if each is None:
            break
        rows = None
        for use in readers.get(each, each.uses):
            work.spend(CALL + PASS * PASS * table.rows)
            if (here := barred_at(*use)) is None:
                rows = None
                break
            rows = here if rows is None else rows & here
        barred[each] = rows if rows is not None and rows.any() else None
        if each in readers and (found := barred[each]) is not None:
            yield each, found
