"""Prepares a term for combining: equal parts become one node, and whatever reads a single piece becomes a leaf."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import reduce

import numpy as np

from srn.runtime.native.kernel import F64, I64
from srn.statespace.reductions.combining.evaluation import COMPARISONS, DECIDING, FOLDS, compute, postorder, subterms
from srn.statespace.reductions.combining.nodes import Node, Window, leaf, operand_window, operation
from srn.statespace.reductions.combining.work import PASS, Work
from srn.statespace.unfold.terms import Apply, Ref, Term

Pieces = Sequence[Mapping[str, I64 | F64]]


def prepare(term: Term, pieces: Pieces, work: Work) -> list[Node]:
    """The nodes in the order of a depth-first walk, each after its operands, so that the last is the whole term."""
    maker = _Maker(work)
    nodes = _below(maker.flattened(maker.translated(term, pieces)))
    for node in nodes:
        for position, operand in enumerate(node.operands):
            operand.uses.append((node, position))
    for node in reversed(nodes[:-1]):
        windows = [operand_window(*use) for use in node.uses]
        node.window = Window(min(each.low for each in windows), max(each.high for each in windows))
    return nodes


def _below(root: Node) -> list[Node]:
    return list(postorder(root, lambda node: node.operands))


class _Maker:
    def __init__(self, work: Work) -> None:
        self._work = work
        self._made: dict[Hashable, Node] = {}

    def translated(self, term: Term, pieces: Pieces) -> Node:
        owner = {label: k for k, piece in enumerate(pieces) for label in piece}
        nodes: dict[int, Node] = {}
        for part in subterms(term):
            if isinstance(part, Apply):
                node = self._apply(part.name, [nodes[id(operand)] for operand in part.operands])
            elif isinstance(part, Ref):
                node = self._leaf(owner[part.label], pieces[owner[part.label]][part.label])
            else:
                node = self._leaf(None, [part])
            nodes[id(part)] = node
        return nodes[id(term)]

    def _leaf(self, piece: int | None, given: object) -> Node:
        values = np.asarray(given, np.float64)
        self._work.spend(PASS * len(values))
        if (key := (piece, values.tobytes())) not in self._made:
            self._made[key] = leaf(piece, values)
        return self._made[key]

    def _apply(self, name: str, operands: list[Node]) -> Node:
        if name == "sub":  # adding the negative rounds alike
            name, operands = "add", [operands[0], self._apply("neg", operands[1:])]
        if name in FOLDS and len(operands) == 1:
            return self._apply(name, operands * 2) if name in DECIDING else operands[0]
        tables = [each.values for each in operands if each.values is not None]
        read = {each.piece for each in operands} - {None}
        if len(tables) == len(operands) and len(read) <= 1:
            if name in FOLDS:
                values = reduce(lambda a, b: compute(name, (a, b), self._work), tables)
            else:
                values = compute(name, tables, self._work)
            return self._leaf(next(iter(read), None), values)
        constants = next(k for k, each in enumerate(operands) if each.piece is not None)
        if name in FOLDS and constants > 1:
            operands = [self._apply(name, operands[:constants]), *operands[constants:]]
        if (key := (name, *operands)) not in self._made:
            self._made[key] = operation(name, operands)
        return self._made[key]

    def flattened(self, root: Node) -> Node:
        """Merge folds into the folds that alone read them, where that changes no value.

        Two groups with a thousand sums each meet in a million ways, but their members can be taken one by one. For the
        same reason a comparison of two sums of whole numbers becomes that of one sum with 0.
        """
        nodes = _below(root)
        readers = Counter(operand for node in nodes for operand in node.operands)
        for node in reversed(nodes):
            if node is not root and not readers[node]:
                continue
            if node.name in COMPARISONS and all(each.name == "add" and readers[each] == 1 for each in node.operands):
                negated = operation("neg", node.operands[1:])
                difference = operation("add", [node.operands[0], negated])
                if difference.unordered and all(each.unordered for each in node.operands):
                    readers[negated] = 1
                    difference.operands = self._members(difference, readers)
                    node.operands = [difference, self._leaf(None, [0.0])]
            elif node.unordered:
                node.operands = self._members(node, readers)
        return root

    def _members(self, fold: Node, readers: Counter[Node]) -> list[Node]:
        """The operands of the fold and of those that merge into it, which are left with no reader."""
        members: list[Node] = []
        pending = [(each, False) for each in reversed(fold.operands)]
        while pending:
            node, negated = pending.pop()
            turns = node.name == "neg" and fold.name == "add"
            if readers[node] == 1 and (turns or (node.name == fold.name != "mul" and node.unordered)):
                readers[node] = 0
                pending += [(each, negated != turns) for each in reversed(node.operands)]
                continue
            if negated:
                node = (
                    self._leaf(node.piece, 0.0 - node.values) if node.values is not None else operation("neg", [node])
                )
            members.append(node)
        if fold.name == "add":  # inner sums may have cancelled, so that their members are larger than they
            summed = operation("add", members)
            if not summed.unordered:
                return fold.operands
            fold.grain = summed.grain
        return members
