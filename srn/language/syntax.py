"""The nodes of a net as it was written. Nodes are equal when they say the same, wherever they stand.

Stored sweeps know their model by a hash of the nodes' repr, so renaming a class or a field would orphan them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from srn.language.source import Position


class PartName(str):
    """The name that a part's declaration has in the whole net, such as `row.node.down`.

    The indices of the parts come before the declaration's own. `counts` says how many belong to each of the parts.
    """

    counts: tuple[int, ...] = ()

    def spelled(self, indices: Sequence[str], separator: str) -> str:
        """The name with each index where a user writes it, as in `row[1].node[2].down`."""
        steps, taken = [], 0
        for word, count in zip(self.split("."), (*self.counts, len(indices)), strict=True):
            own = indices[taken : taken + count]
            steps.append(f"{word}[{separator.join(own)}]" if own else word)
            taken += count
        return ".".join(steps)


class PartIndex(str):
    """An index that was renamed, as `row:r`, so that it hides nothing once the parts are put in."""


class ColourIndex(str):
    """An index that runs through the colours of another tool's net. The default measures sum over it."""


def written(name: str) -> str:
    """The name as the model's text has it."""
    return name.rpartition(":")[2] if isinstance(name, PartIndex) else name.lstrip("^")


@dataclass(frozen=True)
class Node:
    at: Position = field(compare=False, repr=False)

    def children(self) -> Iterator[Node]:
        for value in vars(self).values():
            if isinstance(value, Node):
                yield value
            elif type(value) is tuple:
                yield from (item for item in value if isinstance(item, Node))

    def walk(self) -> Iterator[Node]:
        """This node and all the nodes below it, each before its children, and later children first."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending += node.children()


class Expression(Node):
    pass


@dataclass(frozen=True)
class Literal(Expression):
    value: float | bool


@dataclass(frozen=True)
class Name(Expression):
    name: str


@dataclass(frozen=True)
class Operation(Expression):
    """Operators of one rank in a row, so that a long sum is not a deep tree.

    `kind` is `arithmetic`, `comparison`, `logic` or `unary`. Each operator is named after the function that
    computes it, and stands at its own position.
    """

    kind: str
    operands: tuple[Expression, ...]
    operators: tuple[Name, ...]

    def children(self) -> Iterator[Node]:
        return iter(self.operands)


@dataclass(frozen=True)
class Cases(Expression):
    """`if … else if … else`. There is one more value than there are conditions."""

    conditions: tuple[Expression, ...]
    values: tuple[Expression, ...]


@dataclass(frozen=True)
class ListOf(Expression):
    items: tuple[Expression, ...]


@dataclass(frozen=True)
class Subscript(Expression):
    base: Expression
    indices: tuple[Expression, ...]


@dataclass(frozen=True)
class Keyword(Node):
    name: str
    value: Expression


@dataclass(frozen=True)
class Call(Expression):
    name: str
    arguments: tuple[Expression, ...]
    keywords: tuple[Keyword, ...] = ()
    built_in: bool = False  # srn wrote it, or it stands in a part, and no declared name hides it


@dataclass(frozen=True)
class Inner(Expression):
    """`net(keywords).measure[indices]`."""

    net: str
    keywords: tuple[Keyword, ...]
    measure: str
    indices: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Step(Node):
    """`name[indices]`, between the dots of a `Member`."""

    name: str
    indices: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Member(Expression):
    """`part[indices].name[indices]`, through any number of parts, or with `arguments` a call of a part's `let`."""

    steps: tuple[Step, ...]
    arguments: tuple[Expression, ...] | None = None

    @property
    def dotted(self) -> str:
        return ".".join(step.name for step in self.steps)


@dataclass(frozen=True)
class Index(Node):
    """`name in first..last`, or without `last`, `name in first` for a list."""

    name: str
    first: Expression
    last: Expression | None


@dataclass(frozen=True)
class Fold(Expression):
    """`name(body for family)`, where `name` is `sum`, `max` or the like."""

    name: str
    body: Expression
    family: tuple[Index, ...]


@dataclass(frozen=True)
class Foreign(Expression):
    """A Python function of the marking. Only the builder makes one; no text can."""

    function: Callable[[Any], Any]


