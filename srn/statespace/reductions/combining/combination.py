"""The distribution of a term over independent pieces."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from srn.runtime.native.kernel import F64
from srn.statespace.reductions.combining.decisions import Decisions, suits
from srn.statespace.reductions.combining.diagram import Diagram
from srn.statespace.reductions.combining.evaluation import evaluate
from srn.statespace.reductions.combining.graph import Pieces, prepare
from srn.statespace.reductions.combining.joining import Joining
from srn.statespace.reductions.combining.likeness import Tie
from srn.statespace.reductions.combining.nodes import Node
from srn.statespace.reductions.combining.work import TooEntangled, Work
from srn.statespace.unfold.terms import Term

_TRIAL = 32  # each order of joining first gets this fraction of the limit, since a good order is often better by far


class Combination:
    """`pieces[k]` gives the tokens of each place of piece `k` in each of its local states. The term reads only places.

    It raises `Fault` if the term does in some combination of local states, and `TooEntangled` if each of a few routes
    takes more than `limit` cells of tables. A cell stands for about 100 ns and 10 bytes.

    `values` are those that the term can take, in ascending order, and `size` counts the partial results. Each chance
    lies within a factor (1 ± 2^-53) ^ `roundings` of its exact value, unless a product underflows.
    """

    def __init__(self, term: Term, pieces: Pieces, limit: int) -> None:
        self.diagram, self.values = _build(prepare(term, pieces, Work(limit)), len(pieces), limit)
        if np.isnan(self.values[-1]):
            states = self.diagram.witness(len(self.values) - 1) if self.diagram.steps else [0] * len(pieces)
            chosen = zip(pieces, states, strict=True)
            evaluate(term, {label: float(tokens[k]) for piece, k in chosen for label, tokens in piece.items()})
            raise TooEntangled("an expression that has no value in some markings")
        self.size = sum(step.values for step in self.diagram.steps)
        self.roundings = self.diagram.roundings

    def chances(self, local: Sequence[F64]) -> F64:
        """The chance of each value. `local[k]` has a row for each local state of piece `k`; each column is a problem.

        It only adds and multiplies, so bounds on the local chances give bounds on the result. The columns need not add
        up to 1, but then a piece counts as exactly 1 where the diagram skips it, and as its sum elsewhere.
        """
        if len(self.values) == 1:
            return np.ones((1, local[0].shape[1] if local else 1))
        return self.diagram.chances(local)


def _build(nodes: list[Node], pieces: int, limit: int) -> tuple[Diagram, F64]:
    root = nodes[-1]
    if root.piece is None:
        assert root.values is not None
        return Diagram(pieces), root.values

    def joined(order: list[Node], work: Work) -> tuple[Diagram, F64]:
        try:
            return Joining(nodes, pieces, work, snapping=True).run(order)
        except Tie:
            return Joining(nodes, pieces, work, snapping=False).run(order)

    def depth_first(work: Work) -> tuple[Diagram, F64]:
        return joined(nodes, work)

    def smallest_first(work: Work) -> tuple[Diagram, F64]:
        return joined(_smallest_first(nodes), work)

    def decided(work: Work) -> tuple[Diagram, F64]:
        return Decisions(nodes, pieces, work).run()

    trials, last = [], depth_first
    if _is_entangled(nodes):
        trials = [(depth_first, limit // _TRIAL), (smallest_first, limit // _TRIAL)]
        if suits(nodes):
            last = decided
        else:
            trials.append((smallest_first, limit // 4))
    for route, cells in trials:
        with suppress(TooEntangled):
            return route(Work(cells))
    return last(Work(limit))


def _is_entangled(nodes: list[Node]) -> bool:
    """Whether some piece is read along two ways. Otherwise every order makes the same joins."""
    read = Counter(node.piece for node in nodes if not node.operands)
    return any(len(node.uses) > 1 or read[node.piece] > 1 for node in nodes if node.piece is not None)


def _smallest_first(nodes: list[Node]) -> list[Node]:
    """An order for terms like `sum(a[i]) > 3 and any(a[i] and b[i])`, where depth first would keep every `a[i]`."""
    leaves: dict[Node, float] = {}
    for node in nodes:
        leaves[node] = sum(leaves[each] for each in node.operands) or float(node.piece is not None)
    return sorted(nodes, key=leaves.__getitem__)
