"""A checked net: its declarations by name, and what each depends on."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from srn.language import builtins
from srn.language import syntax as s
from srn.language.source import Position

# A place that the checker adds if a `halt` reads a schedule. It keeps the net halted once the period has changed.
HALTED = "(halted)"


@dataclass(eq=False)
class Symbol:
    """A declaration with what the checker found out about it."""

    node: s.Declaration
    net: CheckedNet
    uses: dict[Symbol, s.Node] = field(default_factory=dict)  # each with the place of its first mention
    reads_marking: bool = False  # or `time`, so that it has no one value
    reads_time: bool = False
    needs_solving: bool = False  # its value depends on a measure, a fixpoint or an inner net
    is_random: bool | None = None  # its value is computed from the mean of a random quantity; None until asked
    inner: CheckedNet | None = None

    @property
    def name(self) -> str:
        return self.node.name

    @property
    def at(self) -> Position:
        return self.node.at

    @property
    def index_names(self) -> tuple[str, ...]:
        """The indices of a family of places or of measures. Anything else has none."""
        if isinstance(self.node, s.Place | s.Measure):
            return tuple(index.name for index in self.node.family)
        return ()

    @property
    def index_labels(self) -> tuple[str, ...]:
        """The same indices as the text spells them. Where parts use one name twice, the later gets a prime."""
        words = [s.written(name) for name in self.index_names]
        return tuple(word + "'" * words[:k].count(word) for k, word in enumerate(words))

    @property
    def must_be_set(self) -> bool:
        return isinstance(self.node, s.Param) and self.node.default is None

    @property
    def is_constant(self) -> bool:
        """Whether it stands for one value that is the same in every marking."""
        if isinstance(self.node, s.Let):
            return self.node.formals is None and not self.reads_marking
        if isinstance(self.node, s.Measure):
            return not self.node.family
        return isinstance(self.node, s.Param | s.Fixpoint)


@dataclass(eq=False)
class CheckedNet:
    """One net, with every name in it resolved. A `net` block also sees the names of the `outer` net around it."""

    outer: CheckedNet | None
    symbols: dict[str, Symbol] = field(default_factory=dict)
    transitions: dict[str, s.Transition] = field(default_factory=dict)
    rules: list[s.Rule] = field(default_factory=list)
    added: list[Symbol] = field(default_factory=list)  # measures that the caller adds; their names may be in use
    order: list[Symbol] = field(default_factory=list)  # each symbol after those that it uses
    queries: list[tuple[s.Call, frozenset[str]]] = field(default_factory=list)  # each with the indices around it
    captured: list[Symbol] = field(default_factory=list)  # constants of the nets around this one that it needs
    time_mention: s.Node | None = None  # the first place where a rate of a transition or of a reward reads `time`
    ageing: list[str] = field(default_factory=list)  # the transitions whose rates read `time`
    copied: list[Position] = field(default_factory=list)  # of the whole model: the nets that parts are copies of

    def lookup(self, name: str) -> Symbol | None:
        """Each `^` before a name skips one net. So a part reaches a name that the net which holds it would hide."""
        return self.symbols.get(name) or (self.outer.lookup(name.removeprefix("^")) if self.outer else None)

    def declared(self, kind: type[s.Declaration]) -> list[Symbol]:
        """The declarations of a kind. The measures of parts are left out, since they count only when named."""
        found = [symbol for symbol in self.symbols.values() if isinstance(symbol.node, kind)]
        return [each for each in found if not isinstance(each.name, s.PartName)] if kind is s.Measure else found

    def named_by(self, node: s.Node) -> Symbol | None:
        """The declaration that a name or a call refers to, unless an index hides it."""
        if isinstance(node, s.Name) or (isinstance(node, s.Call) and not node.built_in):
            return self.lookup(node.name)
        return None

    @property
    def parameters(self) -> list[Symbol]:
        return self.declared(s.Param)

    @property
    def fixpoints(self) -> list[Symbol]:
        return self.declared(s.Fixpoint)

    @property
    def places(self) -> list[Symbol]:
        return self.declared(s.Place)

    @property
    def schedules(self) -> list[Symbol]:
        """These are among the `places` too."""
        return self.declared(s.Schedule)

    @property
    def measures(self) -> list[Symbol]:
        return self.declared(s.Measure)

    def plain_constants(self) -> Iterator[Symbol]:
        """The parameters and `let`s that take neither a marking nor solving, each after those that it uses.

        Evaluated in this order, a long row of definitions needs no deep recursion.
        """
        for symbol in self.order:
            if symbol.is_constant and not symbol.needs_solving and not isinstance(symbol.node, s.Measure):
                yield symbol

    def is_query(self, node: s.Node) -> bool:
        return (
            isinstance(node, s.Call) and node.name in builtins.QUERIES and (node.built_in or not self.lookup(node.name))
        )

    def is_time(self, node: s.Node) -> bool:
        """Whether it is the built-in `time`, unless an index hides it. In a part that has become a call."""
        if isinstance(node, s.Call):
            return node.built_in and node.name == builtins.TIME
        return isinstance(node, s.Name) and node.name == builtins.TIME and not self.lookup(node.name)

    def free_names(self, node: s.Node, bound: Collection[str] = ()) -> Iterator[tuple[s.Node, str, bool]]:
        """The names that an expression takes from outside itself.

        Each comes with its node, and with whether a query such as `prob` observes it, and so supplies the marking.
        """
        pending = [(node, frozenset(bound), False)]
        while pending:
            node, inside, observed = pending.pop()
            if isinstance(node, s.Fold):
                for index in node.family:
                    pending += [(end, inside, observed) for end in index.children()]
                    inside |= {index.name}
                pending.append((node.body, inside, observed))
            elif isinstance(node, s.Call) and self.is_query(node):
                pending += [(part, inside, observed or is_observed) for part, is_observed in _parts_of_query(node)]
            else:
                is_built_in = isinstance(node, s.Call) and node.built_in
                if isinstance(node, s.Name | s.Call) and node.name not in inside and not is_built_in:
                    yield node, node.name, observed
                elif isinstance(node, s.Foreign) or (is_built_in and self.is_time(node)):
                    yield node, "", observed
                pending += [(child, inside, observed) for child in node.children()]

    def marking_read(self, node: s.Node, bound: Collection[str] = ()) -> s.Node | None:
        """A part of the expression that reads the current marking or `time`, if there is one."""
        for mention, name, observed in self.free_names(node, bound):
            symbol = self.lookup(name)
            if not observed and (isinstance(mention, s.Foreign) or (symbol and symbol.reads_marking)):
                return mention
            if not observed and self.is_time(mention):
                return mention
        return None

    def time_read(self, node: s.Node, bound: Collection[str] = ()) -> s.Node | None:
        """A part of the expression that reads `time`, itself or through a `let`, if there is one."""
        for mention, name, observed in self.free_names(node, bound):
            symbol = self.lookup(name)
            if not observed and (self.is_time(mention) or (symbol and symbol.reads_time)):
                return mention
        return None

    def needs_solving(self, node: s.Node) -> bool:
        """Whether the expression depends on a query, a fixpoint or an inner net."""
        symbol = self.named_by(node)
        direct = isinstance(node, s.Inner) or self.is_query(node) or bool(symbol and symbol.needs_solving)
        return direct or any(map(self.needs_solving, node.children()))

    def has_fixed_members(self, transition: s.Transition) -> bool:
        """Whether the family has the same members in every marking."""
        return not self.marking_read(s.Fold(transition.at, "sum", s.Literal(transition.at, 0), transition.family))


def _parts_of_query(call: s.Call) -> Iterator[tuple[s.Expression, bool]]:
    """The expressions in a call such as `prob(…)`, each with whether it is evaluated in every marking."""
    for position, argument in enumerate(call.arguments):
        if call.name == "throughput":
            yield from ((index, False) for index in transition_of(argument)[1])
        else:
            yield argument, position == 0
    for keyword in call.keywords:
        if keyword.name != "order":  # whose value is a word
            yield keyword.value, keyword.name == "before"


def transition_of(subject: s.Expression) -> tuple[str | None, tuple[s.Expression, ...]]:
    """The name and indices in the argument of `throughput`."""
    base, indices = (subject.base, subject.indices) if isinstance(subject, s.Subscript) else (subject, ())
    return base.name if isinstance(base, s.Name) else None, indices
