"""Evaluates a term on all combinations of local states, without listing them.

Each piece starts as a group of its own, with a table of the values that the term reads from it. Two groups are joined
by pairing their rows. Every operation whose operands are then at hand is done, columns that nothing more will read are
dropped, and rows that have become equal are merged: they have the same future. So a part of the term that alone reads
its pieces shrinks to one column before it meets the rest, and only what is entangled stays side by side.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from srn.runtime.native.kernel import F64
from srn.statespace.reductions.combining.diagram import UNIT, Diagram
from srn.statespace.reductions.combining.evaluation import FOLDS, compute
from srn.statespace.reductions.combining.frontier import Frontier
from srn.statespace.reductions.combining.likeness import Waiting, clamped, irrelevant, may_snap, refuse_ties, snapped
from srn.statespace.reductions.combining.nodes import Bounds, Node, corners, summand_window
from srn.statespace.reductions.combining.work import Work

_FEW_ROWS = 64  # a table this short is not worth searching for values that no longer matter


@dataclass(eq=False)
class _Group:
    """Pieces that have been joined. Its rows are the values of `variable` in the diagram."""

    pieces: list[int]
    variable: int
    table: Frontier
    waiting: Waiting = field(default_factory=dict)


class Joining:
    """With `snapping`, partial sums that differ by rounding are merged, and `Tie` is raised if that could matter."""

    def __init__(self, nodes: list[Node], pieces: int, work: Work, snapping: bool) -> None:
        self._nodes, self._work = nodes, work
        self._diagram = Diagram(pieces)
        self._groups: dict[int, _Group] = {}
        self._snapped = {node for node in nodes if snapping and may_snap(node)}
        self._readers = Counter({node: len(node.uses) for node in nodes})
        # Of each fold: the operands that vary and are yet to be taken in, or the position that its order has reached.
        self._missing = {node: sum(each.piece is not None for each in node.operands) - 1 for node in nodes}
        self._reached: Counter[Node] = Counter()

    def run(self, order: Iterable[Node]) -> tuple[Diagram, F64]:
        """Join the pieces of each node in turn. Returns the diagram, and the term's value for each of its results."""
        leaves: defaultdict[int, dict[Node, F64]] = defaultdict(dict)
        for node in self._nodes:
            if node.values is not None and node.piece is not None:
                leaves[node.piece][node] = clamped(node.values, node.window)
        for piece, columns in leaves.items():
            self._start(piece, columns)
        for node in order:
            read = [each.piece for each in node.operands if each.piece is not None]
            for piece in read[1:]:
                self._join(self._groups[read[0]], self._groups[piece])
        root = self._nodes[-1]
        assert root.piece is not None
        group = self._groups[root.piece]
        values, ranks = np.unique(group.table[root], return_inverse=True)
        self._diagram.add(group.variable, UNIT, ranks[None, :])
        return self._diagram, values

    def _start(self, piece: int, columns: dict[Node, F64]) -> None:
        table = Frontier(dict(columns), len(next(iter(columns.values()))), self._work)
        self._groups[piece] = group = _Group([piece], piece, table)
        self._advance(group, [reader for node in columns for reader in self._offer(group, node)])
        group.variable = self._diagram.add(piece, UNIT, table.merge_rows()[None, :])

    def _join(self, left: _Group, right: _Group) -> None:
        if left is right:
            return
        if right.table.rows > left.table.rows:
            left, right = right, left
        table, shape = left.table, (right.table.rows, left.table.rows)
        table.multiply(right.table)
        group, other = (left, right) if len(left.pieces) >= len(right.pieces) else (right, left)
        group.table = table
        group.pieces += other.pieces
        self._groups.update(dict.fromkeys(other.pieces, group))
        fewer, group.waiting = sorted((left.waiting, right.waiting), key=len)
        shared = [node for node in fewer if node in group.waiting]
        for node, operands in fewer.items():
            group.waiting.setdefault(node, {}).update(operands)
        self._advance(group, shared)
        if table.rows > _FEW_ROWS:
            for node, rows in irrelevant(group.waiting, table, self._work):
                values = table[node]
                del table[node]
                table[node] = np.where(rows, values[np.argmin(rows)], values)
        group.variable = self._diagram.add(left.variable, right.variable, table.merge_rows().reshape(shape))

    def _offer(self, group: _Group, node: Node) -> list[Node]:
        """Hand a finished node to those that read it, and return them."""
        for reader, position in node.uses:
            group.waiting.setdefault(reader, {})[position] = node
        return [reader for reader, _ in node.uses]

    def _advance(self, group: _Group, pending: list[Node]) -> None:
        """Do all that can now be done of these nodes, and of those above them."""
        while pending:
            node = pending.pop()
            if node not in group.waiting:
                continue
            at_hand = group.waiting[node]
            if node.unordered:
                values = self._fold_in_any_order(group.table, node, at_hand)
            elif node.name in FOLDS:
                values = self._fold_in_order(group.table, node, at_hand)
            elif len(at_hand) > self._missing[node]:
                values = compute(node.name, [self._take(group.table, each) for each in node.operands], self._work)
            else:
                continue
            if values is not None:
                del group.waiting[node]
                if node in self._snapped:
                    refuse_ties(node, values)
                group.table[node] = clamped(values, node.window)
                pending += self._offer(group, node)

    def _fold_in_any_order(self, table: Frontier, fold: Node, at_hand: dict[int, Node]) -> F64 | None:
        while len(at_hand) > 1:
            (_, first), (position, second) = at_hand.popitem(), at_hand.popitem()
            at_hand[position] = self._partial(table, fold, first, second)
            self._missing[fold] -= 1
        if self._missing[fold]:
            return None
        values = self._take(table, at_hand.popitem()[1])
        for constant in (each for each in fold.operands if each.piece is None):
            values = compute(fold.name, (values, self._take(table, constant)), self._work)
        return values

    def _fold_in_order(self, table: Frontier, fold: Node, at_hand: dict[int, Node]) -> F64 | None:
        """The result so far stands in the place of the last operand that it has taken in."""
        for position in range(self._reached[fold], len(fold.operands) - 1):
            pair = (position, position + 1)
            if not all(k in at_hand or (fold.operands[k].piece is None and (k > position or k == 0)) for k in pair):
                return None
            first, second = (at_hand.pop(k, fold.operands[k]) for k in pair)
            at_hand[position + 1] = self._partial(table, fold, first, second)
            self._reached[fold] = position + 1
        return self._take(table, at_hand.popitem()[1])

    def _partial(self, table: Frontier, fold: Node, first: Node, second: Node) -> Node:
        """A new column for two operands of a fold together."""
        values = compute(fold.name, (self._take(table, first), self._take(table, second)), self._work)
        partial = Node("partial", [], fold.piece, Bounds())
        if fold.name == "add" and fold.bounds.magnitude < math.inf:
            partial.bounds = corners("add", first.bounds, second.bounds)
            values = clamped(values, summand_window(fold, partial.bounds))
        table[partial] = snapped(values, fold.grain) if fold in self._snapped else values
        self._readers[partial] = 1
        return partial

    def _take(self, table: Frontier, node: Node) -> F64:
        """The values of a node for one of its readers. After the last, its column is dropped."""
        if node.piece is None:
            assert node.values is not None
            return node.values
        values = table[node]
        self._readers[node] -= 1
        if not self._readers[node]:
            del table[node]
        return values
