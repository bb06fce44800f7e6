"""Tries conditions in every marking: those of the measures, to find any that never holds, and those of `halt`."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from srn.analysis.solve.binding import BoundNet
from srn.errors import LimitError, ModelError
from srn.language import syntax as s
from srn.language.net import HALTED
from srn.language.queries import condition_of
from srn.markov.rates import Mask
from srn.statespace import tabulation
from srn.statespace.codegen.places import label
from srn.statespace.codegen.program import Program
from srn.statespace.codegen.questions import MeasureCall, Observable
from srn.statespace.graph import Graph
from srn.statespace.space import holds_in_vanishing
from srn.statespace.unfold.symbolic import Symbolic
from srn.statespace.unfold.terms import Inexpressible, is_known
from srn.statespace.unfold.unfolder import Scope, Unfolded

# How many conditions are tried. All are empirical: each condition costs a pass over the markings.
_MAX_EVALUATIONS = 100_000_000  # conditions times markings
_MIN_CONDITIONS = 20
_MAX_CONDITIONS = 5000


def halted_markings(program: Program, graph: Graph, dead: Mask) -> Mask:
    """The markings in which a `halt` holds, or did in an earlier period of a schedule."""
    if not (program.halts and dead.any()):
        return np.zeros(len(graph.kinds), bool)
    halted = tabulation.tabulate(graph, Observable(program.halts))[0] > 0
    if (flag := graph.flat_net.places.positions.get(HALTED)) is not None:
        halted |= graph.layout.unpack(graph.key_rows)[:, flag] > 0
    return halted


def _calls(program: Program) -> dict[int, MeasureCall]:
    """The calls by the identity of their nodes, since equal nodes may stand in different scopes."""
    return {id(each.node): each for each in program.questions if isinstance(each, MeasureCall)}


class Conditions(Symbolic):
    """Writes the measures out, to learn with which indices each query is asked. `notes` says what was left out."""

    def __init__(self, bound: BoundNet, settings: Collection[str]) -> None:
        super().__init__(bound, settings)
        self._calls = _calls(bound.program)
        # Each call with the values of the indices that it reads, and the first measure that asks it so.
        self._asked: dict[tuple[int, tuple[Unfolded, ...]], str] = {}
        self._asker = ""
        self._has_seen_all = True
        self.notes: list[str] = []
        for symbol in self.net.order:  # so that a query is put down to the measure in which it is written
            if isinstance(node := symbol.node, s.Measure | s.Fixpoint) and symbol not in self.net.added:
                try:
                    self._visit(node)
                except LimitError:
                    self._has_seen_all = False

    def _visit(self, node: s.Measure | s.Fixpoint) -> None:
        family = node.family if isinstance(node, s.Measure) else ()
        with suppress(Inexpressible, ModelError):
            for scope in self.each(family, {}):
                self._asker = label(node.name, self.indices(family, scope))
                self.term(node.body, scope)

    def query(self, node: s.Call, scope: Scope) -> Unfolded:
        if (call := self._calls.get(id(node))) and condition_of(call.query):
            used = {name for _, name, observed in self.net.free_names(node) if observed}
            captured = tuple(value for name, value in scope.items() if name in used)
            subject = next((keyword for keyword in node.keywords if keyword.name == "before"), node.arguments[0])
            if all(map(_is_value, captured)) and not self._has_query(subject):
                self._asked.setdefault((id(node), captured), self._asker)
        return super().query(node, scope)

    def _has_query(self, node: s.Node) -> bool:
        """Whether the condition itself takes a solve of the net."""
        named = (self.net.lookup(name) for _, name, _ in self.net.free_names(node))
        is_measured = any(each and each.needs_solving and not isinstance(each.node, s.Fixpoint) for each in named)
        return is_measured or any(map(self.net.is_query, node.walk()))

    def never_holding(self, graph: Graph) -> Iterator[dict[str, Any]]:
        """The conditions that hold in no tangible marking, each with whether it holds in a vanishing one."""
        most = max(_MIN_CONDITIONS, min(_MAX_CONDITIONS, _MAX_EVALUATIONS // len(graph.kinds)))
        if len(self._asked) > most or not self._has_seen_all:
            self.notes.append("the measures have too many conditions to try them all.")
        for (key, captured), asker in list(self._asked.items())[:most]:
            call = self._calls[key]
            condition = condition_of(call.query)
            assert condition
            graph.flat_net.constants.update(zip(call.slots, captured, strict=True))
            try:
                if tabulation.tabulate(graph, condition)[0].any():
                    continue
            except ModelError as error:  # an `if` on a solved value may keep it from being asked
                self.notes.append(f"a condition of `{asker}` fails in some marking: {str(error).splitlines()[0]}")
                continue
            vanishing = holds_in_vanishing(graph, condition)
            yield {"measure": asker, "function": call.function, "line": call.at.line, "vanishing": vanishing}


def _is_value(term: Unfolded) -> bool:
    return all(map(_is_value, term)) if isinstance(term, tuple) else is_known(term)
