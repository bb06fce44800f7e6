"""Writes a shape and its measures as statements of srn's language, each at its position in the C file.

Terms share their parts and syntax is a tree, so a part that is deep, or costly and used twice, becomes a `let`.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, assert_never

from srn.formats.names import Names
from srn.formats.spnp.shape import Located, Shape, ShapedTransition, Side
from srn.formats.spnp.terms import ALL, COMPARISONS, Term
from srn.language import syntax as s
from srn.language.source import Position

_RANKS = {"add": 0, "sub": 0, "mul": 1, "div": 1, "mod": 1}
_NEVER_HIDDEN = ("exp", "log", "sqrt")  # no name may hide these, since nothing else computes them
_LEFT_TO_SRN = (  # a measure or a `let` is not given one of these names
    "floor", "ceil", "abs", "min", "max", "inf", "mean", "prob", "throughput", "until", "before", "total", "mtta",
)  # fmt: skip

# These are empirical. They trade the number of `let`s against the recursion of later passes, and against repeated work.
_DEEPEST = 24  # a deeper part of a formula becomes a `let`
_SHARED = 8  # and so does one that costs more than this, and is used twice
_MOST_CASES = 500  # conditions in one row of `else if`


class Identifiers(NamedTuple):
    names: Names  # of all but transitions
    places: dict[str, str]
    transitions: Names


class _Written(NamedTuple):
    expression: s.Expression
    depth: int


def identifiers(shape: Shape, parms: Collection[str]) -> Identifiers:
    """Spell a net's names in srn's language. Where a place and a parameter share one, the parameter keeps it."""
    names = Names([*parms, *(name for name, _ in shape.places)], avoid=_NEVER_HIDDEN)
    places = {name: names.fresh(name) if name in parms else names[name] for name, _ in shape.places}
    return Identifiers(names, places, Names(t.name for t in shape.transitions))


class Translation:
    """The `statements` of a net, and the identifiers that the file's names have in them.

    It takes SPNP's parameters and the file's variables with their defaults. Both become parameters, except that a
    `pinned` variable becomes a constant. `parms`, `variables` and `measures` give their identifiers. `settings` holds
    the parameters that stand for solved values, with those values, and `time` names the one that stands for the time.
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
        # A parameter that is bound to the variable of its own name is one parameter with it.
        self._merged = {
            name for name, (_, term) in parms.items() if term and (term.op, *term.parts) == ("global", name)
        }
        self._pinned = pinned
        self._head: list[s.Node] = []
        self._lets: list[s.Node] = []
        self._done: dict[Term, _Written] = {}
        self._uses = Counter[Term]()

        sides = [shape.places, shape.rules, measures]
        sides += [side for t in shape.transitions for side in (t.inputs, t.outputs, t.inhibit, t.clauses)]
        roots = [each.term for side in sides for _, each in side] + [term for _, term in parms.values() if term]
        order = self._survey(roots)
        self._name_variables(variables, [term.parts[0] for term in order if term.op == "global"])
        self._hiding = {*self._places.values(), *self.parms.values(), *self.variables.values()}
        for term in order:
            self._done[term] = self._lower(term)
        self._head += [self._parm(name, *parms[name]) for name in parms if name not in self._merged]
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
        order = []
        pending = [(root, False) for root in reversed(list(roots))]
        while pending:
            term, finished = pending.pop()
            if finished:
                order.append(term)
                continue
            self._uses[term] += 1
            if self._uses[term] == 1:
                pending += [(term, True), *((argument, False) for argument in reversed(term.arguments))]
        return order

    def _fresh(self, wish: str) -> str:
        built_in = wish.strip(" :=") in _LEFT_TO_SRN
        return self._names.fresh(f"{wish} value" if built_in else wish)

    def _name_variables(self, defaults: Mapping[str, Located], used: Collection[str]) -> None:
        for name, default in defaults.items():
            if name in used:
                self.variables[name] = self.parms[name] if name in self._merged else self._names.fresh(name)
                value = s.Literal(default.at, default.term.parts[0])
                self._head.append(self._declared(default.at, self.variables[name], value, name in self._pinned))

    def _declared(self, at: Position, name: str, value: s.Expression | None, pinned: bool) -> s.Declaration:
        return s.Let(at, name, None, value) if value and (pinned or ALL in self._pinned) else s.Param(at, name, value)

    def _parm(self, name: str, at: Position, default: Term | None) -> s.Declaration:
        return self._declared(at, self.parms[name], self._done[default].expression if default else None, False)

    def _at(self, located: Located) -> s.Expression:
        return replace(self._done[located.term].expression, at=located.at)

    def _place(self, name: str, tokens: Located) -> s.Place:
        value = self._at(tokens)
        return s.Place(tokens.at, self._places[name], (), None if value == s.Literal(tokens.at, 0.0) else value)

    def _transition(self, t: ShapedTransition) -> s.Transition:
        def arcs(side: Side) -> tuple[s.Arc, ...]:
            return tuple(s.Arc(arc.at, self._places[place], (), self._at(arc)) for place, arc in side)

        clauses = {word: self._at(clause) for word, clause in t.clauses}
        name = self._transitions[t.name]
        return s.Transition(t.at, name, t.immediate, (), arcs(t.inputs), arcs(t.outputs), arcs(t.inhibit), **clauses)

    def _lower(self, term: Term) -> _Written:
        """Write a term whose arguments are written, and make it a `let` if it needs to be one."""
        operands = [self._done[argument] for argument in term.arguments]
        node = self._node(term, [operand.expression for operand in operands])
        depth = max((operand.depth + _levels_above(term, node, operand.expression) for operand in operands), default=0)
        if not operands or term.op in ("deterministic", "uniform"):  # a delay is no value, so no `let` can hold it
            return _Written(node, depth)
        shared = self._uses[term] > 1 and (term.cost > _SHARED or term.op == "named")
        if term.op == "list":
            return self._let(term.at, "table", node)
        if shared or depth > _DEEPEST:
            return self._let(term.at, term.parts[0] if term.op == "named" else "part", node)
        return _Written(node, depth)

    def _let(self, at: Position, wish: str, body: s.Expression) -> _Written:
        name = self._fresh(wish)
        self._lets.append(s.Let(at, name, None, body))
        return _Written(s.Name(at, name), 0)

    def _new_parameter(self, term: Term) -> str:
        name = self._fresh(term.op)
        self._head.append(s.Param(term.at, name, None))
        return name

    def _node(self, term: Term, operands: list[s.Expression]) -> s.Expression:
        """The syntax of one operation. Each is listed, so that a new one is an error until it is written here."""
        at, op = term.at, term.op
        match op:
            case "number":
                return s.Literal(at, term.parts[0])
            case "python":
                return s.Foreign(at, term.parts[0])
            case "place":
                return s.Name(at, self._places[term.parts[0]])
            case "transition":
                return s.Name(at, self._transitions[term.parts[0]])
            case "parm":
                return s.Name(at, self.parms[term.parts[0]])
            case "global":
                return s.Name(at, self.variables[term.parts[0]])
            case "time":
                self.time = self._new_parameter(term)
                return s.Name(at, self.time)
            case "given":
                name = self._new_parameter(term)
                self.settings[name] = term.parts[0]
                return s.Name(at, name)
            case "mean" | "prob" | "throughput":
                return _query(at, op, "at", *operands)
            case "until" | "before":
                return _query(at, "total", op, *operands)
            case "mtta":
                return s.Call(at, op, (), built_in=True)
            case "named":
                return operands[0]
            case "if":
                return _cases(at, *operands)
            case "list":
                return s.ListOf(at, tuple(operands))
            case "item":
                return s.Subscript(at, operands[0], (operands[1],))
            case "add" | "sub" | "mul" | "div" | "mod" | "pow" | "neg":
                return _operation(at, op, *operands)
            case "lt" | "le" | "gt" | "ge" | "eq" | "ne" | "and" | "or" | "not":
                return _operation(at, op, *operands)
            case "exp" | "log" | "sqrt" | "deterministic" | "uniform":
                return s.Call(at, op, tuple(operands))
            case "floor" | "ceil":
                return self._rounded(at, op, *operands)
            case "trunc":
                return self._truncated(term, *operands)
            case "abs" | "min" | "max":
                return self._picked(at, op, *operands)
            case _:
                assert_never(op)

    def _rounded(self, at: Position, name: str, x: s.Expression) -> s.Expression:
        """Write `floor` or `ceil`. A place may well be called `floor`, and then `mod` does the work."""
        if name not in self._hiding:
            return s.Call(at, name, (x,))
        return _operation(at, "sub", x, _operation(at, "mod", x, s.Literal(at, 1.0 if name == "floor" else -1.0)))

    def _truncated(self, term: Term, x: s.Expression) -> s.Expression:
        at = term.at
        down = self._rounded(at, "floor", x)
        if term.natural:
            return down
        return s.Cases(at, (_operation(at, "ge", x, s.Literal(at, 0.0)),), (down, self._rounded(at, "ceil", x)))

    def _picked(self, at: Position, name: str, *operands: s.Expression) -> s.Expression:
        """Write `abs`, `min` or `max`, by a comparison if a name of the file hides the function."""
        if name not in self._hiding:
            return s.Call(at, name, operands)
        x = operands[0]
        other = _operation(at, "neg", x) if name == "abs" else operands[1]
        return s.Cases(at, (_operation(at, "lt" if name == "min" else "gt", other, x),), (other, x))


