"""What the functions of a program share while they are written, and what its users look up afterwards."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from srn.language import syntax as s
from srn.language.indices import unguarded_arcs
from srn.language.net import CheckedNet, Symbol
from srn.language.source import Position
from srn.statespace.codegen.questions import Observable, Question, Subject
from srn.statespace.codegen.writer import Writer

EVER_POSITIVE = -1  # as the number of a Python function, it stands for `FlatNet.is_ever_positive`


class Transition(NamedTuple):
    """A transition, or a family of them, as exploration and simulation know it."""

    number: int
    name: str
    at: Position
    immediate: bool
    indices: int


class Delay(NamedTuple):
    """The `delay` of a transition. Each of `arguments` is an entry, which takes where a firing starts in `out`.

    A `discrete` delay has three: the length of its lists, and an item of each. The position of that item, from 1,
    stands in the firing's record in place of the rate. An `expolynomial` has two: its numbers are one such list.
    """

    distribution: str
    arguments: tuple[str, ...]
    at: Position
    resume: bool
    has_servers: bool


class Service(NamedTuple):
    """Functions of the marking and of a member's indices: its `servers` if it has any, and otherwise its rate."""

    servers: str | None
    rate: str | None


class Tables:
    """Functions are known by their names, and constants, questions and transitions by their numbers."""

    def __init__(self, net: CheckedNet) -> None:
        self.net = net
        self.transitions = [
            Transition(number, node.name, node.at, node.immediate, len(node.family))
            for number, node in enumerate(net.transitions.values())
        ]
        self.transition_numbers = {transition.name: transition.number for transition in self.transitions}
        # To a search, the start of the next period is one more firing. `change` is its number, and `timetable` has
        # two constants: whether it is listed, which it is not until `FlatNet.follow_schedules`, and its moves.
        self.change = len(self.transitions) if net.schedules else None
        if net.schedules:
            self.transitions.append(Transition(len(self.transitions), "(next period)", net.schedules[0].at, False, 0))
        self.delays: dict[int, Delay] = {}

        self.functions: list[Writer] = []
        self.entries: list[str] = []  # the functions that kernels call
        self.successors = ""  # the entry that lists the firings of a marking
        self.rates: list[str] = []  # on request, for each transition a function that gives its rate alone
        self.follows_tokens = False  # whether a query needs `service`
        self.service: dict[int, Service] = {}  # of the timed transitions
        self.bodies: dict[Symbol, str] = {}  # of lets, families of measures and fixpoints
        self.members: dict[Symbol | str, str] = {}  # functions that list the indices of a family in `out`
        self.rewards: dict[str, Observable] = {}  # the declared ones that a query has used
        self.subjects: dict[Observable, Subject] = {}

        self.constants: list[str | None] = []  # the function of each; without one, the caller supplies the value
        self.named_constants: dict[Symbol, int] = {}
        self.plain_constants: list[int] = []  # those that take no solving
        self.required_constants: list[int] = []  # those whose failure counts though no marking may need them
        self.preconditions: list[int] = []  # assertions that read no place
        self.wanted_flags: dict[int, int] = {}  # `successors` skips a timed transition whose constant here is 0

        self.questions: list[Question] = []
        self.foreign: list[Callable[[Any], Any]] = []
        self.calls_back = False  # whether compiled code may need Python, for a question or a foreign function

        # Single places come first in the marking, so their positions are literals. A family's depend on parameters,
        # and are found in a table, which is a constant.
        singles = [symbol for symbol in net.places if not symbol.index_names]
        self.single_places = {symbol: position for position, symbol in enumerate(singles)}
        self.place_tables = {symbol: self.new_slot() for symbol in net.places if symbol.index_names}
        self.plain_constants += self.place_tables.values()

        # `time` is a constant that the caller sets before each call. One that does not is refused: see `BoundNet`.
        self.time_slot = self.new_slot() if net.time_mention else None
        # Where this constant is 1, each rate that reads `time` is 1 if it is ever positive, as exploration needs.
        self.any_time_slot: int | None = None
        self.time_rewards: set[str] = set()  # the functions of the rates of reward that read `time`

        self.timetable = (self.new_slot(), self.new_slot()) if net.schedules else None
        # While the simulator sets `rates_apart` to 1, `successors` takes each rate that reads `time` for 1.
        self.rates_apart = self.new_slot() if net.ageing else None
        self.ageing_rates: dict[int, str] = {}  # the entries that give those rates, for one server
        self.halts: str | None = None  # the entry that says whether some `halt` holds

        self._unguarded_arcs = set(map(id, unguarded_arcs(net)))
        self._unwritten: deque[Callable[[], None]] = deque()

    def new_function(self, arguments: int, entry: bool) -> Writer:
        function = Writer(f"f{len(self.functions)}", arguments)
        self.functions.append(function)
        if entry:
            self.entries.append(function.name)
        return function

    def new_slot(self, function: str | None = None) -> int:
        """The number of a new constant."""
        self.constants.append(function)
        return len(self.constants) - 1

    def is_unguarded_arc(self, node: s.Node) -> bool:
        return id(node) in self._unguarded_arcs

    def write_later(self, write: Callable[[], None]) -> None:
        """Queue the body of a function. Written where it is first used, a long row of `let`s would recurse too deep."""
        self._unwritten.append(write)

    def write_queued(self) -> None:
        while self._unwritten:
            self._unwritten.popleft()()
