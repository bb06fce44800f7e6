"""The conditions in measures that hold in no tangible marking."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.structure.symbolic import Symbolic
from srn.analysis.unfold.terms import Inexpressible, Term, is_known
from srn.analysis.unfold.unfolder import Scope
from srn.errors import LimitError, ModelError
from srn.language import syntax as s
from srn.language.queries import condition_of
from srn.statespace import revisit
from srn.statespace.codegen.places import label
from srn.statespace.codegen.questions import MeasureCall
from srn.statespace.graph import Graph
from srn.statespace.space import holds_in_vanishing

_MAX_MARKINGS = 100_000_000  # over all the conditions
_MAX_CONDITIONS = 5000


class Conditions(Symbolic):
    """Writes the measures out, to learn with which indices each query is asked. `notes` says what was left out."""

    def __init__(self, evaluation: Evaluation, settings: Collection[str]) -> None:
        super().__init__(evaluation, settings)
        self._queries = {id(each.node): each for each in evaluation.program.questions if isinstance(each, MeasureCall)}
        self._asked: dict[tuple[int, tuple[Any, ...]], str] = {}  # each with the first measure that asks it
        self._is_whole, self._asker = True, ""
        self.notes: list[str] = []
        for symbol in self.net.order:  # so that a query is put down to the measure in which it is written
            if isinstance(node := symbol.node, s.Measure | s.Fixpoint) and symbol not in self.net.added:
                try:
                    self._visit(node)
                except LimitError:
                    self._is_whole = False

    def _visit(self, node: s.Measure | s.Fixpoint) -> None:
        family = node.family if isinstance(node, s.Measure) else ()
        with suppress(Inexpressible, ModelError):
            for scope in self.each(family, {}):
                self._asker = label(node.name, self.indices(family, scope))
                self.term(node.body, scope)

    def _query(self, node: s.Call, scope: Scope) -> Term:
        if (query := self._queries.get(id(node))) and condition_of(query.query):
            used = {name for _, name, observed in self.net.free_names(node) if observed}
            captured = tuple(value for name, value in scope.items() if name in used)
            subject = next((keyword for keyword in node.keywords if keyword.name == "before"), node.arguments[0])
            if all(map(_is_value, captured)) and not self._has_query(subject):
                self._asked.setdefault((id(node), captured), self._asker)
        return super()._query(node, scope)

    def _has_query(self, node: s.Node) -> bool:
        """Whether the condition itself takes a solve of the net."""
        named = (self.net.lookup(name) for _, name, _ in self.net.free_names(node))
        is_measured = any(each and each.needs_solving and not isinstance(each.node, s.Fixpoint) for each in named)
        return is_measured or any(map(self.net.is_query, _parts(node)))

    def never_holding(self, graph: Graph) -> Iterator[dict[str, Any]]:
        most = max(20, min(_MAX_CONDITIONS, _MAX_MARKINGS // len(graph.kinds)))
        if len(self._asked) > most or not self._is_whole:
            self.notes.append("the measures have too many conditions to try them all.")
        for (key, captured), asker in list(self._asked.items())[:most]:
            query = self._queries[key]
            condition = condition_of(query.query)
            assert condition
            graph.flat_net.constants.update(zip(query.slots, captured, strict=True))
            try:
                if revisit.tabulate(graph, condition)[0].any():
                    continue
            except ModelError as error:  # an `if` on a solved value may keep it from being asked
                self.notes.append(f"a condition of `{asker}` fails in some marking: {str(error).splitlines()[0]}")
                continue
            vanishing = holds_in_vanishing(graph, condition)
            yield {"measure": asker, "function": query.node.name, "line": query.node.at.line, "vanishing": vanishing}


def _is_value(term: Any) -> bool:
    return all(map(_is_value, term)) if isinstance(term, tuple) else is_known(term)


def _parts(node: s.Node) -> Iterator[s.Node]:
    yield node
    for child in node.children():
        yield from _parts(child)
