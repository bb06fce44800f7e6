"""Translates GreatSPN's colour terms, and its multisets such as `2<x, All> + [x != y]<y, z++>`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

from srn.formats.colours import multisets as m
from srn.formats.colours.multisets import ColourClass, Domain, Multiset, Token
from srn.formats.colours.palette import Palette, member
from srn.formats.greatspn.colour_classes import Classes
from srn.formats.greatspn.expressions import GreatSPN
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.expressions import Tree
from srn.language import syntax as s

_TERM = re.compile(r"(?:@(\w*)(?:\[([0-9]{1,3})\])?|(\w+))((?:\+\+|--)*)")
_MEMBERSHIP = re.compile(r"\s*(!|(?<!\w))in\s+")
_SET_SIGN = re.compile(r"(?<=[\w\]])((?:\+\+|--)*)([-+])(?=[\w@])")
_CALLS = re.compile(r"\b(?:If|Min|Max|Mod|Pow|Fract|Binomial|Abs|Factorial|Ceil|Floor|Round|CN|Card)\s*$")
_LAST = re.compile(r"(?:(#?)\s*\b(\w+)|>\s*(?:\[.*\])?)[\s)]*$")
_RELATIONS = {"==": "eq", "=": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_TAIL = 200  # characters before a sign in which the end of a multiset is looked for; ample for a name or a filter
_MAX_NESTING = 12  # brackets, constants and `Card` inside one another; each level may double a formula

Colour = tuple[ColourClass, s.Expression]


class ColouredGreatSPN(GreatSPN):
    def __init__(self, palette: Palette) -> None:
        super().__init__(palette.draft)
        self.palette = palette
        self.classes = Classes(palette)
        self.variables: dict[str, tuple[str, ColourClass]] = {}  # the identifier and the class of each
        self.constants: dict[str, Element] = {}  # those that are multisets
        self.filtered: tuple[Domain, Token] = (), ()  # what `@` stands for
        self.nesting = 0

    def _colour(self, text: str, expected: ColourClass | None = None) -> Colour | None:
        """A variable, a colour or `@`, with any `++` and `--`. None if the text is none of these."""
        found = _TERM.fullmatch("".join(text.split()))
        if not found or found[3] in self.draft.values:
            return None
        colour: Colour | None
        if found[3] is None:
            fitting = [each for each in zip(*self.filtered, strict=True) if found[1] in ("", each[0].name)]
            if int(found[2] or 0) >= len(fitting):
                raise self.error(f"{quoted(text)} is no part of a token here. `@` stands only in a filter, after `>`.")
            colour = fitting[int(found[2] or 0)]
        elif found[3] in self.variables:
            name, colours = self.variables[found[3]]
            colour = colours, self.palette.variable(self.at, name, colours)
        else:
            colour = self.classes.colour(found[3], self.at, expected)
        if colour is None or not found[4]:
            return colour
        if not colour[0].circular:
            raise self.error(f"{quoted(text)} needs a circular class. Put `circular` before {quoted(colour[0].name)}.")
        return colour[0], colour[0].step(colour[1], found[4].count("++") - found[4].count("--"))

    def _needed(self, text: str, expected: ColourClass | None = None) -> Colour:
        colour = self._colour(text, expected)
        if colour is None:
            raise self.error(f"there is no colour or variable {quoted(text)}. Declare it, or correct its spelling.")
        if expected and colour[0] is not expected:
            raise self.error(f"{quoted(text)} is of the class {quoted(colour[0].name)}, not {quoted(expected.name)}.")
        return colour

    def _set(self, text: str, colours: ColourClass) -> Callable[[s.Expression], s.Expression] | None:
        """The test for being in `All`, a class or a subclass. None if the text is none of these."""
        if text in ("All", colours.name):
            return lambda colour: s.Literal(colour.at, True)
        if text in self.classes.subclasses and self.classes.subclasses[text].colours is colours:
            return self.classes.subclasses[text].holds
        if not (found := re.fullmatch(r"Subclass\s*\[(.*)\]", text)):
            return None
        other, parts = self._needed(found[1], colours)[1], self.classes.parts[colours]
        return lambda one: m.any_of(one.at, [m.all_of(one.at, [part.holds(one), part.holds(other)]) for part in parts])

    def _test(self, text: str, colours: ColourClass) -> Callable[[s.Expression], s.Expression]:
        if test := self._set(text, colours):
            return test
        other = self._needed(text, colours)[1]
        return lambda colour: m.compare(colour, "eq", other)

    def coloured(self, text: str) -> s.Expression:
        """Translate `Card[…]` or `x in Subclass`."""
        if found := re.fullmatch(r"Card\s*\[(.*)\]", text, re.DOTALL):
            return self.palette.count(self.multiset(found[1], self._domain_of(found[1])))
        term, *rest = _MEMBERSHIP.split(text, maxsplit=1)
        if not rest:
            raise self.error(f"{quoted(text)} is a colour. Compare it with a colour, or take its number with `CN[…]`.")
        colours, colour = self._needed(term)
        test = self._test(rest[1], colours)(colour)
        return m.negated(test) if rest[0] else test

    def _domain_of(self, text: str) -> Domain:
        for sign, name in re.findall(r"(#?)\s*(\w+)", text):
            if sign and self.draft.places.get(name) in self.palette.domains:
                return self.palette.domains[self.draft.places[name]]
            if name in self.constants:
                return self.classes.domain(self.constants[name].get("domain"), self.at)
        raise self.error("srn reads `Card[…]` only with a coloured place or constant in it, as in `Card[#P]`.")

    def name(self, name: str) -> s.Expression:
        return self.coloured(name) if self._colour(name) else super().name(name)

    def tokens(self, name: str) -> s.Expression:
        """`#P` of a coloured place counts all its colours."""
        count = super().tokens(name)
        place = self.draft.places[name]
        return self.palette.in_place(self.at, place) if place in self.palette.domains else count

    def comparison(self, *parts: Any) -> s.Expression:
        texts = [str(part.children[0]) for part in parts[::2] if part.data in ("name", "coloured")]
        if len(texts) == len(parts[::2]):
            first = self._colour(
                min(texts, key=lambda text: text.rstrip("+- ") not in self.variables and text[0] != "@")
            )
            if first:
                left, right = (self._needed(text, first[0])[1] for text in texts)
                return m.compare(left, _RELATIONS[parts[1]], right)
        return super().comparison(*parts)

    def call(self, name: str, *arguments: Tree) -> s.Expression:
        if name != "CN":
            return super().call(name, *arguments)
        self.expect(name, 1, len(arguments))
        if arguments[0].data not in ("name", "coloured"):
            raise self.error("`CN[…]` takes a colour or a variable.")
        return self._needed(str(arguments[0].children[0]))[1]

    def _is_integer(self, tree: Any) -> bool:
        data = getattr(tree, "data", "")
        return data == "coloured" or (data == "call" and tree.children[0] == "CN") or super()._is_integer(tree)

    def multiset(self, text: str, domain: Domain) -> Multiset:
        """GreatSPN adds and subtracts with signs, so all that is subtracted is taken from all that is added."""
        sides: dict[bool, list[Multiset]] = {True: [], False: []}
        for positive, part in self._signed(text, domain):
            sides[positive].append(part)
        held = m.added(sides[True])
        if not sides[False]:
            return held
        taken = m.added(sides[False])
        if not _covers(held, taken):
            reading = "a colour of which more is subtracted than added counts as 0. In GreatSPN it is negative."
            self.draft.warn(self.at, self.owner, reading)
        return held.without(taken)

    def _signed(self, text: str, domain: Domain) -> list[tuple[bool, Multiset]]:
        if self.nesting >= _MAX_NESTING:
            raise self.error(f"multisets may nest {_MAX_NESTING} deep, and no constant may need itself. Simplify it.")
        found = []
        with self.setting("nesting", self.nesting + 1):
            for positive, part in self._summands(text):
                self.palette.spend(self.at, 1)
                inner = part[1:-1] if _enclosed(part) else None
                if part in self.constants and self._domain_of(part) == domain:
                    inner = self.constants[part].require("value")
                signed = [(True, self._summand(part, domain))] if inner is None else self._signed(inner, domain)
                found += [(sign == positive, each) for sign, each in signed]
        return found

    def _summands(self, text: str) -> Iterator[tuple[bool, str]]:
        """Split at each sign that follows a whole multiset. Any other sign belongs to a factor, as in `n - 1<x>`."""
        start, positive, whole = 0, True, False
        for at, sign in _outside(text):
            whole = whole or sign == ">"
            if sign in "+-" and (whole or self._is_multiset(text[max(start, at - _TAIL) : at])):
                yield positive, text[start:at].strip()
                start, positive, whole = at + 1, sign == "+", False
        yield positive, text[start:].strip()

    def _is_multiset(self, text: str) -> bool:
        """Whether the text ends as a constant, a coloured place or a tuple does, whatever brackets follow."""
        if not (last := _LAST.search(text)):
            return False
        place = self.draft.places.get(last[2]) if last[1] else None
        return not last[2] or last[2] in self.constants or place in self.palette.domains

    def _summand(self, text: str, domain: Domain) -> Multiset:
        at = self.at
        if text[:1] == "#" and self.palette.domains.get(place := self.draft.places.get(text[1:].strip(), "")) == domain:
            return m.tokens(at, domain, [None] * len(domain)).scaled(lambda token: member(at, place, token))
        marks = [(where, sign) for where, sign in _outside(text) if sign in "<>["]
        angles = [where for where, sign in marks if sign != "["]
        parts = text[angles[0] + 1 : angles[-1]].split(",") if angles else []
        after = text[angles[-1] + 1 :].strip() if angles else ""
        if (
            [text[each] for each in angles] != ["<", ">"]
            or len(parts) != len(domain)
            or after[:1] + after[-1:] not in ("", "[]")
        ):
            names, example = " * ".join(each.name for each in domain), ", ".join(["All"] * len(domain))
            raise self.error(f"{quoted(text)} is no multiset of {quoted(names)}. Write tokens such as `2<{example}>`.")
        factor, guard = text[: angles[0]].strip(), "True"
        opening = max((where for where, _ in marks if where < angles[0]), default=0)
        if factor.endswith("]") and not _CALLS.search(text[:opening][-20:]):
            factor, guard = text[:opening].strip(), text[opening + 1 : angles[0]].strip()[:-1]
        with self.setting("whole", True):
            count = m.times(self.build(self.parse(factor or "1")), self.build(self.parse(guard.strip())))
        result = m.tokens(at, (), ()).scaled(lambda _: count)
        for part, colours in zip(parts, domain, strict=True):
            result = m.paired(result, self._element("".join(part.split()), colours))
        return self._filtered(result, self.parse(after[1:-1].strip())) if after else result

    def _element(self, text: str, colours: ColourClass) -> Multiset:
        """One position of a tuple. It is a set, so `x + y` is one token where the two are the same."""
        at = self.at
        first, *rest = _SET_SIGN.sub(r"\1 \2 ", text).split(" ")
        if not rest and not self._set(first, colours):
            return m.tokens(at, (colours,), [self._needed(first, colours)[1]])
        if len(rest) > 4 * _MAX_NESTING:
            raise self.error(f"{quoted(text)} has too many parts. Write it as a sum of tuples.")
        tests = [self._test(each, colours) for each in (first, *rest[1::2])]

        def holds(token: Token) -> s.Expression:
            inside = tests[0](token[0])
            for sign, test in zip(rest[::2], tests[1:], strict=True):
                other = test(token[0])
                inside = m.any_of(at, [inside, other]) if sign == "+" else m.all_of(at, [inside, m.negated(other)])
            return inside

        return Multiset(at, (colours,), (m.Term((None,), holds),), len(tests))

    def _filtered(self, tokens: Multiset, condition: Tree) -> Multiset:
        nesting = self.nesting

        def passes(token: Token) -> s.Expression:
            self.palette.spend(tokens.at, sum(1 for _ in condition.iter_subtrees()) // 10)
            with self.setting("filtered", (tokens.domain, token)), self.setting("nesting", nesting):
                return self.build(condition)

        return tokens.scaled(passes)


def _outside(text: str) -> Iterator[tuple[int, str]]:
    """The signs that stand outside all brackets, with their positions. The `+` and `-` in a tuple are left out."""
    depth, in_tuple = 0, False
    for found in re.finditer(r"[-+<>()\[\]]", text):
        sign = found[0]
        if depth == 0 and not (in_tuple and sign != ">"):
            yield found.start(), sign
            in_tuple = sign == "<"
        depth += (sign in "([") - (sign in ")]")


def _enclosed(text: str) -> bool:
    return text[:1] == "(" and text[-1:] == ")" and len(list(_outside(text))) == 1


def _covers(held: Multiset, taken: Multiset) -> bool:
    """Whether the difference is plainly never negative, as in `<All> - <x>`."""
    token = tuple(filter(None, taken.terms[0].pattern)) if len(taken.terms) == 1 else ()
    if len(token) != len(held.domain):
        return False
    have, need = nodes.literal(held.count(token)), nodes.literal(taken.count(token))
    return have is not None and need is not None and have >= need
