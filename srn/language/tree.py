"""Turns Lark's parse tree into syntax nodes. The readers of other tools' expressions build theirs by the same rules."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lark import Token, Tree

from srn.errors import ModelError
from srn.language import syntax as s
from srn.language import syntax_fixes
from srn.language.source import Position, Source

MAX_DEPTH = 100  # of a tree; later passes recurse over it, and must stay within Python's stack
BEYOND_A_DOUBLE = "is beyond the range of a double, 1e-308 to 1e308. Change units."
_TWO_DECIMALS = 4  # the items that `[0,5, 1,5]`, the shortest list with decimal commas, seems to have

# The name in `syntax.Operation` of each sign.
OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "%": "mod", "^": "pow", "**": "pow"}
OPERATORS |= {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne", "and": "and", "or": "or"}
OPERATORS |= {"≤": "le", "≥": "ge", "≠": "ne"}
_UNARY = {"-": "neg", "+": "pos", "not": "not"}
_KINDS = dict.fromkeys(("add", "sub", "mul", "div", "mod", "pow"), "arithmetic")
_KINDS |= dict.fromkeys(("lt", "le", "gt", "ge", "eq", "ne"), "comparison")
_KINDS |= dict.fromkeys(("and", "or"), "logic")


def row(operands: Sequence[s.Expression], operators: Sequence[s.Name]) -> s.Expression:
    """Operands with operators of one rank between them. A lone operand stands for itself."""
    if not operators:
        return operands[0]
    return s.Operation(operands[0].at, _KINDS[operators[0].name], tuple(operands), tuple(operators))


def is_beyond_a_double(digits: str) -> bool:
    """Whether the number overflows, or underflows to zero though it is not written as zero."""
    value = float(digits)
    return math.isinf(value) or (value == 0 and re.match("[0.]*[1-9]", digits) is not None)


def impulse(steps: Sequence[s.Step], amount: s.Expression) -> s.Earning:
    """`on t[i]: amount`, or `on part[i].t: amount`."""
    first = steps[0]
    if len(steps) > 1:
        member = s.Member(first.at, tuple(steps))
        return s.PartEarning(first.at, member.dotted, (), amount, member)
    for index in first.indices:
        if not isinstance(index, s.Name):
            advice = f"To pick a member, write `on {first.name}[i]: if i == … then … else 0`."
            raise index.at.error(f"`on` needs new names for the indices. {advice}")
    names = tuple(index.name for index in first.indices if isinstance(index, s.Name))
    return s.Earning(first.at, first.name, names, amount)


def steps_of(node: s.Expression) -> tuple[s.Step, ...]:
    """The steps of `a`, `a[i]` or `a[i].b[k]`. Any other expression has none."""
    if isinstance(node, s.Member) and node.arguments is None:
        return node.steps
    base, indices = (node.base, node.indices) if isinstance(node, s.Subscript) else (node, ())
    return (s.Step(base.at, base.name, indices),) if isinstance(base, s.Name) else ()


class TreeBuilder:
    """After `_at`, each public method builds the grammar rule of its name, from children that are built already.

    Faults that leave a usable node are gathered in `errors`, so that they can be reported together.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.errors: list[ModelError] = []
        self._places: set[str] = set()
        self._latest = Token("", "")  # to point at a rule that keeps no token of its own

    def build(self, tree: Any, depth: int = 0) -> Any:
        if not isinstance(tree, Tree):
            self._latest = tree or self._latest
            return tree
        if depth > MAX_DEPTH:
            tokens = (t for sub in reversed(list(tree.iter_subtrees())) for t in sub.children if isinstance(t, Token))
            first = next(tokens, self._latest)
            raise self._at(first).error(f"this is nested more than {MAX_DEPTH} deep. Name a part of it with `let`.")
        children = _flattened_cases(tree) if tree.data == "cases" else tree.children
        return getattr(self, tree.data)(*[self.build(child, depth + 1) for child in children])

    def check_comments(self) -> None:
        """Report each `#p` that was meant as the tokens of a place. Call it after `build`, which finds the places."""
        if "#" not in self.source.text:
            return
        for number, line in enumerate(self.source.lines, 1):
            if "#" in line and (sign := syntax_fixes.token_sign(Position(self.source, number, 1), self._places)):
                self.errors.append(sign.error())

    def _at(self, token: Token) -> Position:
        return Position(self.source, token.line or 1, token.column or 1)

    def start(self, *statements: s.Node | list[s.Node]) -> tuple[s.Node, ...]:
        return tuple(node for item in statements for node in (item if isinstance(item, list) else [item]))

    def param(self, name: Token, default: s.Expression | None) -> s.Param:
        return s.Param(self._at(name), str(name), default)

    def let(self, name: Token, formals: tuple[str, ...] | None, body: s.Expression) -> s.Let:
        return s.Let(self._at(name), str(name), formals, body)

    def formals(self, *names: Token | None) -> tuple[str, ...]:
        return tuple(str(name) for name in names if name is not None)

    def places(self, *places: s.Place) -> list[s.Place]:
        return list(places)

    def place(self, name: Token, family: tuple[s.Index, ...] | None, tokens: s.Expression | None) -> s.Place:
        self._places.add(name)
        return s.Place(self._at(name), str(name), family or (), tokens)

    def schedule(self, name: Token, durations: s.Expression, repeat: Token | None) -> s.Schedule:
        at = self._at(name)
        return s.Schedule(at, str(name), (), s.Literal(at, 1.0), durations, repeat is not None)

    def _tuple(self, *items: Any) -> tuple[Any, ...]:
        return items

    family = head = side = clause = arguments = _tuple

    def index(self, name: Token, first: s.Expression, last: s.Expression | None) -> s.Index:
        return s.Index(self._at(name), str(name), first, last)

    def transition(self, kind: Token, name: Token, family: Any, inputs: Any, outputs: Any, *clauses: Any) -> s.Node:
        given: dict[str, Any] = {}
        for word, value in clauses:
            if word in given:
                self.errors.append(self._at(word).error(f"`{name}` has a second `{word}`. Join the two, or drop one."))
            given[str(word)] = value
        node = s.transition_class(given.pop("resume", False))
        return node(self._at(name), str(name), kind == "immediate", family or (), inputs, outputs, **given)

    def resume(self, word: Token) -> tuple[Token, bool]:
        return word, True

    def term(self, *parts: Any) -> s.Arc:
        """An arc. Its last factor is the place, and the product of the others is the multiplicity."""
        *factors, place = parts
        return self._arc(place, self.product(*factors[:-1]) if factors else s.Literal(place.at, 1.0))

    def flush(self, place: s.Expression) -> s.Arc:
        return self._arc(place, None)

    def _arc(self, place: s.Expression, multiplicity: s.Expression | None) -> s.Arc:
        if isinstance(place, s.Member) and place.arguments is None:
            return s.PartArc(place.at, place.dotted, (), multiplicity, place)
        base, indices = (place.base, place.indices) if isinstance(place, s.Subscript) else (place, ())
        if not isinstance(base, s.Name):
            raise place.at.error("a place must stand here. Write an arc as `p`, `2 * p` or `all p`, or write `none`.")
        return s.Arc(base.at, base.name, indices, multiplicity)

    def reward(self, name: Token, *parts: s.Earning) -> s.Reward:
        return s.Reward(self._at(name), str(name), parts)

    def rate_reward(self, word: Token, amount: s.Expression) -> s.Earning:
        return s.Earning(self._at(word), None, (), amount)

    def step(self, name: Token, *indices: s.Expression | None) -> s.Step:
        return s.Step(self._at(name), str(name), tuple(index for index in indices if index))

    def impulse_reward(self, *parts: Any) -> s.Earning:
        return impulse(parts[:-1], parts[-1])

    def measure(self, name: Token, family: tuple[s.Index, ...] | None, body: s.Expression) -> s.Measure:
        return s.Measure(self._at(name), str(name), family or (), body)

    def fixpoint(self, name: Token, body: s.Expression, start: s.Expression) -> s.Fixpoint:
        return s.Fixpoint(self._at(name), str(name), body, start)

    def net(self, name: Token, *statements: Any) -> s.Subnet:
        return s.Subnet(self._at(name), str(name), self.start(*statements))

    def use(self, path: Token, name: Token) -> s.Subnet:
        return s.Subnet(self._at(path), str(name), (), self.source.text[path.start_pos : path.end_pos][1:-1])

    def part(self, name: Token, family: Any, net: Token, given: tuple[s.Node, ...] | None) -> s.Part:
        keywords = self._named(self.call(net, given or ()))
        return s.Part(self._at(name), str(name), family or (), self.name(net), keywords)

    def shared(self, *names: Token) -> list[s.Shared]:
        return [s.Shared(self._at(name), str(name)) for name in names]

    def halt(self, word: Token, condition: s.Expression) -> s.Rule:
        return s.Rule(self._at(word), "halt", condition)

    def assertion(self, word: Token, condition: s.Expression) -> s.Rule:
        return s.Rule(self._at(word), "assert", condition)

    def cases(self, word: Token, *parts: s.Expression) -> s.Cases:
        return s.Cases(self._at(word), parts[:-1:2], (*parts[1::2], parts[-1]))

    def product(self, *parts: Any) -> s.Expression:
        return row(parts[::2], [s.Name(self._at(sign), OPERATORS[sign]) for sign in parts[1::2]])

    disjunction = conjunction = comparison = sum = power = product

    def unary(self, sign: Token, operand: s.Expression) -> s.Operation:
        return s.Operation(self._at(sign), "unary", (operand,), (s.Name(self._at(sign), _UNARY[sign]),))

    def subscript(self, base: s.Expression, *indices: s.Expression) -> s.Expression:
        if isinstance(base, s.Inner) and not base.indices:
            return replace(base, indices=indices)
        if isinstance(base, s.Member) and base.arguments is None and not base.steps[-1].indices:
            return replace(base, steps=(*base.steps[:-1], replace(base.steps[-1], indices=indices)))
        return s.Subscript(base.at, base, indices)

    def number(self, digits: Token) -> s.Literal:
        at = self._at(digits)
        if re.match("0[0-9]", digits) and (comma := syntax_fixes.decimal_comma(at)):  # as in [0,01], which parses
            self.errors.append(comma.error())
        if is_beyond_a_double(digits):
            self.errors.append(at.error(f"this number {BEYOND_A_DOUBLE}"))
        return s.Literal(at, float(digits))

    def truth(self, word: Token) -> s.Literal:
        return s.Literal(self._at(word), word == "true")

    def name(self, name: Token) -> s.Name:
        return s.Name(self._at(name), str(name))

    def keyword(self, name: Token, value: s.Expression) -> s.Keyword:
        return s.Keyword(self._at(name), str(name), value)

    def call(self, name: Token, given: tuple[s.Node, ...]) -> s.Call:
        arguments = tuple(item for item in given if isinstance(item, s.Expression))
        return s.Call(self._at(name), str(name), arguments, tuple(k for k in given if isinstance(k, s.Keyword)))

    def member(self, base: s.Expression, name: Token, given: tuple[s.Node, ...] | None) -> s.Expression:
        """`net(…).measure`, or something of a part."""
        if isinstance(base, s.Call) and given is None:
            return s.Inner(base.at, base.name, self._named(base), str(name))
        if not (steps := steps_of(base)):
            forms = "a part, as in `web[1].up`, or a net with its arguments, as in `server().availability`"
            raise self._at(name).error(f"what stands before `.{name}` must be {forms}.")
        call = self.call(name, given or ())
        if call.keywords:
            raise call.keywords[0].at.error(f"`{name}` takes no named argument. To compare, write `==`.")
        return s.Member(base.at, (*steps, self.step(name)), None if given is None else call.arguments)

    def _named(self, call: s.Call) -> tuple[s.Keyword, ...]:
        if call.arguments:
            message = f"name each argument of a net: `{call.name}(parameter = value)`."
            self.errors.append(call.arguments[0].at.error(message))
        return call.keywords

    def fold(self, name: Token, body: s.Expression, *family: s.Index) -> s.Fold:
        return s.Fold(self._at(name), str(name), body, family)

    def list_of(self, bracket: Token, *items: s.Expression) -> s.ListOf:
        if len(items) >= _TWO_DECIMALS and (commas := syntax_fixes.list_of_decimals(self._at(bracket))):
            self.errors.append(commas.error())
        return s.ListOf(self._at(bracket), items)


def _flattened_cases(tree: Any) -> list[Any]:
    """The `if`, then conditions and values in turn, then the last value. So `else if` does not count as nesting."""
    children = [tree.children[0]]
    while isinstance(tree, Tree) and tree.data == "cases":
        children += tree.children[1:3]
        tree = tree.children[3]
    return [*children, tree]
