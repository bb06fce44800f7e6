"""The queries: one type for each function that measures a net, such as `prob` or `time_to`.

A call is lowered to its type here, and nowhere else is its name read. Each back end (the solvers, the certifier, the
differentiator, the simulator and the writers) matches on the type and ends with `case _: refuse(query, …)`. So a new
type is an error for mypy in each back end that does not handle it, and a refusal when it runs.

The types are generic in how a back end holds what is observed (`S`: generated functions, or formulas) and a time (`T`).
A time that is not given is infinite.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, Never, NoReturn, Protocol, TypeAlias, TypeVar

from srn.errors import LimitError
from srn.language import syntax as s

S = TypeVar("S", covariant=True)
T = TypeVar("T", covariant=True)
Subject = TypeVar("Subject")


@dataclass(eq=False, repr=False)
class Probability(Generic[S, T]):
    """`prob(condition, at=…)`."""

    condition: S
    at: T


@dataclass(eq=False, repr=False)
class Mean(Generic[S, T]):
    """`mean(reward, at=…)`."""

    reward: S
    at: T


@dataclass(eq=False, repr=False)
class Throughput(Generic[S, T]):
    """`throughput(transition, at=…)`. `firings` is the reward that earns 1 at each of its firings."""

    firings: S
    at: T


@dataclass(eq=False, repr=False)
class Total(Generic[S, T]):
    """`total(reward, until=…, before=…)`."""

    reward: S
    until: T
    before: S | None


@dataclass(eq=False, repr=False)
class Reach(Generic[S, T]):
    """`reach(condition, by=…)`."""

    condition: S
    by: T


@dataclass(eq=False, repr=False)
class TimeTo(Generic[S]):
    """`time_to(condition)`."""

    condition: S


@dataclass(eq=False, repr=False)
class TimeToAbsorption:
    """`mtta()`."""


@dataclass(eq=False, repr=False)
class VarianceRate(Generic[S]):
    """`variance_rate(reward)`."""

    reward: S


# The queries that are linear in the probabilities of a chain, or in the times that it spends in its states.
Expectation: TypeAlias = (
    Probability[S, T] | Mean[S, T] | Throughput[S, T] | Total[S, T] | Reach[S, T] | TimeTo[S] | TimeToAbsorption
)
Query: TypeAlias = Expectation[S, T] | VarianceRate[S]


class Parts(Protocol[S, T]):
    """How a back end makes the parts of a query from their expressions."""

    def condition(self, node: s.Expression) -> S: ...

    def reward(self, node: s.Expression) -> S: ...

    def firings(self, node: s.Expression) -> S: ...

    def time(self, node: s.Expression | None) -> T: ...


def lower(call: s.Call, parts: Parts[S, T]) -> Query[S, T]:
    """The query that a call asks. The checker has made sure of its arguments and keywords."""
    keywords = {keyword.name: keyword.value for keyword in call.keywords}
    match call.name, call.arguments:
        case "prob", [condition]:
            return Probability(parts.condition(condition), parts.time(keywords.get("at")))
        case "mean", [reward]:
            return Mean(parts.reward(reward), parts.time(keywords.get("at")))
        case "throughput", [transition]:
            return Throughput(parts.firings(transition), parts.time(keywords.get("at")))
        case "total", [reward]:
            earned, until = parts.reward(reward), parts.time(keywords.get("until"))
            return Total(earned, until, parts.condition(keywords["before"]) if "before" in keywords else None)
        case "reach", [condition]:
            return Reach(parts.condition(condition), parts.time(keywords.get("by")))
        case "time_to", [condition]:
            return TimeTo(parts.condition(condition))
        case "mtta", []:
            return TimeToAbsorption()
        case "variance_rate", [reward]:
            return VarianceRate(parts.reward(reward))
        case _:
            raise call.at.error(f"srn has no way to measure `{call.name}`. Use another measure function.")


def condition_of(query: Query[Subject, object]) -> Subject | None:
    """The condition that the query waits for or counts, if the user wrote one."""
    match query:
        case Probability(condition) | Reach(condition) | TimeTo(condition):
            return condition
        case Total(before=condition_or_none):
            return condition_or_none
        case Mean() | Throughput() | TimeToAbsorption() | VarianceRate():
            return None
        case _:
            refuse(query, "srn")


def refuse(query: Never, back_end: str) -> NoReturn:
    """End a `match` on a query. mypy accepts the call only where every type has had its own case."""
    raise LimitError(f"{back_end} cannot answer a query of the kind {type(query).__name__}. Ask for another measure.")
