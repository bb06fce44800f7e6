"""Proves that a condition over independent pieces, once true, stays true."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from srn.runtime.native.kernel import I64
from srn.statespace.codegen.operations import Fault
from srn.statespace.reductions.combining.combination import Combination
from srn.statespace.reductions.combining.diagram import UNIT, Diagram
from srn.statespace.reductions.combining.evaluation import distinct_rows
from srn.statespace.reductions.combining.graph import Pieces, prepare
from srn.statespace.reductions.combining.nodes import Node
from srn.statespace.reductions.combining.work import TooEntangled, Work
from srn.statespace.unfold.terms import Term

Moves: TypeAlias = Sequence[tuple[I64, I64]]

_LIMIT = 10_000_000  # cells, or about a second for a proof that may fail
_RISING = ("add", "min", "max", "and", "or", "floor", "ceil")


class _Trend(NamedTuple):
    """What one move can do to a value."""

    rises: bool
    falls: bool

    def turned(self) -> _Trend:
        return _Trend(self.falls, self.rises)


def is_monotone(term: Term, pieces: Pieces, moves: Moves) -> bool:
    """Whether no move makes the condition false. `moves[k]` holds the sources and targets of the arcs of piece `k`.

    The signs of the operations prove most cases at once. The others are decided exactly on the diagram. The answer is
    also False if that is too much work, or if the condition can fault.
    """
    try:
        nodes = prepare(term, pieces, Work(_LIMIT))
        trends: dict[Node, _Trend] = {}
        for node in nodes:
            trends[node] = _trend(node, [trends[each] for each in node.operands], moves)
        root = nodes[-1]
        if root.bounds.is_truth and not trends[root].falls:
            return True
        combination = Combination(term, pieces, _LIMIT)
        if not set(combination.values.tolist()) <= {0.0, 1.0}:
            return False
        return len(combination.values) == 1 or not _can_fall(combination.diagram, moves)
    except (TooEntangled, Fault):
        return False


def _trend(node: Node, operands: list[_Trend], moves: Moves) -> _Trend:
    if node.piece is None:
        return _Trend(False, False)
    if node.values is not None:
        before, after = (node.values[states] for states in moves[node.piece])
        return _Trend(bool((after > before).any()), bool((after < before).any()))
    name = node.name
    if name in ("eq", "ne"):  # to equal an extreme is to reach it
        a, b = (each.bounds for each in node.operands)
        if a.high <= b.low or a.low >= b.high:
            name = "ge" if (a.high <= b.low) == (name == "eq") else "le"
    if name in ("neg", "not"):
        operands = [operands[0].turned()]
    elif name in ("lt", "le"):
        operands = [operands[0].turned(), operands[1]]
    elif name in ("gt", "ge") or (name == "div" and all(each.bounds.low >= 0 for each in node.operands)):
        operands = [operands[0], operands[1].turned()]
    elif name not in _RISING and not (name == "mul" and all(each.bounds.low >= 0 for each in node.operands)):
        operands = operands + [each.turned() for each in operands]
    return _Trend(any(each.rises for each in operands), any(each.falls for each in operands))


def _can_fall(diagram: Diagram, moves: Moves) -> bool:
    """Carry the moves up the diagram: one side of a step moves, while the other keeps any of its values."""
    work = Work(_LIMIT)
    arcs = {piece: np.array(pair, np.int64) for piece, pair in enumerate(moves)}
    for variable, step in enumerate(diagram.steps, diagram.pieces):
        left = arcs.pop(step.left)
        right = np.zeros((2, 0), np.int64) if step.right == UNIT else arcs.pop(step.right)
        work.spend(left.shape[1] * step.table.shape[0] + right.shape[1] * step.table.shape[1])
        found = np.hstack([step.table.T[left].reshape(2, -1), step.table[right].reshape(2, -1)]).astype(np.int64)
        found = found[:, found[0] != found[1]]
        arcs[variable] = found[:, distinct_rows(list(found))[0]] if found.size else found
    sources, targets = arcs[diagram.pieces + len(diagram.steps) - 1]
    return bool((targets < sources).any())
