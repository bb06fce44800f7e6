"""The order in which the transient methods are tried, and which of the planned attempts are made."""

import math

import numpy as np
import pytest

from srn.errors import LimitError
from srn.markov.direct import dissection
from srn.markov.rates import RateMatrix
from srn.markov.transient.implicit import Implicit, IteratedImplicit
from srn.markov.transient.method import Method, Problem
from srn.markov.transient.planner import Planner
from srn.markov.transient.solver import Transient
from srn.markov.vectors import Tolerance

DETECTION = "steady-state detection"


def line(size):
    """A birth-death chain, which is cheap to eliminate at any size."""
    low = np.arange(size - 1)
    return RateMatrix.from_arcs(size, np.append(low, low + 1), np.append(low + 1, low), np.ones(2 * size - 2))


def cube(dimensions):
    """Independent switches: a chain so wide that it is dear to eliminate."""
    states = np.arange(1 << dimensions)
    targets = np.concatenate([states ^ (1 << bit) for bit in range(dimensions)])
    return RateMatrix.from_arcs(len(states), np.tile(states, dimensions), targets, np.ones(len(targets)))


def start(rates):
    return np.eye(1, rates.size)[0]


def plan(rates, time, others=(), method=None):
    return Planner(Problem(rates, start(rates), method=method)).plan(time, {time, *others})


def names(attempts, tier):
    return [attempt.method.name for attempt in attempts if attempt.tier.value == tier]


@pytest.mark.parametrize(
    ("size", "time", "cheap", "dear"),
    [
        (100, 1.0, ["uniformisation", "squaring", "implicit"], [DETECTION, "uniformisation", "uniformisation"]),
        (100, 1e9, ["squaring", "implicit"], [DETECTION, DETECTION]),
        (1000, 1e9, ["implicit", "squaring"], [DETECTION, DETECTION]),
        (4000, 1.0, ["uniformisation", "implicit"], [DETECTION, "uniformisation", "uniformisation"]),
        (4000, 3e6, ["implicit"], [DETECTION, DETECTION, "uniformisation"]),
    ],
)
def test_the_order_on_a_narrow_chain(size, time, cheap, dear):
    attempts = list(plan(line(size), time))
    assert [attempt.method.name for attempt in attempts] == cheap + dear
    assert (names(attempts, "cheap"), names(attempts, "dear")) == (cheap, dear)


def test_a_wide_chain_is_eliminated_only_if_it_has_not_settled_and_iteration_fails():
    attempts = list(plan(cube(13), 1e9))
    assert [attempt.method for attempt in attempts if attempt.method.name == "implicit"] == [IteratedImplicit, Implicit]
    assert names(attempts, "cheap") == [DETECTION, "implicit"]
    assert names(attempts, "dear") == [DETECTION, "implicit", DETECTION]
    assert len(attempts[0].levels) < len(attempts[2].levels) < len(attempts[4].levels)


def test_many_times_make_one_pass_of_uniformisation_pay():
    assert next(plan(line(30), 1000.0)).method.name == "squaring"
    first = next(plan(line(30), 500.0, np.linspace(1, 1000, 50).tolist()))
    assert (first.method.name, first.until) == ("uniformisation", 1000.0)


def test_the_implicit_method_leaves_the_early_times_to_uniformisation():
    first = next(plan(line(4000), 1e9, [1.0, 2.0]))
    assert (first.method.name, first.after, first.until) == ("implicit", 2.0, math.inf)


def test_no_order_of_elimination_is_sought_until_it_is_needed(monkeypatch):
    calls, honest = [], dissection.plan
    monkeypatch.setattr(dissection, "plan", lambda *given: calls.append(given) or honest(*given))
    attempts = plan(line(100), 1.0)
    assert [next(attempts).method.name for _ in range(2)] == ["uniformisation", "squaring"]
    assert not calls
    assert "implicit" in names(attempts, "cheap")
    assert len(calls) == 1


@pytest.mark.parametrize("method", ["uniformisation", "squaring", "implicit"])
def test_a_named_method_is_the_only_one(method):
    (attempt,) = plan(line(10), 1.0, method=method)
    assert names([attempt], "named") == [method] and attempt.levels


def test_a_named_method_that_cannot_hold_the_chain_is_refused():
    with pytest.raises(LimitError, match="`squaring` cannot hold 4,000 markings"):
        plan(line(4000), 1.0, method="squaring")


def test_a_method_that_does_not_apply_has_no_levels():
    (attempt,) = plan(line(10), 1e300, method="implicit")
    assert not attempt.levels


def test_an_attempt_is_printed():
    assert [str(attempt) for attempt in plan(line(100), 1.0, [2.0])][:2] == [
        "uniformisation (cheap): about 2e-05 s, levels [0, 1, 2, 3], with the times in (0, 2]",
        "squaring (cheap): about 0.0046 s, levels [0]",
    ]


@pytest.fixture
def runs(monkeypatch):
    """The name, the times and the level of every run of a method."""
    made = []

    def recording(honest):
        def solve(self, times, level, tolerance):
            made.append((self.name, times, level))
            return honest(self, times, level, tolerance)

        return solve

    for kind in Method.__subclasses__():
        monkeypatch.setattr(kind, "solve", recording(kind.solve))
    return made


def transient_of(rates, expected=(), method=None):
    return Transient(rates, start(rates), method, False, set(expected))


def test_the_expected_times_share_one_run(runs):
    transient = transient_of(line(100), [1.0, 2.0, 3.0])
    for time in (2.0, 1.0, 3.0):
        transient.solve(time, Tolerance((np.ones(100),), 1e-9))
    assert runs == [("uniformisation", [1.0, 2.0, 3.0], 0)]


def test_the_level_rises_until_a_small_probability_is_right(runs):
    transient_of(line(100)).solve(1.0, Tolerance((np.eye(100)[30],), 1e-9))
    assert runs == [("uniformisation", [1.0], level) for level in range(3)]


def test_against_rounding_each_cheap_method_is_run_once_and_no_dear_one(runs):
    transient = transient_of(line(100))
    for _ in range(2):
        transient.solve(1.0, Tolerance((np.ones(100),), 1e-17))
    assert runs == [(name, [1.0], 0) for name in ("uniformisation", "squaring", "implicit")]


def test_a_time_that_no_attempt_reaches_has_an_infinite_error(runs):
    vector = transient_of(line(10), method=Implicit.name).solve(1e300, Tolerance((), 1e-9))
    assert (vector.method, vector.lost, runs) == ("none", math.inf, [])
