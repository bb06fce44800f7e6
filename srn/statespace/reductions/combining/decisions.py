"""Builds a reduced multi-valued decision diagram from the leaves up (Bryant, 1986), for densely entangled logic.

Joining merges two cases only if their partial results are equal. With hundreds of paths through one network that is
rare, though most cases have the same future. Here each function has just one node, so they always merge. But each
operation rebuilds a whole diagram in plain Python, which is too slow for sums with many values.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import reduce

import numpy as np

from srn.runtime.native.kernel import F64
from srn.statespace.reductions.combining.diagram import UNIT, Diagram
from srn.statespace.reductions.combining.evaluation import DECIDING, FOLDS, compute, distinct_rows
from srn.statespace.reductions.combining.nodes import Node
from srn.statespace.reductions.combining.work import CALL, Work

_FEW_VALUES = 64  # a sum with a wider range is better joined


def suits(nodes: list[Node]) -> bool:
    """Whether every operation has few values, as the gates and votes of a fault tree have."""
    bounds = (node.bounds for node in nodes if node.operands)
    return all(each.whole and each.high - each.low <= _FEW_VALUES for each in bounds)


class Decisions:
    """A vertex is a number. It tests the piece at its level, or it is a terminal with a value, below all levels."""

    def __init__(self, nodes: list[Node], pieces: int, work: Work) -> None:
        self._nodes, self._work = nodes, work
        self._diagram = Diagram(pieces)
        self._leaves: defaultdict[int, list[Node]] = defaultdict(list)  # the levels follow the depth-first walk
        for node in nodes:
            if node.piece is not None and not node.operands:
                self._leaves[node.piece].append(node)
        self._levels: list[int] = []
        self._children: list[tuple[int, ...]] = []
        self._unique: dict[tuple[int, tuple[int, ...]], int] = {}
        self._terminals: dict[float, int] = {}
        self._values: dict[int, float] = {}
        self._results: dict[tuple[str, tuple[int, ...]], int] = {}  # of operations on terminals

    def run(self) -> tuple[Diagram, F64]:
        """Returns the diagram, and the term's value for each of its results."""
        made: dict[Node, int] = {}
        variables = []
        for level, (piece, leaves) in enumerate(self._leaves.items()):
            tables = {node: node.values for node in leaves if node.values is not None}
            states, classes = distinct_rows([np.unique(each, return_inverse=True)[1] for each in tables.values()])
            variables.append((self._diagram.add(piece, UNIT, classes[None, :]), len(states)))
            for node, values in tables.items():
                made[node] = self._vertex(level, tuple(map(self._terminal, values[states].tolist())))
        for node in self._nodes:
            if node.operands:
                made[node] = self._operation(node, [made[each] for each in node.operands])
            elif node.piece is None and node.values is not None:
                made[node] = self._terminal(float(node.values[0]))
        return self._layered(made[self._nodes[-1]], variables)

    def _vertex(self, level: int, children: tuple[int, ...]) -> int:
        if children.count(children[0]) == len(children):
            return children[0]
        vertex = self._unique.setdefault((level, children), len(self._levels))
        if vertex == len(self._levels):
            self._levels.append(level)
            self._children.append(children)
        return vertex

    def _terminal(self, value: float) -> int:
        vertex = self._terminals.setdefault(math.nan if math.isnan(value) else value, len(self._levels))
        if vertex == len(self._levels):
            self._levels.append(len(self._leaves))
            self._children.append(())
            self._values[vertex] = value
        return vertex

    def _operation(self, node: Node, operands: list[int]) -> int:
        if node.name not in FOLDS:
            return self._apply(node, tuple(operands))
        while node.unordered and len(operands) > 2:  # in pairs, so that few of the diagrams are large
            operands = [self._operation(node, operands[k : k + 2]) for k in range(0, len(operands), 2)]
        return reduce(lambda a, b: self._apply(node, (a, b)), operands)

    def _apply(self, node: Node, operands: tuple[int, ...]) -> int:
        """Split the operands on their topmost piece, down to the terminals. Each set of operands is done once."""
        levels, children = self._levels, self._children
        done: dict[tuple[int, ...], int] = {}
        stack: list[tuple[tuple[int, ...], int, list[tuple[int, ...]]]] = [(operands, 0, [])]
        while stack:
            case, level, branches = stack.pop()
            if branches:
                done[case] = self._vertex(level, tuple([done[each] for each in branches]))
            elif case in done:
                continue
            elif (known := self._at_once(node, case)) is not None:
                done[case] = known
            else:
                top = min(case, key=levels.__getitem__)
                level, width = levels[top], len(children[top])
                self._work.spend(2 * CALL * width)
                split = [children[each] if levels[each] == level else (each,) * width for each in case]
                branches = list(zip(*split, strict=True))
                stack.append((case, level, branches))
                stack += [(each, 0, []) for each in branches if each not in done]
        return done[operands]

    def _at_once(self, node: Node, case: tuple[int, ...]) -> int | None:
        values = self._values
        if node.unordered and node.name in DECIDING:
            for one, other in (case, case[::-1]):
                if one in values:
                    return one if values[one] == DECIDING[node.name] else other
            return case[0] if case[0] == case[1] else None
        if not all(each in values for each in case):
            return None
        if (node.name, case) not in self._results:
            self._work.spend(CALL * CALL)
            result = compute(node.name, [np.array([values[each]]) for each in case], self._work)
            self._results[node.name, case] = self._terminal(float(result[0]))
        return self._results[node.name, case]

    def _layered(self, root: int, variables: list[tuple[int, int]]) -> tuple[Diagram, F64]:
        """A step for each level, whose values are the vertices that the pieces so far can lead to."""
        reached, so_far = [root], UNIT
        for level, (variable, width) in enumerate(variables):
            self._work.spend(CALL * len(reached))
            targets = [self._children[each] if self._levels[each] == level else (each,) * width for each in reached]
            vertices, table = np.unique(targets, return_inverse=True)
            reached, table = vertices.tolist(), table.reshape(-1, width)
            if so_far == UNIT:
                so_far = self._diagram.add(variable, UNIT, table)
            else:
                so_far = self._diagram.add(so_far, variable, table.T)
        values, ranks = np.unique([self._values[each] for each in reached], return_inverse=True)
        self._diagram.add(so_far, UNIT, ranks[None, :])
        return self._diagram, values
