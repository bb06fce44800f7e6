"""An unfolder that refuses nothing and solves nothing: a part that cannot be written out becomes an unknown."""

from __future__ import annotations

from collections.abc import Collection, Hashable

from srn.errors import ModelError
from srn.language import syntax as s
from srn.language.net import Symbol
from srn.statespace.unfold.terms import Apply, Inexpressible, Kind, Ref, Term
from srn.statespace.unfold.unfolded_net import Budget
from srn.statespace.unfold.unfolder import Bound, Scope, Unfolded, Unfolder

# Both are empirical. They trade how much is found out about a large net against the time that `srn check` takes.
MAX_STEPS = 600_000
_MAX_SIZE = 400  # the parts of a term; a larger one becomes an unknown


class Symbolic(Unfolder):
    """Every parameter is its value. Queries, inner nets and fixpoints that are not set are unknowns.

    Equal expressions in equal scopes give the same unknown, which is right since they have the same value in any one
    marking. So `f(a) * a -> f(a) * b` is seen to keep `a + b`, whatever `f` is.
    """

    def __init__(self, bound: Bound, settings: Collection[str]) -> None:
        super().__init__(bound, settings)
        self.budget = Budget(MAX_STEPS, "the net is too large to write out.")
        self._unknowns: dict[Hashable, Ref] = {}
        self._definitions: dict[Symbol, Unfolded] = {}

    def unknown(self, node: s.Node, scope: Scope, kind: Kind = "unknown") -> Ref:
        expression = id(node.function) if isinstance(node, s.Foreign) else node  # a function may have no hash
        return self._unknowns.setdefault((expression, *scope.items()), Ref(kind, str(len(self._unknowns))))

    def term(self, node: s.Expression, scope: Scope) -> Unfolded:
        try:
            term = super().term(node, scope)
        except (Inexpressible, ModelError):  # a fault counts only if a marking leads to it, which exploring shows
            return self.unknown(node, scope)
        if isinstance(node, s.Name) or _is_small(term):  # what a name stands for has been measured already
            return term
        return self.unknown(node, scope)

    def number(self, node: s.Expression, scope: Scope) -> Term:
        term = self.term(node, scope)
        return self.unknown(node, scope) if isinstance(term, tuple) else term

    def settled(self, term: Term) -> Term:
        return term  # it holds no parameters

    def definition(self, node: s.Name, symbol: Symbol, scope: Scope) -> Unfolded:
        if symbol not in self._definitions:
            if symbol.is_constant and (not symbol.needs_solving or symbol.name in self.settings):
                self._definitions[symbol] = self.bound.centre(symbol)
            else:
                self._definitions[symbol] = super().definition(node, symbol, scope)
        return self._definitions[symbol]

    def query(self, node: s.Call, scope: Scope) -> Unfolded:
        return self.unknown(node, scope)


def _is_small(term: Unfolded) -> bool:
    parts = [term]
    for part in parts:
        if isinstance(part, Apply):
            parts += part.operands
        if len(parts) > _MAX_SIZE:
            return False
    return True
