"""Reads the values in a PNML file: counts by class of token, and PIPE's expressions."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import ClassVar

from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted
from srn.formats.xml.draft import Draft
from srn.formats.xml.expressions import NUMBER, Translator
from srn.language import syntax as s
from srn.language.source import Position


def value_of(node: Element, tag: str) -> Element | None:
    """The element that holds the text of a label, in PIPE's form or the standard's, unless it is blank."""
    label = node.first(tag)
    holders = (*label.all("value"), *label.all("text"), label) if label else ()
    return next((holder for holder in holders if holder.text), None)


def text_of(node: Element, tag: str) -> str:
    holder = value_of(node, tag)
    return holder.text if holder else ""


def by_class(holder: Element) -> list[tuple[str, str]]:
    """Split `Red,1,Blue,0` into pairs of a class and a count. A bare count has the class ""."""
    parts = []
    depth = start = 0
    for found in re.finditer("[(),]", holder.text):
        if found[0] == "(":
            depth += 1
        elif found[0] == ")":
            depth -= 1
        elif depth == 0:
            parts.append(holder.text[start : found.start()].strip())
            start = found.end()
    parts.append(holder.text[start:].strip())
    if len(parts) == 1:
        return [("", parts[0])]
    if len(parts) % 2 or any(NUMBER.fullmatch(name) for name in parts[::2]):
        raise holder.at.error(
            f"cannot read {quoted(holder.text)}. Write a count as `3`, or with its class: `Default,3`."
        )
    return list(zip(parts[::2], parts[1::2], strict=True))


class PIPE(Translator):
    """Translates by grammar/pipe.lark."""

    grammar = "pipe"
    functions: ClassVar = {"ceil": ("ceil", 1), "floor": ("floor", 1), "min": ("min", 2), "max": ("max", 2)}

    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        self.capacities: dict[str, float] = {}  # by identifier, for the places that have one
        self.colours: dict[str, int] = {}  # the classes of token in use, numbered from 1
        self.member: Callable[[str, int], str] | None = (
            None  # names a place's tokens of one class, if there are several
        )
        self.classes: set[str] = set()

    def check_colours(self, node: Element, tag: str) -> None:
        """Note the classes of token in a label."""
        holder = value_of(node, tag)
        if holder is None:
            return
        for name, count in by_class(holder):
            self.classes.add(name)
            if name and count != "0":
                self.colours.setdefault(name, len(self.colours) + 1)

    def read(self, text: str, at: Position, owner: str) -> s.Expression:
        """Commas separate the classes in a label, so within an expression PIPE saves each comma as `@`."""
        return super().read(text.replace("@", ","), at, owner)

    def count(self, node: Element, tag: str, default: float) -> s.Expression:
        """The number of tokens in a label, summed over its classes."""
        if not (holder := value_of(node, tag)):
            return nodes.number(node.at, default)
        counts = [count for _, count in by_class(holder) if count != "0"] or ["0"]
        return nodes.joined("add", *(self.read(count, holder.at, node.get("id")) for count in counts))

    def whole(self, node: Element, tag: str, default: float) -> float:
        value = nodes.literal(self.count(node, tag, default))
        if value is None or not value.is_integer():
            raise self.error(f"`{tag}` must be a whole number.")
        return value

    def tokens(self, name: str) -> s.Expression:
        """Translate `#(place)` or `#(place, class)`. A class that is not in use has no tokens."""
        inside = name[1:-1].strip()
        place, comma, colour = (part.strip() for part in inside.rpartition(","))
        if inside in self.draft.places or not comma:
            return super().tokens(inside)
        if colour not in self.classes and colour != "Default":
            raise self.error(f"there is no class of tokens {quoted(colour)}. Correct its spelling.")
        tokens = super().tokens(place)
        if self.colours and colour not in self.colours:
            return nodes.number(self.at, 0)
        return s.Name(self.at, self.member(self.draft.places[place], self.colours[colour])) if self.member else tokens

    def capacity(self, name: str) -> s.Expression:
        """Translate `cap(place)`, which is 0 for a place without a capacity."""
        place = self.look_up(name[1:-1].strip(), self.draft.places, "place")
        return nodes.number(self.at, self.capacities.get(place, 0))