def _levels_above(term: Term, node: s.Expression, operand: s.Expression) -> int:
    """An operand lies one level below its node, unless the node has taken it into its own row."""
    makes_rows = term.op in _RANKS or term.op == "if"
    return 0 if makes_rows and all(child is not operand for child in node.children()) else 1


def _query(at: Position, function: str, keyword: str, subject: s.Expression, when: s.Expression) -> s.Call:
    """Write `function(subject, keyword=when)`. An infinite time is said by leaving the keyword out."""
    keywords = () if when == s.Literal(at, math.inf) else (s.Keyword(at, keyword, when),)
    return s.Call(at, function, (subject,), keywords, built_in=True)


def _cases(at: Position, condition: s.Expression, yes: s.Expression, no: s.Expression) -> s.Cases:
    if isinstance(no, s.Cases) and len(no.conditions) < _MOST_CASES:
        return s.Cases(at, (condition, *no.conditions), (yes, *no.values))
    return s.Cases(at, (condition,), (yes, no))


def _operation(at: Position, op: str, *operands: s.Expression) -> s.Operation:
    """Write an operation. It extends a left operand of its own rank, so that a long sum is not a deep tree."""
    first, operator = operands[0], s.Name(at, op)
    if len(operands) == 1:
        return s.Operation(at, "unary", operands, (operator,))
    if op in ("and", "or"):
        return s.Operation(at, "logic", operands, (operator,) * (len(operands) - 1))
    if op in COMPARISONS:
        return s.Operation(at, "comparison", operands, (operator,))
    if op in _RANKS and isinstance(first, s.Operation) and _RANKS.get(first.operators[0].name) == _RANKS[op]:
        return s.Operation(at, "arithmetic", (*first.operands, operands[1]), (*first.operators, operator))
    return s.Operation(at, "arithmetic", operands, (operator,))
