"""The queries: one type for each function that measures a net, such as `prob` or `time_to`.

A call is lowered to its type here, and nowhere else is its name read. Each back end (the solvers, the certifier, the
differentiator, the simulator and the writers) matches on the type and ends with `case _: refuse(query, …)`. So a new
type is an error for mypy in each back end that does not handle it, and a refusal when it runs.

The types are generic in how a back end holds what is observed (`S`: generated functions, or formulas) and a number
such as a time (`T`). A time that is not given is infinite.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Generic, Never, NoReturn, Protocol, TypeAlias, TypeVar

from srn.errors import LimitError
from srn.language import quantities
from srn.language import syntax as s
from srn.language.net import CheckedNet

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
class Windowed(Generic[S, T]):
    """`reach` or `total` with `from=start`. Both ends belong to the window, with the firings at those moments.

    `reach` ignores what held earlier. The `before` of a `total` is still watched from time 0.
    """

    of: Total[S, T] | Reach[S, T]
    start: T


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


@dataclass(eq=False, repr=False)
class Sojourn(Generic[S]):
    """`sojourn(places, order=…)`. `tokens` counts the tokens in those places, and `order` is None if none is given."""

    tokens: S
    order: str | None


@dataclass(eq=False, repr=False)
class Snapshot(Generic[S, T]):
    """The value of an expression in the marking at a time, as a random quantity. By itself it is no query."""

    value: S
    at: T


Quantity: TypeAlias = Total[S, T] | TimeTo[S] | TimeToAbsorption | Sojourn[S] | Snapshot[S, T] | Windowed[S, T]


@dataclass(eq=False, repr=False)
class Scaled(Generic[S, T]):
    """A random quantity, then each of `steps` in turn: `add`, `sub`, `mul` or `div` with a constant, or `neg`."""

    quantity: Quantity[S, T]
    steps: tuple[tuple[str, T | None], ...] = ()


@dataclass(eq=False, repr=False)
class Chance(Generic[S, T]):
    """`prob(low < X < high)`. A bound is a number and whether it is inclusive, or None if there is none."""

    of: Scaled[S, T]
    low: tuple[T, bool] | None
    high: tuple[T, bool] | None


@dataclass(eq=False, repr=False)
class Quantile(Generic[S, T]):
    """`quantile(X, share)`."""

    of: Scaled[S, T]
    share: T


@dataclass(eq=False, repr=False)
class Deviation(Generic[S, T]):
    """`deviation(X)`."""

    of: Scaled[S, T]


# The queries that are linear in the probabilities of a chain, or in the times that it spends in its states.
Expectation: TypeAlias = (
    Probability[S, T] | Mean[S, T] | Throughput[S, T] | Total[S, T] | Reach[S, T] | TimeTo[S] | TimeToAbsorption
)
OfDistribution: TypeAlias = Chance[S, T] | Quantile[S, T] | Deviation[S, T]
Query: TypeAlias = Expectation[S, T] | Windowed[S, T] | VarianceRate[S] | Sojourn[S] | OfDistribution[S, T]


class Parts(Protocol[S, T]):
    """How a back end makes the parts of a query from their expressions, in which the names in `bound` are indices."""

    @property
    def net(self) -> CheckedNet: ...

    @property
    def bound(self) -> Collection[str]: ...

    def condition(self, node: s.Expression) -> S: ...

    def reward(self, node: s.Expression) -> S: ...

    def firings(self, node: s.Expression) -> S: ...

    def places(self, node: s.Expression) -> S: ...

    def time(self, node: s.Expression | None) -> T: ...

    def number(self, node: s.Expression) -> T: ...

    def inside(self, formals: Sequence[str], arguments: Sequence[s.Expression]) -> Parts[S, T]:
        """The same for the body of a definition, where only these names are bound."""


def lower(call: s.Call, parts: Parts[S, T]) -> Query[S, T]:
    """The query that a call asks. The checker has made sure of its arguments and keywords."""
    keywords = {keyword.name: keyword.value for keyword in call.keywords}
    match call.name, call.arguments:
        case "prob", [condition] if compared := quantities.comparison(parts.net, condition, parts.bound):
            ends = (compared.low, compared.high)
            low, high = ((parts.number(end.value), end.inclusive) if end else None for end in ends)
            return Chance(_scaled(compared.quantity, parts), low, high)
        case "prob", [condition]:
            return Probability(parts.condition(condition), parts.time(keywords.get("at")))
        case "mean", [reward]:
            return Mean(parts.reward(reward), parts.time(keywords.get("at")))
        case "throughput", [transition]:
            return Throughput(parts.firings(transition), parts.time(keywords.get("at")))
        case "total", [reward]:
            earned, until = parts.reward(reward), parts.time(keywords.get("until"))
            before = parts.condition(keywords["before"]) if "before" in keywords else None
            return _windowed(Total(earned, until, before), keywords.get("from"), parts)
        case "reach", [condition]:
            reach = Reach(parts.condition(condition), parts.time(keywords.get("by")))
            return _windowed(reach, keywords.get("from"), parts)
        case "time_to", [condition]:
            return TimeTo(parts.condition(condition))
        case "mtta", []:
            return TimeToAbsorption()
        case "variance_rate", [reward]:
            return VarianceRate(parts.reward(reward))
        case "sojourn", [places]:
            order = keywords.get("order")
            return Sojourn(parts.places(places), order.name if isinstance(order, s.Name) else None)
        case "quantile", [value, share]:
            return Quantile(_random(value, keywords.get("at"), parts), parts.number(share))
        case "deviation", [value]:
            return Deviation(_random(value, keywords.get("at"), parts))
        case _:
            raise call.at.error(f"srn has no way to measure `{call.name}`. Use another measure function.")


def _windowed(query: Total[S, T] | Reach[S, T], start: s.Expression | None, parts: Parts[S, T]) -> Query[S, T]:
    return query if start is None else Windowed(query, parts.time(start))


def _random(node: s.Expression, at: s.Expression | None, parts: Parts[S, T]) -> Scaled[S, T]:
    """The argument of `quantile` or `deviation`: a random quantity, or else an expression of the marking."""
    if written := quantities.quantity(parts.net, node, parts.bound):
        return _scaled(written, parts)
    return Scaled(Snapshot(parts.reward(node), parts.time(at)))


def _scaled(written: quantities.Quantity, parts: Parts[S, T]) -> Scaled[S, T]:
    steps = []
    for step in written.steps:
        if isinstance(step, quantities.Definition):
            parts = parts.inside(*step)
        else:
            steps.append((step.operation, parts.number(step.constant) if step.constant else None))
    quantity = lower(written.call, parts)
    assert isinstance(quantity, Total | TimeTo | TimeToAbsorption | Sojourn | Windowed)
    return Scaled(quantity, tuple(reversed(steps)))


def condition_of(query: Query[Subject, object]) -> Subject | None:
    """The condition that the query waits for or counts, if the user wrote one."""
    match query:
        case Probability(condition) | Reach(condition) | TimeTo(condition):
            return condition
        case Total(before=condition_or_none):
            return condition_or_none
        case Windowed(of):
            return condition_of(of)
        case Mean() | Throughput() | TimeToAbsorption() | VarianceRate() | Sojourn():
            return None
        case Chance() | Quantile() | Deviation():
            return None
        case _:
            refuse(query, "srn")


def refuse(query: Never, back_end: str) -> NoReturn:
    """End a `match` on a query. mypy accepts the call only where every type has had its own case."""
    raise LimitError(f"{back_end} cannot answer a query of the kind {type(query).__name__}. Ask for another measure.")


VARIANCE_RATE_BY_TOTAL = "`deviation(total(…, until=t)) ^ 2 / t` for a long time t"  # where advice points
