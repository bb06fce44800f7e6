"""Recognises random quantities, and the conditions and functions that ask for their distributions.

A random quantity is a call of `time_to`, `mtta`, `total` or `sojourn`, or one of those times, over or plus a constant,
or a `let` or measure that names such a thing. Standing alone it is its mean. So a condition on one, unless its form
asks for the distribution would silently compare that mean, and is refused.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from srn.errors import ModelError
from srn.language import builtins
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol

_FORMS = (
    "Write `prob(X > x)` or `prob(a < X <= b)` with constant bounds, `quantile(X, q)` or `deviation(X)`, where X is "
    "one `time_to`, `mtta`, `total` or `sojourn`, which may be times, over or plus a constant. The chance that "
    "it is 0 is `prob(X <= 0)`."
)
_LESS, _GREATER = ("lt", "le"), ("gt", "ge")


class Arithmetic(NamedTuple):
    """The operation `add`, `sub`, `mul` or `div` with a constant on its right, or `neg` with none."""

    operation: str
    constant: s.Expression | None = None


class Definition(NamedTuple):
    """The way into a `let` or a measure, in which only these names are bound, to the values of these arguments."""

    formals: Sequence[str]
    arguments: Sequence[s.Expression]


class Quantity(NamedTuple):
    """A random quantity as it is written: the `steps` that lead to its call, from the outside in."""

    steps: tuple[Arithmetic | Definition, ...]
    call: s.Call


class Bound(NamedTuple):
    value: s.Expression
    inclusive: bool


class Comparison(NamedTuple):
    quantity: Quantity
    low: Bound | None
    high: Bound | None


def quantity(net: CheckedNet, node: s.Expression, bound: Collection[str]) -> Quantity | None:
    """The random quantity that an expression is, if it is one. `bound` are the indices and arguments around it."""
    if isinstance(node, s.Call) and net.is_query(node):
        return Quantity((), node) if node.name in builtins.RANDOM else None
    if isinstance(node, s.Operation):
        return _in_arithmetic(net, node, bound)
    symbol, arguments = _named(net, node, bound)
    if not (symbol and _is_random(symbol) and all(_is_constant(net, each, bound) for each in arguments)):
        return None
    formals, body = _definition(symbol)
    inside = quantity(net, body, formals) if len(formals) == len(arguments) else None
    return Quantity((Definition(formals, arguments), *inside.steps), inside.call) if inside else None


def _in_arithmetic(net: CheckedNet, node: s.Operation, bound: Collection[str]) -> Quantity | None:
    """In a row of one rank, the constants can all be applied after the one operand that is random."""
    varying = [k for k, operand in enumerate(node.operands) if not _is_constant(net, operand, bound)]
    inside = quantity(net, node.operands[varying[0]], bound) if len(varying) == 1 else None
    names = [operator.name for operator in node.operators]
    if inside is None or not set(names) <= {"add", "sub", "mul", "div", "neg", "pos"}:
        return None
    if len(node.operands) == 1:
        steps = [Arithmetic("neg")] if names == ["neg"] else []
    else:
        operations = ["add" if names[0] in ("add", "sub") else "mul", *names]  # the one that each operand enters by
        if operations[varying[0]] == "div":
            return None
        steps = [Arithmetic("neg")] if operations[varying[0]] == "sub" else []
        steps += [
            Arithmetic(*pair) for k, pair in enumerate(zip(operations, node.operands, strict=True)) if k != varying[0]
        ]
    return Quantity((*reversed(steps), *inside.steps), inside.call)


def comparison(net: CheckedNet, node: s.Expression, bound: Collection[str]) -> Comparison | None:
    """The parts of `X > x`, `x < X` or `a < X <= b`, if the condition is one of those."""
    if not (isinstance(node, s.Operation) and node.kind == "comparison" and mention(net, node, bound)):
        return None
    operands, names = list(node.operands), [operator.name for operator in node.operators]
    if set(names) <= set(_GREATER):
        operands, names = operands[::-1], names[::-1]
    elif not set(names) <= set(_LESS):
        return None
    varying = [k for k, operand in enumerate(operands) if not _is_constant(net, operand, bound)]
    at = varying[0]
    if len(varying) > 1 or at > 1 or len(operands) > at + 2 or not (found := quantity(net, operands[at], bound)):
        return None
    low = Bound(operands[0], names[0] in ("le", "ge")) if at else None
    high = Bound(operands[-1], names[-1] in ("le", "ge")) if at + 1 < len(operands) else None
    return Comparison(found, low, high)


def mention(net: CheckedNet, node: s.Node, bound: Collection[str]) -> s.Node | None:
    """A part of the expression, outside any other query, whose value comes from the mean of a random quantity."""
    if isinstance(node, s.Call) and net.is_query(node):
        return node if node.name in builtins.RANDOM else None
    symbol, _ = _named(net, node, bound)
    if isinstance(node, s.Inner) and (subnet := net.lookup(node.net)) and subnet.inner:
        symbol = subnet.inner.symbols[node.measure]
    if symbol and _is_random(symbol):
        return node
    if isinstance(node, s.Fold):
        bound = {*bound, *(index.name for index in node.family)}
    return next(filter(None, (mention(net, child, bound) for child in node.children())), None)


def _is_constant(net: CheckedNet, node: s.Expression, bound: Collection[str]) -> bool:
    return not (net.marking_read(node, bound) or mention(net, node, bound))


def _named(net: CheckedNet, node: s.Node, bound: Collection[str]) -> tuple[Symbol | None, Sequence[s.Expression]]:
    """The declaration that a name, a call or a member of a family refers to, and its arguments."""
    head, arguments = (node.base, node.indices) if isinstance(node, s.Subscript) else (node, ())
    if isinstance(head, s.Name | s.Call) and head.name not in bound:
        return net.named_by(head), node.arguments if isinstance(node, s.Call) else arguments
    return None, ()


def _definition(symbol: Symbol) -> tuple[Sequence[str], s.Expression]:
    if isinstance(symbol.node, s.Let):
        return symbol.node.formals or (), symbol.node.body
    assert isinstance(symbol.node, s.Measure)
    return symbol.index_names, symbol.node.body


def _is_random(symbol: Symbol) -> bool:
    if symbol.is_random is None:
        symbol.is_random = False
        if symbol.needs_solving and isinstance(symbol.node, s.Let | s.Measure):
            formals, body = _definition(symbol)
            symbol.is_random = mention(symbol.net, body, formals) is not None
    return symbol.is_random


def check(net: CheckedNet) -> Iterator[ModelError]:
    """The faults in how the queries of a net use random quantities."""
    for call, bound in net.queries:
        keywords = {keyword.name: keyword.value for keyword in call.keywords}
        observes = builtins.QUERIES[call.name].observes
        if "before" in keywords:
            yield from _compares_a_mean(net, keywords["before"], bound)
        if observes == "sum of places":
            yield from _check_sojourn(net, call, keywords.get("order"), bound)
        elif observes == "quantity" or call.name == "prob":
            recognise = comparison if call.name == "prob" else quantity
            if not recognise(net, call.arguments[0], bound):
                yield from _compares_a_mean(net, call.arguments[0], bound)
            elif "at" in keywords:
                message = "a random quantity belongs to a whole run, so `at` has no meaning here. Drop it."
                yield keywords["at"].at.error(message)
        elif observes == "condition":
            yield from _compares_a_mean(net, call.arguments[0], bound)
        elif observes == "reward":
            tests = (node for node in call.arguments[0].walk() if isinstance(node, s.Operation))
            if any(test.kind == "comparison" and mention(net, test, bound) for test in tests):
                yield from _compares_a_mean(net, call.arguments[0], bound)


def _compares_a_mean(net: CheckedNet, node: s.Expression, bound: Collection[str]) -> Iterator[ModelError]:
    if (found := mention(net, node, bound)) and not net.marking_read(node, bound):
        message = "this is a random quantity, or is computed from one, and here only its mean would count."
        if isinstance(found, s.Inner):
            yield found.at.error(f"{message} Ask for its distribution in a measure of `{found.net}`.", _FORMS)
        else:
            yield found.at.error(message, _FORMS)


def _check_sojourn(
    net: CheckedNet, call: s.Call, order: s.Expression | None, bound: Collection[str]
) -> Iterator[ModelError]:
    if order and not (isinstance(order, s.Name) and order.name in builtins.ORDERS):
        yield order.at.error("the order of service is `order=fifo`, for first come first served, or `order=random`.")
    for node in call.arguments[0].walk():
        indices = (
            node.indices if isinstance(node, s.Subscript) else node.children() if isinstance(node, s.Index) else ()
        )
        for index in indices:
            if read := net.marking_read(index, bound):
                yield read.at.error("the places of a `sojourn` cannot depend on the marking. Use constant indices.")
