"""A shape and its measures to the statements of srn's language, each at its position in the C file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from srn.formats.names import Names
from srn.formats.spnp.shape import Firing, Located, Shape, Side
from srn.formats.spnp.terms import ALL, COMPARISONS, Term
from srn.language import syntax as s
from srn.language.source import Position

_RANKS = {"add": 0, "sub": 0, "mul": 1, "div": 1, "mod": 1}
_QUERIES = {"mean": "at", "prob": "at", "throughput": "at", "until": "until", "before": "before"}
_CALLED = ("exp", "log", "sqrt", "deterministic", "uniform")  # a declared name must not hide these
_DEEPEST = 24  # a deeper part of a formula becomes a `let`
_SHARED = 8  # and so does one that costs more than this, and is used twice


def identifiers(shape: Shape, parms: Collection[str]) -> tuple[Names, dict[str, str], Names]:
    """Those of the parameters, which keep their names; of the places, which do unless a parameter has it; and of the
    transitions."""
    names = Names([*parms, *(name for name, _ in shape.places)], avoid=_CALLED[:3])
    places = {name: names.fresh(name) if name in parms else names[name] for name, _ in shape.places}
    return names, places, Names(t.name for t in shape.transitions)


class Lowering:
    """`parms` and `variables` hold the defaults of those parameters. The `pinned` ones become constants.

    `settings` are the parameters that stand for solved values, and `time` is the one that stands for the time.
    """

    def __init__(
        self,
        shape: Shape,
        measures: Sequence[tuple[str, Located]],
        parms: Mapping[str, tuple[Position, Term | None]],
        variables: Mapping[str, Located],
        pinned: Collection[str] = (),
    ) -> None:
        self._names, self._places, self._transitions = identifiers(shape, parms)
        self.parms = {name: self._names[name] for name in parms}
        self.variables: dict[str, str] = {}
        self.settings: dict[str, Any] = {}
        self.time: str | None = None
        self._twins = {name for name, (_, term) in parms.items() if term and (term.op, *term.parts) == ("global", name)}
        self._defaults, self._pinned = variables, pinned
        self._head: list[s.Node] = []
        self._lets: list[s.Node] = []
        self._done: dict[Term, tuple[s.Expression, int]] = {}
        sides = [shape.places, shape.rules, measures, *(side for t in shape.transitions for side in t[3:])]
        roots = [each.term for side in sides for _, each in side] + [term for _, term in parms.values() if term]
        order = self._survey(roots)
        self._name_variables([term.parts[0] for term in order if term.op == "global"])
        self._hidden = {*self._places.values(), *self.parms.values(), *self.variables.values()}
        for term in order:
            self._done[term] = self._lower(term)
        self._head += [self._parm(name, *parms[name]) for name in parms if name not in self._twins]
        self.measures = [self._fresh(label or "value") for label, _ in measures]
        self.statements = (
            *self._head,
            *(self._place(name, tokens) for name, tokens in shape.places),
            *self._lets,
            *map(self._transition, shape.transitions),
            *(s.Rule(rule.at, kind, self._at(rule)) for kind, rule in shape.rules),
            *(s.Measure(m.at, name, (), self._at(m)) for name, (_, m) in zip(self.measures, measures, strict=True)),
        )

    def _survey(self, roots: Iterable[Term]) -> list[Term]:
        """Count the uses of each term, and list each after its arguments."""
        self._uses, order, pending = Counter[Term](), [], [(root, False) for root in reversed(list(roots))]
        while pending:
            term, finished = pending.pop()
            self._uses[term] += not finished
            if finished:
                order.append(term)
            elif self._uses[term] == 1:
                pending += [(term, True), *((argument, False) for argument in reversed(term.arguments))]
        return order

    def _fresh(self, wish: str) -> str:
        built_in = wish.strip(" :=") in ("floor", "ceil", "abs", "min", "max", "inf", *_QUERIES, "total", "mtta")
        return self._names.fresh(f"{wish} value" if built_in else wish)

    def _name_variables(self, used: Collection[str]) -> None:
        for name, default in self._defaults.items():
            if name in used:
                self.variables[name] = self.parms[name] if name in self._twins else self._names.fresh(name)
                value = s.Literal(default.at, default.term.parts[0])
                self._head.append(self._declared(default.at, self.variables[name], value, name in self._pinned))

    def _declared(self, at: Position, name: str, value: s.Expression | None, pinned: bool) -> s.Declaration:
        return s.Let(at, name, None, value) if value and (pinned or ALL in self._pinned) else s.Param(at, name, value)

    def _parm(self, name: str, at: Position, default: Term | None) -> s.Declaration:
        return self._declared(at, self.parms[name], self._done[default][0] if default else None, False)

    def _at(self, located: Located) -> s.Expression:
        return replace(self._done[located.term][0], at=located.at)

    def _place(self, name: str, tokens: Located) -> s.Place:
        value = self._at(tokens)
        return s.Place(tokens.at, self._places[name], (), None if value == s.Literal(tokens.at, 0.0) else value)

    def _transition(self, t: Firing) -> s.Transition:
        def arcs(side: Side) -> tuple[s.Arc, ...]:
            return tuple(s.Arc(arc.at, self._places[place], (), self._at(arc)) for place, arc in side)

        clauses = {word: self._at(clause) for word, clause in t.clauses}
        return s.Transition(t.at, self._transitions[t.name], t.immediate, (), *map(arcs, t[3:6]), **clauses)  # type: ignore[arg-type]

    def _lower(self, term: Term) -> tuple[s.Expression, int]:
        """The expression, and its depth."""
        if not term.arguments and term.op != "mtta":
            return self._leaf(term), 0
        operands = [self._done[argument][0] for argument in term.arguments]
        node = self._node(term, operands) if term.op != "named" else operands[0]
        chained = term.op in _RANKS or term.op == "if"  # these take in an operand of their own kind
        flat = [chained and all(child is not operand for child in node.children()) for operand in operands]
        depth = max((self._done[a][1] + (not f) for a, f in zip(term.arguments, flat, strict=True)), default=0)
        shared = self._uses[term] > 1 and (term.cost > _SHARED or term.op == "named")
        if term.op in _CALLED[3:] or not (shared or depth > _DEEPEST or term.op == "list"):
            return node, depth
        name = self._fresh(term.parts[0] if term.op == "named" else "table" if term.op == "list" else "part")
        self._lets.append(s.Let(term.at, name, None, node))
        return s.Name(term.at, name), 0

    def _leaf(self, term: Term) -> s.Expression:
        at, first = term.at, term.parts[0] if term.parts else None
        if term.op in ("number", "python"):
            return s.Literal(at, first) if term.op == "number" else s.Foreign(at, first)  # type: ignore[arg-type]
        if term.op in ("place", "parm", "global"):
            return s.Name(
                at, {"place": self._places, "parm": self.parms, "global": self.variables}[term.op][str(first)]
            )
        if term.op == "transition":
            return s.Name(at, self._transitions[str(first)])
        name = self._fresh(term.op)
        self._head.append(s.Param(at, name, None))
        if term.op == "time":
            self.time = name
        else:
            self.settings[name] = first
        return s.Name(at, name)

    def _node(self, term: Term, operands: list[s.Expression]) -> s.Expression:
        at, op = term.at, term.op
        if op in _QUERIES:
            subject, when = operands
            keywords = () if when == s.Literal(at, float("inf")) else (s.Keyword(at, _QUERIES[op], when),)
            return s.Call(at, op if _QUERIES[op] == "at" else "total", (subject,), keywords, built_in=True)
        if op == "if":
            condition, yes, no = operands
            if isinstance(no, s.Cases) and len(no.conditions) < 500:
                return s.Cases(at, (condition, *no.conditions), (yes, *no.values))
            return s.Cases(at, (condition,), (yes, no))
        if op in ("list", "item"):
            return s.ListOf(at, tuple(operands)) if op == "list" else s.Subscript(at, operands[0], (operands[1],))
        if op in (*_RANKS, *COMPARISONS, "pow", "and", "or", "not", "neg"):
            return _operation(at, op, *operands)
        if op == "trunc":
            x = operands[0]
            down = self._call(at, "floor", x)
            return (
                down
                if term.natural
                else _where(_operation(at, "ge", x, s.Literal(at, 0.0)), down, self._call(at, "ceil", x))
            )
        return s.Call(at, op, (), built_in=True) if op == "mtta" else self._call(at, op, *operands)

    def _call(self, at: Position, name: str, *operands: s.Expression) -> s.Expression:
        """A place may well be called `floor` or `max`, and then hides that function."""
        if name not in self._hidden:
            return s.Call(at, name, operands)
        x = operands[0]
        if name in ("floor", "ceil"):
            return _operation(at, "sub", x, _operation(at, "mod", x, s.Literal(at, 1.0 if name == "floor" else -1.0)))
        if name in ("abs", "min", "max"):
            other = _operation(at, "neg", x) if name == "abs" else operands[1]
            return _where(_operation(at, "lt" if name == "min" else "gt", other, x), other, x)
        return s.Call(at, name, operands)


def _where(condition: s.Expression, yes: s.Expression, no: s.Expression) -> s.Cases:
    return s.Cases(condition.at, (condition,), (yes, no))


def _operation(at: Position, op: str, *operands: s.Expression) -> s.Operation:
    operators, first = (s.Name(at, op),) * max(1, len(operands) - 1), operands[0]
    if op in _RANKS and isinstance(first, s.Operation) and _RANKS.get(first.operators[0].name) == _RANKS[op]:
        return s.Operation(at, "arithmetic", (*first.operands, operands[1]), first.operators + operators)
    kind = "comparison" if op in COMPARISONS else "logic" if op in ("and", "or") else "arithmetic"
    return s.Operation(at, kind if operands[1:] else "unary", operands, operators)
