"""Reads the colour classes of a GreatSPN net. The colours of a class are numbered from 1, as `CN[…]` numbers them."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from srn.formats.colours.multisets import ColourClass, Domain, all_of, compare, shifted, total
from srn.formats.colours.palette import Palette
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.language import syntax as s
from srn.language.source import Position

_KINDS = re.compile(r"(?:(?:ordered|unordered|circular|enum|agent)\b\s*)*")
_PART = re.compile(r"(\w*)\s*\{([^{}]*)\}(?:\s*is\s+(\w+))?")
_RANGE = re.compile(r"(\w+)\s*\.\.\s*(\w+)")
_MAX_PARTS = 100  # of a class or a product; formulas grow with the square of it
_MAX_DIGITS = 15  # in the number of a colour, so that a double holds it


class Subclass(NamedTuple):
    """The colours after the first `before`, up to `last`."""

    colours: ColourClass
    before: s.Expression
    last: s.Expression

    def holds(self, colour: s.Expression) -> s.Expression:
        above = [] if nodes.literal(self.before) == 0 else [compare(colour, "gt", self.before)]
        below = [] if self.last == self.colours.last else [compare(colour, "le", self.last)]
        return all_of(colour.at, above + below)


class Classes:
    def __init__(self, palette: Palette) -> None:
        self.palette = palette
        self.domains: dict[str, Domain] = {}
        self.subclasses: dict[str, Subclass] = {}
        self.parts: dict[ColourClass, list[Subclass]] = {}  # named or not
        self._listed: dict[str, list[tuple[ColourClass, s.Expression]]] = {}
        self._ranges: list[tuple[str, s.Expression, s.Expression, Subclass]] = []

    def declare(self, elements: list[Element], bound: Callable[[str, Position, str], s.Expression]) -> None:
        """`bound` reads an end of a range."""
        for node in sorted(elements, key=lambda node: "{" not in node.get("definition")):
            name, text, at = node.require("name"), node.require("definition"), node.where("definition")
            if name in self.domains:
                raise node.at.error(f"{quoted(name)} is declared twice. Rename one of the two.")
            if text.count("+") + text.count("*") >= _MAX_PARTS:
                raise at.error(f"a colour class may have {_MAX_PARTS} parts, and {quoted(name)} has more.")
            if "{" in text:
                self.domains[name] = (self._simple(name, text, at, bound),)
            else:
                self.domains[name] = tuple(self.simple(part.strip(), at) for part in text.split("*"))

    def domain(self, name: str, at: Position) -> Domain:
        if name not in self.domains:
            raise at.error(f"there is no colour class {quoted(name)}. Declare it, or correct its spelling.")
        return self.domains[name]

    def simple(self, name: str, at: Position) -> ColourClass:
        colours, *others = self.domain(name, at)
        if others:
            raise at.error(f"{quoted(name)} is a product, and only a simple colour class can stand here.")
        return colours

    def _simple(
        self, name: str, text: str, at: Position, bound: Callable[[str, Position, str], s.Expression]
    ) -> ColourClass:
        rest = _KINDS.sub("", text, count=1)
        circular = bool({"circular", "ordered"} & set(text.removesuffix(rest).split()))
        colours = ColourClass(name, 1, nodes.number(at, 0), circular)
        sizes: list[s.Expression] = []
        for part in map(str.strip, rest.split("+")):
            found = _PART.fullmatch(part)
            ends = _RANGE.fullmatch(found[2].strip()) if found else None
            listed = [each.strip() for each in found[2].split(",")] if found and not ends else []
            if not found or not (ends or (all(map(str.isidentifier, listed)) and not found[1])):
                forms = "`c{1..3}` or `{red, blue}`, perhaps with `is Name`"
                raise at.error(f"cannot read {quoted(part)} in the class {quoted(name)}. Write {forms}.")
            before = colours.last
            if ends:
                low, high = bound(ends[1], at, name), bound(ends[2], at, name)
                sizes.append(_after(high, low, nodes.number(at, 0)))
                if (nodes.literal(sizes[-1]) or 0) < 0 or nodes.literal(sizes[-1]) == 0:
                    raise at.error(f"{quoted(part)} has no colours. Let the range run upwards.")
                if nodes.literal(low) not in (0, 1):
                    self.palette.require(nodes.joined("le", low, high))
            else:
                sizes.append(nodes.number(at, len(listed)))
            colours.last = total(at, sizes)
            subclass = Subclass(colours, before, colours.last)
            self.parts.setdefault(colours, []).append(subclass)
            if ends:
                self._ranges.append((found[1], low, high, subclass))
            for number, each in enumerate(listed, 1):
                self._listed.setdefault(each, []).append((colours, shifted(before, number)))
            if found[3] and self.subclasses.setdefault(found[3], subclass) is not subclass:
                raise at.error(f"two subclasses are called {quoted(found[3])}. Rename one.")
        return colours

    def name_colours(self) -> None:
        for name, ((_, colour), *others) in self._listed.items():
            if not others:
                self.palette.named(colour.at, name, colour)

    def colour(self, name: str, at: Position, expected: ColourClass | None) -> tuple[ColourClass, s.Expression] | None:
        """The colour of this name, if there is one. `expected` decides among classes that both have it."""
        found = [(colours, nodes.moved(value, at), None) for colours, value in self._listed.get(name, ())]
        ranged: list[tuple[ColourClass, s.Expression, s.Expression | None]] = list(found)
        for prefix, low, high, subclass in self._ranges:
            digits = name.removeprefix(prefix)
            if name.startswith(prefix) and digits.isdecimal() and len(digits) <= _MAX_DIGITS:
                number = nodes.number(at, int(digits))
                inside = all_of(at, [compare(low, "le", number), compare(number, "le", high)])
                if nodes.literal(inside) != 0:
                    ranged.append((subclass.colours, _after(number, low, subclass.before), inside))
        ranged = [each for each in ranged if each[0] is expected] or ranged
        if len(ranged) > 1:
            raise at.error(f"{quoted(name)} could mean several colours. Rename all but one.")
        for colours, value, condition in ranged:
            if condition:
                self.palette.require(condition)
            return colours, value
        return None


def _after(number: s.Expression, low: s.Expression, before: s.Expression) -> s.Expression:
    """Where a number of the range from `low` stands in its class, when `before` colours precede the range."""
    start = nodes.literal(low)
    within = shifted(nodes.joined("sub", number, low), 1) if start is None else shifted(number, 1 - start)
    return total(number.at, [before, within])
