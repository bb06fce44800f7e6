"""Checks that each name exists and is used as what it is, and records who uses whom."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import assert_never

from srn.errors import ModelError, nearest
from srn.language import builtins, grammar, syntax_fixes
from srn.language import syntax as s
from srn.language.net import Symbol, transition_of

Bound = frozenset[str]  # the indices and formal arguments in scope, which hide declared names

_SUGGESTIONS = 20  # a search for the nearest name is slow, and only so many errors are shown

# Functions of other tools. The nearest name would be another function, and so give another number.
_CALLED_HERE = {"all": "every", "ln": "log", "prod": "product", "ceiling": "ceil", "comb": "choose"}
_CALLED_HERE |= dict.fromkeys(("std", "stdev", "stddev", "sd"), "deviation")
_TIMES = ("at", "until", "by", "from", "before", "t", "time")
_FORMULAS = {
    **dict.fromkeys(("variance", "var"), "The variance is the square of the `deviation`: `deviation(…) ^ 2`."),
    "median": "The median is a quantile: `quantile(…, 0.5)`.",
    "percentile": "Use `quantile` with a share: the 99th percentile is `quantile(…, 0.99)`.",
    **dict.fromkeys(("pow", "power"), "A power is written `a ^ b`."),
    "mod": "A remainder is written `a % b`.",
    "tan": "Write `sin(…) / cos(…)`.",
    "log1p": "Write `log(1 + …)`.",
    "expm1": "Write `exp(…) - 1`.",
    "exp2": "Write `2 ^ …`.",
    **dict.fromkeys(("sinh", "cosh", "tanh"), "Write it with `exp`."),
    **dict.fromkeys(("asin", "acos", "atan"), "There are no inverses of `sin` and `cos`. Give the value as a number."),
    "sign": "Write `(x > 0) - (x < 0)`.",
}


class NameChecker:
    """Checks the syntax that belongs to the symbol `user`, and enters what it mentions in `user.uses`.

    A query such as `prob` counts as a use of `behaviour`, the stand-in for all that decides how the net runs.
    """

    def __init__(self, user: Symbol, behaviour: Symbol, errors: list[ModelError]) -> None:
        self.user = user
        self.net = user.net
        self.behaviour = behaviour
        self.errors = errors

    def statement(self, statement: s.Node) -> None:
        node = s.as_statement(statement)
        match node:
            case s.Param():
                self._each(node.children(), frozenset())
            case s.Let():
                self.expression(node.body, self._bind(node, node.formals or (), frozenset()))
            case s.Place() | s.Measure():
                bound = self._family(node.family, frozenset())
                if isinstance(node, s.Place) and node.name in bound:
                    self._fail(node, f"`{node.name}` names both the family and its index. Rename the index.")
                self._each(_expressions(node), bound)
            case s.Transition():
                self._transition(node)
            case s.Reward():
                for part in node.parts:
                    self._earning(part)
            case s.Fixpoint():
                self.expression(node.start, frozenset())  # its equation has a user of its own: see `StandIns`
            case s.Rule():
                self.expression(node.condition, frozenset())
            case s.Subnet():
                pass  # it is checked as a net of its own
            case _:
                assert_never(node)

    def _transition(self, node: s.Transition) -> None:
        bound = self._family(node.family, frozenset())
        for arc in (*node.inputs, *node.outputs, *node.inhibit):
            symbol = self._resolve(arc, arc.place, frozenset(), s.Place)
            if symbol and isinstance(symbol.node, s.Schedule):
                advice = f"Read it in a guard, as in `when {arc.place} == 2`."
                self._fail(arc, f"`{arc.place}` is a schedule, which only time moves, so it is in no arc. {advice}")
            elif symbol and isinstance(symbol.node, s.Place):
                self._count_indices(arc, symbol.node, len(arc.indices))
            elif symbol:
                self._fail(arc, f"`{arc.place}` is a {symbol.node.noun}, and an arc needs a place, as in `2 * place`.")
            self._each(arc.children(), bound)
        self._each((clause for clause in _expressions(node) if clause is not node.delay), bound)
        if node.delay:  # the name of its distribution is no symbol
            self._each(node.delay.children(), bound)

    def expression(self, node: s.Node, bound: Bound) -> None:
        if isinstance(node, s.Name):
            self._value(node, 0, bound)
        elif isinstance(node, s.Subscript) and isinstance(node.base, s.Name):
            self._value(node.base, len(node.indices), bound)
            self._each(node.indices, bound)
        elif isinstance(node, s.Member):  # in a model with parts, none is left
            self._fail(node, f"`{node.steps[0].name}` is not a part, so `{node.dotted}` names nothing.{_dot(node)}")
        elif isinstance(node, s.Earnings):
            for part in node.parts:
                self.expression(part.amount, bound.union(part.formals))
        elif isinstance(node, s.Fold):
            if node.name not in builtins.FOLDS:
                message = f"`{node.name}` cannot run over an index. Use one of {', '.join(builtins.FOLDS)}."
                meant = _CALLED_HERE.get(node.name, "")
                is_fold = meant in builtins.FOLDS
                self.errors.append(node.at.replacing(node.name, meant, message) if is_fold else node.at.error(message))
            self.expression(node.body, self._family(node.family, bound))
        elif isinstance(node, s.Call) and self.net.is_query(node):
            self._query(node, bound)
        elif isinstance(node, s.Call) and (family := self._folded_family(node, bound)):
            self.errors.append(_fold_written_out(node, family))
        elif not self.net.is_time(node):
            if isinstance(node, s.Call):
                self._call(node, bound)
            elif isinstance(node, s.Inner):
                self._inner(node)
            self._each(node.children(), bound)

    def _folded_family(self, node: s.Call, bound: Bound) -> s.Place | s.Measure | None:
        """The family that stands alone in a call such as `sum(down)`."""
        if node.name not in builtins.FOLDS or not self._is_built_in(node.name) or len(node.arguments) != 1:
            return None
        (argument,) = node.arguments
        symbol = self.net.lookup(argument.name) if isinstance(argument, s.Name) and argument.name not in bound else None
        return symbol.node if symbol and isinstance(symbol.node, s.Place | s.Measure) and symbol.node.family else None

    def _each(self, nodes: Iterable[s.Node], bound: Bound) -> None:
        for node in nodes:
            self.expression(node, bound)

    def _fail(self, node: s.Node, message: str) -> None:
        self.errors.append(node.at.error(message))

    def _nearest(self, name: str, known: Iterable[str]) -> str:
        return nearest(name, known) if len(self.errors) < _SUGGESTIONS else ""

    def _bind(self, node: s.Node, names: Sequence[str], bound: Bound) -> Bound:
        if len(set(names)) < len(names):
            self._fail(node, f"the same name stands twice in `{', '.join(names)}`. Rename one.")
        return bound.union(names)

    def _family(self, family: Sequence[s.Index], bound: Bound) -> Bound:
        """The scope inside a family. The range of each index may use the indices before it."""
        for number, index in enumerate(family):
            self._each(index.children(), bound)
            bound = self._bind(index, [each.name for each in family[: number + 1]], bound)
        return bound

    def _visible(self, bound: Bound, kind: type[s.Declaration]) -> Iterable[str]:
        """The names of this kind that could have been meant here."""
        if kind is s.Declaration:
            yield from (*bound, *builtins.NAMES)
        net = self.net
        while True:
            yield from (symbol.name for symbol in net.declared(kind))
            if net.outer is None:
                return
            net = net.outer

    def _resolve(self, node: s.Node, name: str, bound: Bound, kind: type[s.Declaration]) -> Symbol | None:
        """Look a name up and record its use, or report it as unknown. `kind` only shapes that message."""
        if symbol := self.net.lookup(name):
            self.user.uses.setdefault(symbol, node)
            return symbol
        unknown = f"unknown {kind.noun} `{name}`."
        small = name.lower()
        if name in self.net.transitions and kind is s.Declaration:
            self._fail(node, f"`{name}` is a transition. Its rate of firing is `throughput({name})`.")
        elif name != small and small in grammar.reserved_words() | builtins.NAMES and not self.net.lookup(small):
            message = f"{unknown} Keywords and built-ins are written in small letters."
            self.errors.append(node.at.replacing(re.escape(name), small, message))
        elif isinstance(node, s.Call) and name in _CALLED_HERE and self._is_built_in(_CALLED_HERE[name]):
            message = f"{unknown} Here it is called `{_CALLED_HERE[name]}`."
            self.errors.append(node.at.replacing(re.escape(name), _CALLED_HERE[name], message))
        elif isinstance(node, s.Call) and name in _FORMULAS:
            self._fail(node, f"{unknown} {_FORMULAS[name]}")
        else:
            advice = self._nearest(name, self._visible(bound, kind)) or " Declare it, or correct its spelling."
            self._fail(node, unknown + advice)
        return None

    def _is_built_in(self, name: str) -> bool:
        return name in builtins.NAMES and not self.net.lookup(name)

    def _is_undeclared_value(self, name: str, bound: Bound) -> bool:
        return name in bound or (name in builtins.VALUES and self._is_built_in(name))

    def _value(self, node: s.Name, indices: int, bound: Bound) -> None:
        """Check a name that stands for a value, with this many indices after it."""
        name = node.name
        if self._is_undeclared_value(name, bound):
            return
        if self._is_built_in(name):
            return self._fail(node, f"`{name}` is a function. Call it: `{name}(…)`.")
        symbol = self._resolve(node, name, bound, s.Declaration)
        target = symbol.node if symbol else None
        if isinstance(target, s.Place | s.Measure):
            self._count_indices(node, target, indices)
        elif isinstance(target, s.Let) and target.formals is not None:
            self._fail(node, f"`{name}` is a function. Call it: `{name}({', '.join(target.formals)})`.")
        elif isinstance(target, s.Reward):
            self._fail(node, f"`{name}` is a reward. It stands alone in a measure, as in `mean({name})`.")
        elif isinstance(target, s.Subnet):
            self._fail(node, f"`{name}` is a net. Read one of its measures: `{name}().measure`.")

    def _count_indices(self, node: s.Node, target: s.Place | s.Measure | s.Transition, given: int) -> None:
        if given != len(target.family):
            form = f"{target.name}[{', '.join(index.name for index in target.family)}]"
            fault = f"is a family. Name a member: `{form}`" if target.family else "is no family, so it takes no index"
            self._fail(node, f"`{target.name}` {fault}.")

    def _call(self, node: s.Call, bound: Bound) -> None:
        name = node.name
        given = len(node.arguments)
        if self._is_undeclared_value(name, bound):
            return self._fail(node, f"`{name}` is a value here, not a function. To multiply, write `{name} * (…)`.")
        if node.built_in or self._is_built_in(name):
            arity = max(given, 1) if name in ("min", "max") else builtins.FUNCTIONS.get(name, 1)
        elif not (symbol := self._resolve(node, name, bound, s.Declaration)):
            return
        elif isinstance(symbol.node, s.Let) and symbol.node.formals is not None:
            arity = len(symbol.node.formals)
        elif isinstance(symbol.node, s.Subnet):
            return self._fail(node, f"`{name}` is a net. Read one of its measures: `{name}(…).measure`.")
        else:
            advice = "It hides the built-in one: rename it." if name in builtins.NAMES else "To multiply, write `*`."
            return self._fail(node, f"`{name}` is a {symbol.node.noun}, not a function. {advice}")
        if node.keywords:
            self._not_a_keyword(node.keywords[0], f"`{name}` takes no named argument.")
        elif given != arity:
            self.errors.append(_wrong_count(node, arity))

    def _not_a_keyword(self, key: s.Keyword, message: str) -> None:
        self.errors.append(key.at.replacing(r"([^=]*)=", r"\1==", f"{message} To compare, write `==`."))

    def _keywords(self, owner: str, keywords: Sequence[s.Keyword], known: Sequence[str]) -> None:
        if keywords:
            self._bind(keywords[0], [key.name for key in keywords], frozenset())
        for key in keywords:
            if key.name in known:
                continue
            message = f"`{owner}` has no argument `{key.name}`."
            takes = f" It takes {', '.join(known) or 'none'}."
            times = [name for name in known if name in ("at", "until", "by")]
            if owner in builtins.QUERIES and key.name in _TIMES and not self.net.lookup(key.name):
                self._fail(key, message + (f" Its time is named `{times[0]}`." if len(times) == 1 else takes))
            elif owner in builtins.QUERIES and (self.net.lookup(key.name) or not nearest(key.name, known)):
                self._not_a_keyword(key, message + takes)
            else:
                self._fail(key, message + (self._nearest(key.name, known) or takes))

    def _query(self, node: s.Call, bound: Bound) -> None:
        """Check a call such as `mean(x, at=t)`. Only here may a reward or a transition be an argument."""
        self.user.uses.setdefault(self.behaviour, node)
        self.net.queries.append((node, bound))
        observes, keywords, arguments = builtins.QUERIES[node.name]
        if error := _over_a_span(node):
            return self.errors.append(error)
        self._keywords(node.name, node.keywords, keywords)
        self._each((key for key in node.keywords if key.name != "order"), bound)
        if len(node.arguments) != arguments:
            if all(key.name in keywords for key in node.keywords):
                self._fail(node, _takes(node.name))
        elif observes == "sum of places":
            self._places(node.arguments[0], bound)
        elif observes == "quantity":
            self._each(node.arguments, bound)
        elif observes == "transition":
            name, indices = transition_of(node.arguments[0])
            if (target := self._transition_named(node.arguments[0], name)) and indices:
                self._count_indices(node.arguments[0], target, len(indices))
            self._each(indices, bound)
        elif observes:
            subject = node.arguments[0]
            symbol = None
            if isinstance(subject, s.Name) and subject.name not in bound:
                symbol = self.net.lookup(subject.name)
            if observes == "reward" and symbol and isinstance(symbol.node, s.Reward):
                self.user.uses.setdefault(symbol, subject)
            else:
                self.expression(subject, bound)

    def _places(self, node: s.Expression, bound: Bound) -> None:
        """Check the argument of `sojourn`, in which the name of a family stands for all its members."""
        if isinstance(node, s.Operation) and all(operator.name == "add" for operator in node.operators):
            for operand in node.operands:
                self._places(operand, bound)
            return
        if isinstance(node, s.Fold) and node.name == "sum":
            return self._places(node.body, self._family(node.family, bound))
        base = node.base if isinstance(node, s.Subscript) else node
        if isinstance(base, s.Name) and base.name not in bound:
            symbol = self._resolve(base, base.name, bound, s.Place)
            if symbol is None:
                return
            if type(symbol.node) is s.Place:
                return None if node is base else self.expression(node, bound)
        self._fail(node, "`sojourn` follows a token through places. Name them, as in `sojourn(waiting + busy)`.")

    def _transition_named(self, node: s.Node, name: str | None) -> s.Transition | None:
        if name is None:
            self._fail(node, "the name of a transition must stand here.")
        elif name not in self.net.transitions:
            self._fail(node, f"unknown transition `{name}`.{self._nearest(name, self.net.transitions)}")
        return self.net.transitions.get(name or "")

    def _earning(self, part: s.Earning) -> None:
        target = self._transition_named(part, part.transition) if part.transition else None
        if target and part.formals:
            self._count_indices(part, target, len(part.formals))
        for name in filter(self.net.lookup, part.formals):
            advice = f"To pick a member, write `on {part.transition}[i]: if i == {name} then … else 0`."
            self._fail(part, f"`{name}` is already declared, and `on` needs new names for the indices. {advice}")
        self.expression(part.amount, self._bind(part, part.formals, frozenset()))

    def _inner(self, node: s.Inner) -> None:
        """Check `net(parameter = value).measure` against the declarations of that net."""
        symbol = self._resolve(node, node.net, frozenset(), s.Subnet)
        if symbol is None:
            return
        if symbol.inner is None:
            return self._fail(node, f"`{node.net}` is a {symbol.node.noun}, not a net.")
        settable = symbol.inner.declared(s.Param) + symbol.inner.declared(s.Fixpoint)
        self._keywords(node.net, node.keywords, [each.name for each in settable])
        for each in settable:
            unset = isinstance(each.node, s.Param) and each.node.default is None
            if unset and all(key.name != each.name for key in node.keywords):
                self._fail(node, f"`{each.name}` has no default. Give it: `{node.net}({each.name} = …)`.")
        measures = {each.name: each.node for each in symbol.inner.declared(s.Measure)}
        if isinstance(measure := measures.get(node.measure), s.Measure):
            self._count_indices(node, measure, len(node.indices))
        else:
            advice = self._nearest(node.measure, measures) or f" It has {', '.join(measures) or 'none'}."
            self._fail(node, f"`{node.net}` has no measure `{node.measure}`.{advice}")


def _fold_written_out(call: s.Call, family: s.Place | s.Measure) -> ModelError:
    from srn.language import printer

    at = call.at
    member = s.Subscript(at, s.Name(at, family.name), tuple(s.Name(at, index.name) for index in family.family))
    body: s.Expression = member
    if call.name in ("any", "every") and isinstance(family, s.Place):
        body = s.Operation(at, "comparison", (member, s.Literal(at, 0.0)), (s.Name(at, "gt"),))
    fold = printer.expression(s.Fold(at, call.name, body, family.family))
    message = f"`{family.name}` is a family, so `{call.name}` must run over its members: `{fold}`."
    return at.replacing(r"\w+\s*\([^()]*\)", fold.replace("\\", ""), message)


def _over_a_span(call: s.Call) -> ModelError | None:
    """The error for `mean(x, until=t)` and the like, which ask for the average over a span of time."""
    ends = {key.name: key.value for key in call.keywords}
    if call.name not in ("mean", "prob") or len(call.arguments) != 1 or set(ends) - {"from"} != {"until"}:
        return None
    from srn.language import printer

    length = ends["until"]
    if "from" in ends:
        length = s.Operation(call.at, "arithmetic", (length, ends["from"]), (s.Name(call.at, "sub"),))
    total = s.Call(call.at, "total", call.arguments, call.keywords)
    average = printer.expression(s.Operation(call.at, "arithmetic", (total, length), (s.Name(call.at, "div"),)))
    return call.at.error(
        f"`{call.name}` has no argument `until`. The average up to that time is `{average}`. For one instant, use `at`."
    )


def _dot(node: s.Member) -> str:
    """What may have been meant by a dot after something that is no part."""
    first, last = node.steps[0].name, node.steps[-1].name
    if last in builtins.NAMES:
        return f" For the built-in, write `{last}` alone."
    return f" If it is a net, read its measure as `{first}().{last}`, or put it in: `part copy = {first}()`."


def _expressions(node: s.Declaration) -> list[s.Expression]:
    """The expressions directly under a declaration, without those in its family and its arcs."""
    return [child for child in node.children() if isinstance(child, s.Expression)]


def _wrong_count(call: s.Call, arity: int) -> ModelError:
    """The error for a wrong number of arguments. One too many may come of a decimal comma, as in `sqrt(1,5)`."""
    given = len(call.arguments)
    noun = "argument" if arity == 1 else "arguments"
    message = f"`{call.name}` takes {arity} {noun}, not {given}."
    if given > arity:
        for argument in call.arguments[1:]:
            if comma := syntax_fixes.decimal_comma(argument.at):
                return call.at.correction(message, comma.line, comma.other)
    return call.at.error(message)


def _takes(name: str) -> str:
    """What to say when a query has the wrong number of arguments."""
    observes, keywords, arguments = builtins.QUERIES[name]
    if arguments == 2:
        return f"`{name}` takes a quantity and a share between 0 and 1, as in `{name}(time_to(up == 0), 0.1)`."
    takes = f"`{name}` takes {f'one {observes}' if observes else 'no argument'}."
    if "order" in keywords:
        return f"{takes} Join them with `+`."
    return f"{takes} A time is named: `{keywords[0]}=t`." if keywords else takes