@dataclass(frozen=True)
class Declaration(Node):
    """A statement that introduces a name. `noun` is what a message calls one of its kind."""

    noun: ClassVar[str] = "name"
    name: str


@dataclass(frozen=True)
class Param(Declaration):
    noun = "parameter"
    default: Expression | None


@dataclass(frozen=True)
class Let(Declaration):
    """`let name = body`, or a function if `formals` is not None."""

    noun = "`let`"
    formals: tuple[str, ...] | None
    body: Expression


@dataclass(frozen=True)
class Place(Declaration):
    noun = "place"
    family: tuple[Index, ...]
    tokens: Expression | None


@dataclass(frozen=True)
class Schedule(Place):
    """A place that holds the number of the current period, so `tokens` is 1. Only parts give it a family."""

    noun = "schedule"
    durations: Expression
    repeats: bool


@dataclass(frozen=True)
class Arc(Node):
    """A term of one side. The multiplicity of `all p` is None."""

    place: str
    indices: tuple[Expression, ...]
    multiplicity: Expression | None


@dataclass(frozen=True)
class PartArc(Arc):
    """An arc to a place of a part."""

    member: Member


@dataclass(frozen=True)
class Transition(Declaration):
    """A timed or immediate transition. The fields from `inhibit` on are named after the keywords of their clauses."""

    noun = "transition"
    resume: ClassVar[bool] = False
    immediate: bool
    family: tuple[Index, ...]
    inputs: tuple[Arc, ...]
    outputs: tuple[Arc, ...]
    inhibit: tuple[Arc, ...] = ()
    rate: Expression | None = None
    servers: Expression | None = None
    weight: Expression | None = None
    priority: Expression | None = None
    when: Expression | None = None
    delay: Expression | None = None


@dataclass(frozen=True)
class ResumingTransition(Transition):
    """A transition with the clause `resume`. It is a class, since one more field would change the repr of all."""

    resume = True


def transition_class(resume: bool) -> type[Transition]:
    return ResumingTransition if resume else Transition


@dataclass(frozen=True)
class Earning(Node):
    """A part of a reward: per firing of `transition`, or per unit of time if that is None."""

    transition: str | None
    formals: tuple[str, ...]
    amount: Expression


@dataclass(frozen=True)
class PartEarning(Earning):
    """`on` with a transition of a part."""

    member: Member


@dataclass(frozen=True)
class Earnings(Expression):
    """A reward without a name, as the first argument of a query. It may read the indices around it.

    No text gives one. It stands for the reward of one copy of a part, or for the firings of some of the copies.
    """

    parts: tuple[Earning, ...]


@dataclass(frozen=True)
class Reward(Declaration):
    noun = "reward"
    parts: tuple[Earning, ...]


@dataclass(frozen=True)
class Measure(Declaration):
    noun = "measure"
    family: tuple[Index, ...]
    body: Expression


@dataclass(frozen=True)
class Fixpoint(Declaration):
    noun = "fixpoint"
    body: Expression
    start: Expression


@dataclass(frozen=True)
class Rule(Node):
    """`halt when condition` or `assert condition`."""

    kind: str
    condition: Expression


@dataclass(frozen=True)
class Subnet(Declaration):
    """A `net` block, or with `path` a `use`d file."""

    noun = "net"
    statements: tuple[Node, ...]
    path: str | None = None
    file: Path | None = field(default=None, compare=False, repr=False)  # where `path` led


@dataclass(frozen=True)
class Part(Declaration):
    """`part name[family] = net(keywords)`."""

    noun = "part"
    family: tuple[Index, ...]
    net: Name
    keywords: tuple[Keyword, ...]


@dataclass(frozen=True)
class Shared(Declaration):
    noun = "shared place"


# `Part` and `Shared` are not among these: `srn.language.parts` replaces them before anything is checked.
Statement = Param | Let | Place | Transition | Reward | Measure | Fixpoint | Rule | Subnet


def as_statement(node: Node) -> Statement:
    """Narrow a node for a `match` that ends in `assert_never`.

    A kind that is missing from `Statement` is refused here, and one that is missing from the `match` fails mypy.
    """
    if not isinstance(node, Statement):
        raise TypeError(f"{type(node).__name__} is not a kind of statement")
    return node
