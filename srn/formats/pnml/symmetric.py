"""Reads the markings, inscriptions and conditions of a symmetric net, which is PNML's kind of coloured net."""

from __future__ import annotations

from functools import reduce

from srn.errors import ModelError
from srn.formats.colours import multisets as m
from srn.formats.colours.multisets import Domain, Multiset, Token
from srn.formats.colours.transitions import ColouredWiring
from srn.formats.pipe.values import text_of, value_of
from srn.formats.pnml.parts import Parts
from srn.formats.pnml.sorts import Sorts, only_child, whole
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.wiring import Wired
from srn.language import syntax as s

_ORDERS = {"lessthan": "lt", "lessthanorequal": "le", "greaterthan": "gt", "greaterthanorequal": "ge"}
_ORDERS |= {"ltp": "lt", "gtp": "gt"}  # of the elements of a partition
_CONDITIONS = {"and", "or", "not", "imply", "equality", "inequality", "booleanconstant", *_ORDERS}
_MULTISETS = {"add", "subtract", "numberof", "scalarproduct", "all", "empty"}
_MAX_NESTING = 60  # terms inside one another, which also ends a circle of partitions


class Symmetric:
    def __init__(self, parts: Parts, wiring: ColouredWiring) -> None:
        self.wiring = wiring
        self.palette = wiring.palette
        self.sorts = Sorts(parts.net, self.palette)
        self._depth = 0
        for node in (*parts.places, *parts.transitions):
            for tag in ("rate", "timed", "capacity"):
                if text_of(node, tag) not in ("", "0"):
                    fault = f"{node.tag} {quoted(node.get('id'))} has `{tag}`, which a symmetric net cannot have."
                    raise node.at.error(f"{fault} Remove it, and add it to the text from `srn convert`.")
        for node in parts.places:
            sort = _structure(node, "type")
            if sort and (domain := self.sorts.domain(sort)):
                self.palette.domains[wiring.places[node.get("id")]] = domain

    def place(self, node: Element) -> bool:
        """Add the place, unless it is a plain one with a plain marking. Say whether it was added."""
        name = self.wiring.places[node.get("id")]
        domain = self.palette.domains.get(name, ())
        term = self._label(node, "hlinitialMarking", "initialMarking", domain)
        marking = self._of(term, domain) if term else None
        if domain:
            self.palette.place(node.at, name, marking)
        elif marking:
            self.palette.draft.place(node.at, name, marking.count(()))
        return bool(domain or marking)

    def arc(self, arc: Element, source: str, target: str, inhibits: bool) -> bool:
        """Connect the arc, unless it is a plain one with a plain weight. Say whether it was connected."""
        domain = self.palette.domains.get(self.wiring.coloured_place(source, target) or "", ())
        term = self._label(arc, "hlinscription", "inscription", domain)
        if term is None:
            if domain:
                raise arc.at.error("an arc of a coloured place must say which colours. Give it an `hlinscription`.")
            return False
        with self.palette.binding(self.wiring.variables(source, target)):
            tokens = self._of(term, domain)
        if domain:
            self.wiring.carry(arc, source, target, tokens, inhibits)
        else:
            self.wiring.connect(arc, source, target, tokens.count(()), inhibits)
        return True

    def guard(self, t: Wired) -> None:
        if term := _structure(t.element, "condition"):
            with self.palette.binding(self.wiring.variables(t.label)):
                t.guards.append(self._condition(term))

    def _label(self, node: Element, tag: str, plain: str, domain: Domain) -> Element | None:
        term = _structure(node, tag)
        if domain and not term and (holder := value_of(node, plain)) and holder.text != "0":
            raise holder.at.error(f"the tokens of a coloured place need colours. Give them in `{tag}`.")
        return term

    def _of(self, term: Element, domain: Domain) -> Multiset:
        tokens = self._multiset(term)
        _check_same(term, tokens.domain, domain)
        return tokens

    def _multiset(self, term: Element) -> Multiset:
        self._depth += 1
        try:
            if self._depth > _MAX_NESTING:
                raise term.at.error(f"terms may nest {_MAX_NESTING} deep, and none may hold itself. Simplify it.")
            return self._operation(term)
        finally:
            self._depth -= 1

    def _operation(self, term: Element) -> Multiset:
        at, parts = term.at, _subterms(term)
        if term.tag in ("all", "empty"):
            domain = self.sorts.domain(only_child(term))
            return m.tokens(at, domain, [None] * len(domain)) if term.tag == "all" else Multiset(at, domain, ())
        if term.tag == "useroperator" and term.get("declaration") in self.sorts.groups:
            return self._group(term, term.get("declaration"))
        if term.tag not in (*_MULTISETS, "tuple"):
            return m.tokens(at, *self._token(term))
        times = 1
        if term.tag in ("numberof", "scalarproduct") and parts and parts[0].tag == "numberconstant":
            if (times := whole(parts[0], "value")) < 0:
                raise parts[0].at.error("a number of tokens cannot be negative. Correct it.")
            del parts[0]
        if not parts:
            raise _wrong_count(term)
        first, *rest = operands = [self._multiset(part) for part in parts]
        if term.tag == "tuple":
            return reduce(self._paired, operands)
        for part, other in zip(parts[1:], rest, strict=True):
            _check_same(part, other.domain, first.domain)
        if term.tag == "subtract" and rest:
            return first.without(m.added(rest))
        return m.added(operands) if times == 1 else m.added(operands).scaled(lambda _: nodes.number(at, times))

    def _paired(self, left: Multiset, right: Multiset) -> Multiset:
        self.palette.spend(left.at, left.size * right.size - 1)
        return m.paired(left, right)

    def _group(self, user: Element, key: str) -> Multiset:
        """The colours in an element of a partition."""
        self.palette.spend(user.at, len(self.sorts.groups[key]))
        return self._multiset(Element("add", {}, user.at, (), "", [_wrapped(each) for each in self.sorts.groups[key]]))

    def _token(self, term: Element) -> tuple[Domain, Token]:
        at, parts = term.at, _subterms(term)
        match term.tag, parts:
            case "variable", _:
                return self.sorts.variable(term)
            case "dotconstant", _:
                return (), ()
            case "useroperator", _ if term.get("declaration") == "dot" and "dot" not in self.sorts.constants:
                return (), ()  # as TAPAAL writes it
            case "useroperator", _:
                if (key := term.require("declaration")) not in self.sorts.constants:
                    raise at.error(f"there is no colour {quoted(key)}. Declare it, or correct its spelling.")
                colours, number = self.sorts.constants[key]
                return (colours,), (nodes.number(at, number),)
            case "finiteintrangeconstant", _ if sort := term.first("finiteintrange"):
                if not whole(sort, "start") <= whole(term, "value") <= whole(sort, "end"):
                    raise at.error("this number lies outside its range. Correct it.")
                return self.sorts.domain(sort), (nodes.number(at, whole(term, "value")),)
            case "tuple", _:
                found = [self._token(part) for part in parts]
                return sum((each[0] for each in found), ()), sum((each[1] for each in found), ())
            case "successor" | "predecessor", [part]:
                domain, token = self._token(part)
                if len(domain) != 1:
                    raise at.error(f"{quoted(term.tag)} needs a single colour. Correct its operand.")
                if not domain[0].circular:
                    self.palette.draft.warn(at, domain[0].name, "it is not cyclic, but its first follows its last.")
                return domain, (domain[0].step(token[0], 1 if term.tag == "successor" else -1),)
            case "partitionelementof", [part]:
                return self._element_of(term, part)
            case tag, _ if tag in _CONDITIONS:
                return (self.sorts.truth,), (self._condition(term),)
        raise at.error(f"srn cannot read this {quoted(term.tag)} as a colour. Keep to the terms of symmetric nets.")

    def _element_of(self, term: Element, part: Element) -> tuple[Domain, Token]:
        """The number of the element of a partition that holds a colour."""
        sort = Element("usersort", {"declaration": term.require("refpartition")}, term.at, term.line_starts)
        partition, (domain, token) = self.sorts.domain(sort), self._token(part)
        if len(partition) != 1 or partition[0] not in self.sorts.partitions:
            raise term.at.error(f"{quoted(term.get('refpartition'))} is no partition. Correct it.")
        numbers = []
        for number, key in enumerate(self.sorts.partitions[partition[0]], 1):
            group = self._group(term, key)
            _check_same(part, domain, group.domain)
            numbers.append(m.times(nodes.number(term.at, number), group.count(token)))
        return partition, (m.total(term.at, numbers),)

    def _condition(self, term: Element) -> s.Expression:
        at, parts = term.at, _subterms(term)
        match term.tag, parts:
            case "booleanconstant", _ if term.get("value") in ("true", "false"):
                return s.Literal(at, term.get("value") == "true")
            case "and" | "or", [_, *_]:
                return (m.all_of if term.tag == "and" else m.any_of)(at, [self._condition(part) for part in parts])
            case "not", [part]:
                return m.negated(self._condition(part))
            case "imply", [cause, effect]:
                return m.any_of(at, [m.negated(self._condition(cause)), self._condition(effect)])
            case tag, [left, right] if tag in ("equality", "inequality", *_ORDERS):
                (domain, a), (other, b) = self._token(left), self._token(right)
                _check_same(right, other, domain)
                if tag in _ORDERS:
                    if len(a) != 1:
                        raise at.error(f"{quoted(tag)} needs single colours. Compare the parts one by one.")
                    return m.compare(a[0], _ORDERS[tag], b[0])
                same = m.all_of(at, [m.compare(x, "eq", y) for x, y in zip(a, b, strict=True)])
                return same if tag == "equality" else m.negated(same)
            case tag, _ if tag in _CONDITIONS:
                raise _wrong_count(term)
        domain, token = self._token(term)
        _check_same(term, domain, (self.sorts.truth,))
        return nodes.compared(token[0], "eq", 1)


def _structure(node: Element, tag: str) -> Element | None:
    """The term in a label. The label's `text` is only a comment."""
    label = node.first(tag)
    if label is None:
        return None
    if not (structure := label.first("structure")):
        raise label.at.error(f"this `{tag}` has no `structure`, and srn does not read its text. Export it with one.")
    return only_child(structure)


def _subterms(term: Element) -> list[Element]:
    return [only_child(each) for each in term.all("subterm")]


def _wrapped(term: Element) -> Element:
    return Element("subterm", {}, term.at, (), "", [term])


def _wrong_count(term: Element) -> ModelError:
    return term.at.error(f"this {quoted(term.tag)} has the wrong operands or value. Correct it.")


def _check_same(term: Element, found: Domain, expected: Domain) -> None:
    if found != expected:
        given, needed = (quoted(" * ".join(each.name for each in domain) or "dot") for domain in (found, expected))
        raise term.at.error(f"this term is of the sort {given}, where {needed} is needed. Correct it.")
