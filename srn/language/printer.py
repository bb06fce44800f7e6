"""Writes syntax as text, laid out as a person would. Parsing the text gives the same syntax again."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import assert_never

from srn.language import grammar
from srn.language import syntax as s

_WIDTH = 110  # of a line, beyond which places and clauses go on to the next
_ALIGNED = 44  # the widest cell that others are aligned with, so that one long transition does not spread the rest

# The ranks of the grammar's rules, from the loosest binding to the tightest, and the sign and rank of each operator.
_CASES, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(10)
_OPERATORS = {"or": ("or", _OR), "and": ("and", _AND), "not": ("not ", _NOT), "pow": ("^", _POWER)}
_OPERATORS |= {"add": ("+", _SUM), "sub": ("-", _SUM), "neg": ("-", _SIGNED), "pos": ("+", _SIGNED)}
_OPERATORS |= {"mul": ("*", _PRODUCT), "div": ("/", _PRODUCT), "mod": ("%", _PRODUCT)}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_OPERATORS |= {name: (sign, _COMPARISON) for name, sign in _COMPARISONS.items()}


def model(statements: Sequence[s.Node]) -> str:
    return "".join(f"{line}\n" for line in _lines(statements))


def _lines(statements: Sequence[s.Node]) -> Iterator[str]:
    """Statements of one kind in a row make a paragraph, in which places share lines and transitions are aligned."""
    for number, (kind, run) in enumerate(groupby(statements, type)):
        if number > 0:
            yield ""
        if kind is s.Place:
            yield from _places([node for node in run if isinstance(node, s.Place)])
        elif kind is s.Transition:
            yield from _transitions([node for node in run if isinstance(node, s.Transition)])
        else:
            for node in run:
                yield from _statement(node if isinstance(node, s.Part | s.Shared) else s.as_statement(node))


def _statement(node: s.Statement | s.Part | s.Shared) -> list[str]:
    match node:
        case s.Param():
            return [f"param {node.name}{_value(node.default)}"]
        case s.Let():
            formals = "" if node.formals is None else f"({', '.join(node.formals)})"
            return [f"let {node.name}{formals}{_value(node.body)}"]
        case s.Schedule():
            return [f"schedule {head(node)}{_value(node.durations)}{' repeat' if node.repeats else ''}"]
        case s.Place():
            return _places([node])
        case s.Transition():
            return list(_transitions([node]))
        case s.Measure():
            return [f"measure {head(node)}{_value(node.body)}"]
        case s.Fixpoint():
            return [f"fixpoint {node.name}{_value(node.body)} start {expression(node.start)}"]
        case s.Rule():
            return [f"{'halt when' if node.kind == 'halt' else 'assert'} {expression(node.condition)}"]
        case s.Reward():
            return _block(f"reward {node.name}", map(_earning, node.parts))
        case s.Subnet():
            if node.path is None:
                return _block(f"net {node.name}", _lines(node.statements))
            return [f'use "{node.path}" as {node.name}']
        case s.Part():
            return [f"part {head(node)} = {node.net.name}({_arguments((), node.keywords)})"]
        case s.Shared():
            return [f"shared {node.name}"]
        case _:
            assert_never(node)


def _block(title: str, lines: Iterable[str]) -> list[str]:
    return [f"{title} {{", *(f"    {line}".rstrip() for line in lines), "}"]


def _value(node: s.Expression | None) -> str:
    return "" if node is None else f" = {expression(node)}"


def _earning(part: s.Earning) -> str:
    if part.transition is None:
        return f"rate {expression(part.amount)}"
    if isinstance(part, s.PartEarning):
        return f"on {expression(part.member)}: {expression(part.amount)}"
    return f"on {_indexed(part.transition, [s.written(name) for name in part.formals])}: {expression(part.amount)}"


def _places(places: Sequence[s.Place]) -> list[str]:
    lines: list[str] = []
    for text in (head(place) + _value(place.tokens) for place in places):
        if lines and len(lines[-1]) + len(text) < _WIDTH:
            lines[-1] += f", {text}"
        else:
            lines.append(f"place {text}")
    return lines


def _transitions(transitions: Sequence[s.Transition]) -> Iterator[str]:
    """A table with columns for the names, the arcs and the clauses."""
    titles = [f"{'immediate' if t.immediate else 'timed'} {head(t)}:" for t in transitions]
    arcs = [f"{side(t.inputs)} -> {side(t.outputs)}" for t in transitions]
    for transition, title, sides in zip(transitions, _aligned(titles), _aligned(arcs), strict=True):
        line = f"{title} {sides}"
        written = clauses(transition)
        if transition.inhibit:
            written.append(f"inhibit {side(transition.inhibit)}")
        for clause in written:
            if len(line) + len(clause) > _WIDTH:
                yield line.rstrip()
                line = "  "
            line += f"  {clause}"
        yield line.rstrip()


def _aligned(cells: Sequence[str]) -> list[str]:
    width = max((len(cell) for cell in cells if len(cell) <= _ALIGNED), default=0)
    return [cell.ljust(width) for cell in cells]


def clauses(transition: s.Transition) -> list[str]:
    """The text of each clause that holds an expression, which leaves out `inhibit`."""
    values = {word: getattr(transition, word) for word in grammar.clause_words()}
    texts = {word: f"{word} {expression(value)}" for word, value in values.items() if isinstance(value, s.Expression)}
    if transition.resume:
        texts["delay"] = f"{texts.get('delay', '')} resume".lstrip()
    return list(texts.values())


def head(node: s.Place | s.Transition | s.Measure | s.Part) -> str:
    """The name with its family, as in `up[i in 1..n]`."""
    return _indexed(node.name, [_index(index) for index in node.family])


def _indexed(name: str, indices: Sequence[str]) -> str:
    return name.spelled(indices, ", ") if isinstance(name, s.PartName) else s.written(name) + _brackets(indices)


def _brackets(items: Sequence[str]) -> str:
    return f"[{', '.join(items)}]" if items else ""


def _subscript(indices: Sequence[s.Expression]) -> str:
    return _brackets([expression(index) for index in indices])


def _index(node: s.Index) -> str:
    first = f"{s.written(node.name)} in {expression(node.first, _OR)}"
    return first if node.last is None else f"{first}..{expression(node.last, _OR)}"


def side(arcs: Sequence[s.Arc]) -> str:
    return " + ".join(map(_arc, arcs)) or "none"


def _arc(arc: s.Arc) -> str:
    if isinstance(arc, s.PartArc):
        place = expression(arc.member)
    else:
        place = _indexed(arc.place, [expression(index) for index in arc.indices])
    times = arc.multiplicity
    if times is None:
        return f"all {place}"
    return place if times == s.Literal(arc.at, 1.0) else f"{expression(times, _ATOM)} * {place}"


def number(value: float | bool) -> str:
    """The text with the fewest digits that gives the same double."""
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value + 0.0).removesuffix(".0").replace("e-0", "e-").replace("e+", "e")


def expression(node: s.Expression, least: int = _CASES) -> str:
    """The text of an expression, in parentheses if it binds more loosely than the rank `least`."""
    text, rank = _ranked(node)
    return text if rank >= least else f"({text})"


def _ranked(node: s.Expression) -> tuple[str, int]:
    """The text without parentheses around it, and the rank at which it binds."""
    if isinstance(node, s.Operation):
        return _operation(node)
    if isinstance(node, s.Cases):
        pairs = zip(node.conditions, node.values, strict=False)
        cases = "".join(f"if {expression(c, _OR)} then {expression(value, _OR)} else " for c, value in pairs)
        return cases + expression(node.values[-1]), _CASES
    if isinstance(node, s.Literal):
        return number(node.value), _SIGNED if -math.inf <= node.value < 0 else _ATOM
    return _atom(node), _ATOM


def _operation(node: s.Operation) -> tuple[str, int]:
    sign, rank = _OPERATORS[node.operators[0].name]
    if node.kind == "unary":
        return sign + expression(node.operands[0], rank), rank
    pieces = [expression(node.operands[0], rank + 1)]
    for number, (operator, operand) in enumerate(zip(node.operators, node.operands[1:], strict=True)):
        sign, own = _OPERATORS[operator.name]
        if own > rank or (own == _POWER and number):  # a row is computed from the left, whatever its operators
            pieces = ["(", *pieces, ")"]
        rank = own
        pieces.append(f" {sign} {expression(operand, _SIGNED if own == _POWER else own + 1)}")
    return "".join(pieces), rank


def _atom(node: s.Expression) -> str:
    match node:
        case s.Name():
            return s.written(node.name)
        case s.Member():
            path = ".".join(step.name + _subscript(step.indices) for step in node.steps)
            return path if node.arguments is None else f"{path}({_arguments(node.arguments, ())})"
        case s.Earnings():
            return f"{{{'  '.join(map(_earning, node.parts))}}}"
        case s.Subscript(base=s.Name(name=s.PartName() as name)) if len(node.indices) >= sum(name.counts):
            return _indexed(name, [expression(index) for index in node.indices])
        case s.Call(name=s.PartName() as name) if len(node.arguments) >= (count := sum(name.counts)):
            given = [expression(argument) for argument in node.arguments]
            return _indexed(name, given[:count]) + (f"({', '.join(given[count:])})" if given[count:] else "")
        case s.ListOf():
            return f"[{', '.join(map(expression, node.items))}]"
        case s.Subscript():
            return expression(node.base, _ATOM) + _subscript(node.indices)
        case s.Call():
            return f"{node.name}({_arguments(node.arguments, node.keywords)})"
        case s.Inner():
            return f"{node.net}({_arguments((), node.keywords)}).{node.measure}{_subscript(node.indices)}"
        case s.Fold():
            return f"{node.name}({expression(node.body)} for {', '.join(map(_index, node.family))})"
        case s.Foreign():
            return "<function>"  # of Python, which no text can stand for
    raise TypeError(f"{type(node).__name__} is not a kind of expression")


def _arguments(arguments: Sequence[s.Expression], keywords: Sequence[s.Keyword]) -> str:
    return ", ".join([*map(expression, arguments), *(f"{key.name}={expression(key.value)}" for key in keywords)])
