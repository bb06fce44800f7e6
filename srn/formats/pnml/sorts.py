"""Reads the declarations of a symmetric net in PNML: sorts, which are sets of colours, and variables.

The colours of an enumeration are numbered from 1, and those of a range keep their numbers. A product is flattened, and
`dot` adds nothing to it.
"""

from __future__ import annotations

import re

from srn.formats.colours.multisets import ColourClass, Domain, Token
from srn.formats.colours.palette import Palette
from srn.formats.xml import nodes
from srn.formats.xml.document import Element, quoted

_MAX_CLASSES = 16  # in a product, which is the language's limit on indices
_MAX_NESTING = 30  # of sorts that name sorts, which also ends a circle of them
_WHOLE = re.compile(r"[-+]?[0-9]{1,15}")  # which a double holds


def whole(node: Element, attribute: str) -> int:
    if not _WHOLE.fullmatch(node.require(attribute)):
        raise node.where(attribute).error(f"the `{attribute}` must be a whole number of up to 15 digits.")
    return int(node.get(attribute))


def only_child(node: Element) -> Element:
    if len(node.children) != 1:
        raise node.at.error(f"this {quoted(node.tag)} must hold one element, and holds {len(node.children)}.")
    return node.children[0]


def declarations(page: Element) -> list[Element]:
    found = [each for group in page.all("declaration", "structure", "declarations") for each in group.children]
    return found + [each for inner in page.all("page") for each in declarations(inner)]


class Sorts:
    def __init__(self, net: Element, palette: Palette) -> None:
        self.palette = palette
        self.constants: dict[str, tuple[ColourClass, int]] = {}
        self.groups: dict[str, list[Element]] = {}  # the terms in each element of a partition
        self.partitions: dict[ColourClass, list[str]] = {}  # the keys in `groups` of each partition's elements
        self.variables: dict[str, tuple[Domain, list[str]]] = {}  # with an identifier for each class
        self._declared: dict[str, Element] = {}
        self._domains: dict[str, Domain] = {}
        self._ranges: dict[tuple[int, int], ColourClass] = {}
        self.truth = ColourClass("bool", 0, nodes.number(net.at, 1))
        for node in declarations(net):
            if node.tag not in ("namedsort", "partition", "variabledecl"):
                raise node.at.error(f"srn reads no {quoted(node.tag)}. Declare only sorts, partitions and variables.")
            if self._declared.setdefault(node.require("id"), node) is not node:
                raise node.at.error(f"{quoted(node.get('id'))} is declared twice. Rename one of the two.")
        for key, node in self._declared.items():
            if node.tag == "variabledecl":
                domain = self.domain(only_child(node))
                self.variables[key] = domain, [palette.identifier(node.get("name", key)) for _ in domain]
            else:
                self._named(key, node, 0)

    def domain(self, sort: Element, name: str = "", depth: int = 0) -> Domain:
        match sort.tag:
            case "dot":
                return ()
            case "bool":
                return (self.truth,)
            case "usersort":
                return self._named(sort.require("declaration"), sort, depth)
            case "finiteintrange":
                first, last = whole(sort, "start"), whole(sort, "end")
                if last < first:
                    raise sort.at.error("this range has no colours. Let it run upwards.")
                colours = ColourClass(name or f"{first}..{last}", first, nodes.number(sort.at, last))
                return (self._ranges.setdefault((first, last), colours),)
            case "finiteenumeration" | "cyclicenumeration":
                return (self._enumeration(sort, name, list(sort.all("feconstant"))),)
            case "productsort" if depth < _MAX_NESTING:
                domain = tuple(each for part in sort.children for each in self.domain(part, "", depth + 1))
                if len(domain) > _MAX_CLASSES:
                    raise sort.at.error(f"a product may have {_MAX_CLASSES} sorts, and this one has more.")
                return domain
        known = "finite enumerations, ranges, `bool`, `dot` and their products"
        raise sort.at.error(f"srn cannot unfold the sort {quoted(sort.tag)} here. It reads {known}.")

    def _named(self, key: str, user: Element, depth: int) -> Domain:
        if key not in self._domains:
            node = self._declared.get(key)
            if node is None or node.tag == "variabledecl":
                raise user.at.error(f"there is no sort {quoted(key)}. Declare it, or correct its spelling.")
            if depth >= _MAX_NESTING:
                raise user.at.error(f"sorts may nest {_MAX_NESTING} deep, and none may hold itself. Simplify them.")
            name = node.get("name", key)
            if node.tag == "partition":
                elements = list(node.all("partitionelement"))
                colours = self._enumeration(node, name, elements)
                self.groups.update((each.get("id"), each.children) for each in elements)
                self.partitions[colours] = [each.get("id") for each in elements]
                self._domains[key] = (colours,)
            else:
                self._domains[key] = self.domain(only_child(node), name, depth + 1)
        return self._domains[key]

    def _enumeration(self, sort: Element, name: str, elements: list[Element]) -> ColourClass:
        if not elements:
            raise sort.at.error(f"this {quoted(sort.tag)} has no colours. Give it one.")
        colours = ColourClass(name, 1, nodes.number(sort.at, len(elements)), sort.tag == "cyclicenumeration")
        for number, node in enumerate(elements, 1):
            if node.require("id") in self.constants:
                raise node.at.error(f"{quoted(node.get('id'))} is declared twice. Rename one of the two.")
            self.constants[node.get("id")] = colours, number
        return colours

    def variable(self, node: Element) -> tuple[Domain, Token]:
        key = node.require("refvariable")
        if key not in self.variables:
            raise node.at.error(f"there is no variable {quoted(key)}. Declare it, or correct its spelling.")
        domain, names = self.variables[key]
        return domain, tuple(self.palette.variable(node.at, *each) for each in zip(names, domain, strict=True))
