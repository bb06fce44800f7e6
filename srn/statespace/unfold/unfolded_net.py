"""A net with its families written out. It holds terms and positions, and no syntax."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from srn.errors import LimitError, ModelError
from srn.language.source import Position
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.places import label
from srn.statespace.unfold.terms import Inexpressible, Ref, Term, is_known


class Origin(NamedTuple):
    """The statement that a part of the net comes from. A rule has no name."""

    name: str
    at: Position


class Range(NamedTuple):
    """The unknown for an index that was not written out, and the ends between which it lies."""

    unknown: Ref
    first: Term
    last: Term


class Member(NamedTuple):
    """A member of a family, or with no indices a single place or transition.

    Where an index is not known, it stands for all the members that the `ranges` allow.
    """

    origin: Origin
    indices: tuple[Term, ...]
    ranges: tuple[Range, ...] = ()

    @property
    def label(self) -> str:
        known = [index for index in self.indices if is_known(index)]
        if len(known) < len(self.indices):
            return f"{self.origin.name}[…]"
        return label(self.origin.name, known)


class Place(NamedTuple):
    member: Member
    tokens: Term


class Halt(NamedTuple):
    origin: Origin
    condition: Term


class Arc(NamedTuple):
    """`place` is None unless the indices name one place of the family, the same in every marking."""

    family: str
    indices: tuple[Term, ...]
    place: Ref | None
    multiplicity: Term


class Delay(NamedTuple):
    """The arguments of a `discrete` delay are its times, and then as many chances."""

    distribution: str
    arguments: tuple[Term, ...]
    resume: bool = False


class Timing(NamedTuple):
    """When a transition fires, once it is enabled."""

    immediate: bool
    rate: Term  # of one server; the weight of an immediate transition
    servers: Term | None
    counted: tuple[Arc, ...]  # the inputs that say how many servers are busy
    priority: Term
    delay: Delay | None


class Transition(NamedTuple):
    """The arcs of one side that have the same place add up. A net unfolded for its structure alone has no `timing`."""

    member: Member
    guard: Term
    inputs: tuple[Arc, ...]
    outputs: tuple[Arc, ...]
    inhibit: tuple[Arc, ...]
    timing: Timing | None = None


class LeftOut(NamedTuple):
    """A measure, and the part of it that has no form as a term."""

    measure: str
    lack: str


class UnfoldedNet(NamedTuple):
    """Everything is in the order of declaration, but the parameters, which are in the order of their first use."""

    places: tuple[Place, ...]
    halts: tuple[Halt, ...]
    transitions: tuple[Transition, ...]
    disabled: tuple[Member, ...]  # the transitions that parameters and indices alone keep from firing
    parameters: Mapping[str, float]  # those that the terms refer to by name
    measures: Mapping[str, Term]
    left_out: tuple[LeftOut, ...]


class InexpressibleStatement(Exception):
    """A statement that the net cannot do without holds something `Inexpressible`."""

    def __init__(self, origin: Origin, lack: str) -> None:
        super().__init__(lack)
        self.origin = origin


@contextmanager
def blaming(origin: Origin) -> Iterator[None]:
    """Put whatever goes wrong with the terms in this block down to a statement."""
    try:
        yield
    except Inexpressible as lack:
        raise InexpressibleStatement(origin, str(lack)) from None
    except Fault as fault:
        raise fault_at(origin.at, fault) from None


def fault_at(at: Position, fault: Fault, subject: str = "this") -> ModelError:
    return at.error(str(fault).replace("{}", subject))


class Budget:
    """Counts steps of work, since a short text may stand for a net of any size. `message` is that of the error."""

    def __init__(self, steps: int, message: str) -> None:
        self.left = steps
        self._message = message

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise LimitError(self._message)
