"""Terms with equal parts made one object, and with each whole-numbered sum of places as one linear form."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

from srn.statespace.unfold.terms import Apply, Term, is_known, is_place

Form = dict[int, float]  # a factor for each position in the marking

_MAX_FACTOR = 2.0**20  # so that sums of counts times factors stay exact in doubles


@dataclass(eq=False)
class Node:
    """An operation. If it has a `form`, its value is that sum of places plus `constant`."""

    name: str
    operands: tuple[Node, ...] = ()
    reads: int = 0  # a bit for each position
    form: Form | None = None
    constant: float = 0.0

    @property
    def is_known(self) -> bool:
        return self.form == {}

    @property
    def place(self) -> int | None:
        """The position, if it is just a place."""
        return self.reads.bit_length() - 1 if self.name == "place" else None

    def sums(self) -> Iterator[Node]:
        """The outermost linear forms in it that read the marking."""
        pending, visited = [self], set()
        while pending:
            node = pending.pop()
            if node.form:
                yield node
            elif node not in visited:
                visited.add(node)
                pending += node.operands


class Nodes:
    """Makes each node once."""

    def __init__(self, positions: Mapping[str, int]) -> None:
        self._positions = positions
        self._made: dict[Hashable, Node] = {}
        self._of_terms: dict[int, tuple[Node, Term]] = {}  # by id, each with the term, which keeps that id in use

    def of(self, term: Term) -> Node:
        if is_known(term):
            return self.number(1.0 * term)
        if is_place(term):
            return self.place(self._positions[term.label])
        if not isinstance(term, Apply):
            return Node("unknown")
        if id(term) not in self._of_terms:
            self._of_terms[id(term)] = self.apply(term.name, *map(self.of, term.operands)), term
        return self._of_terms[id(term)][0]

    def number(self, value: float) -> Node:
        if value not in self._made:
            self._made[value] = Node("number", form={}, constant=value)
        return self._made[value]

    def place(self, position: int) -> Node:
        if ("place", position) not in self._made:
            self._made["place", position] = Node("place", reads=1 << position, form={position: 1.0})
        return self._made["place", position]

    def apply(self, name: str, *operands: Node) -> Node:
        if name in ("and", "or", "min") and len(operands) == 1:
            return operands[0]
        if (name, operands) not in self._made:
            node = self._made[name, operands] = Node(name, operands)
            for operand in operands:
                node.reads |= operand.reads
            _make_linear(node)
        return self._made[name, operands]


def _make_linear(node: Node) -> None:
    parts = node.operands
    if any(part.form is None or part.constant % 1 != 0 for part in parts):
        return
    if node.name in ("add", "sub", "neg"):
        factors = {"add": [1.0] * len(parts), "sub": [1.0, -1.0], "neg": [-1.0]}[node.name]
    elif node.name == "mul" and len(parts) == 2 and (parts[0].is_known or parts[1].is_known):
        factors = [0.0, parts[0].constant] if parts[0].is_known else [parts[1].constant, 0.0]
    else:
        return
    form: Form = {}
    constant = 0.0
    for factor, part in zip(factors, parts, strict=True):
        constant += factor * part.constant
        for position, times in (part.form or {}).items():
            form[position] = form.get(position, 0.0) + factor * times
    if all(abs(times) <= _MAX_FACTOR for times in (constant, *form.values())):
        node.form, node.constant = {position: times for position, times in form.items() if times}, constant


def factorised(node: Node) -> tuple[float, list[Node], list[Node]]:
    """A product as a positive number, the factors above the line, and those below it."""
    if node.is_known and node.constant > 0:
        return node.constant, [], []
    if node.name not in ("mul", "div"):
        return 1.0, [node], []
    number, above, below = factorised(node.operands[0])
    for times, upper, lower in map(factorised, node.operands[1:]):
        if node.name == "div":
            times, upper, lower = 1 / times, lower, upper
        number, above, below = number * times, above + upper, below + lower
    return (number, above, below) if 0 < number < float("inf") else (1.0, [node], [])
