"""What generated code cannot compute itself, and asks the solver for with `ask(number, *arguments)`."""

from __future__ import annotations

from typing import NamedTuple

from srn.language import builtins
from srn.language import syntax as s
from srn.language.net import CheckedNet, Symbol


class Observable(NamedTuple):
    """The generated functions of a reward or a condition."""

    rate_reward: str | None
    impulse_reward: str | None
    transitions: frozenset[int]  # whose firings earn something


class Query(NamedTuple):
    """A call such as `prob(…)`. Its arguments are the values for the constants `slots`, then the time if it has one."""

    node: s.Call
    subject: Observable | None
    before: Observable | None
    slots: tuple[int, ...]
    has_time: bool
    member_of: str | None  # for `throughput(t[i])`, the family in which the first slots must name a member

    @property
    def condition(self) -> Observable | None:
        return self.subject if builtins.QUERIES[self.node.name].observes == "condition" else self.before


class Member(NamedTuple):
    """A member of a family of measures. The arguments are its indices."""

    family: Symbol


class InnerMeasure(NamedTuple):
    """A measure of an inner net. The arguments are the values of the node's keywords, then its indices."""

    node: s.Inner
    net: CheckedNet


Question = Query | Member | InnerMeasure
