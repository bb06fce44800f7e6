"""Every transient method, run directly on small chains and held against mpmath."""

import functools
import math
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from checks import assert_covers

from srn.markov.rates import RateMatrix
from srn.markov.transient.detection import SteadyStateDetection
from srn.markov.transient.implicit import Implicit
from srn.markov.transient.method import Method, Problem, Tier
from srn.markov.transient.solver import Transient
from srn.markov.transient.squaring import Squaring
from srn.markov.transient.uniformisation import Uniformisation, poisson
from srn.markov.vectors import Tolerance

# Each chain has its arcs (source, target, rate), and its initial distribution.
CHAINS = {
    "two states": ([(0, 1, 1.0), (1, 0, 3.0)], [1, 0]),
    "cycle": ([(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)], [0.25, 0, 0.75]),
    "queue": ([arc for k in range(5) for arc in ((k, k + 1, 0.5), (k + 1, k, 1.0))], [1, 0, 0, 0, 0, 0]),
    "rare failures": ([(0, 1, 1e-9), (1, 0, 1.0), (1, 2, 1e-9), (2, 1, 1.0)], [1, 0, 0]),
    "parallel arcs": ([(0, 1, 1.0), (0, 1, 0.25), (1, 0, 1.0)], [0, 1]),
    "absorbing": ([(0, 1, 1.0), (1, 0, 0.5), (1, 2, 1.0)], [1, 0, 0]),
    "two closed classes": ([(0, 1, 1.0), (0, 2, 0.5), (2, 3, 1.0), (3, 2, 2.0)], [1, 0, 0, 0]),
    "stiff": ([(0, 1, 1e4), (1, 0, 2e4), (1, 2, 1e-3), (2, 0, 1e-4)], [1, 0, 0]),
}
MILD = [name for name in CHAINS if name != "stiff"]
EARLY, LATE = [0.25, 1.0, 6.0], [300.0, 1e9]
TIMES = {Uniformisation: EARLY, Squaring: EARLY, Implicit: EARLY, SteadyStateDetection: LATE}
TOLERANCE = Tolerance((), 1e-9)

either_kind = pytest.mark.parametrize("accumulated", [False, True], ids=["at", "until"])


def problem_of(name, accumulated=False):
    arcs, initial = CHAINS[name]
    rates = RateMatrix.from_arcs(len(initial), *map(np.array, zip(*arcs, strict=True)))
    return Problem(rates, np.array(initial, float), accumulated)


@functools.cache
def truth(name, time, accumulated):
    """The last row of the exponential of [[Q, 0], [p, 0]] is the integral of p exp(tQ)."""
    arcs, initial = CHAINS[name]
    size = len(initial)
    with mpmath.workdps(60):
        matrix = mpmath.zeros(size + 1)
        for source, target, rate in arcs:
            matrix[source, target] += rate
            matrix[source, source] -= rate
        for state, chance in enumerate(initial):
            matrix[size, state] = chance
        start = [0] * size + [1] if accumulated else [*initial, 0]
        row = mpmath.matrix([start]) * mpmath.expm(matrix * time)
        return [float(row[state]) for state in range(size)]


def assert_solves(vector, name, time, accumulated, scale=None):
    errors = vector.absolute_errors() + vector.lost
    for value, error, expected in zip(vector.values, errors, truth(name, time, accumulated), strict=True):
        assert_covers(SimpleNamespace(value=value, error=error), expected, scale=scale)


def test_the_suite_has_every_method():
    assert set(TIMES) == set(Method.__subclasses__())


@either_kind
@pytest.mark.parametrize("name", MILD)
@pytest.mark.parametrize("kind", TIMES)
def test_a_method_covers_the_truth_at_its_first_levels(kind, name, accumulated, path):
    method, times = kind(problem_of(name, accumulated)), TIMES[kind]
    assert all(map(method.applies, times))
    seconds = method.seconds(times[0], Tier.CHEAP)
    assert 0 < seconds < math.inf
    levels = method.levels(times[0], seconds, 60.0)[:2]
    assert levels
    for level in levels:
        for time, vector in zip(times, method.solve(times, level, TOLERANCE), strict=True):
            assert_solves(vector, name, time, accumulated, scale=time if accumulated else 1.0)


@either_kind
@pytest.mark.parametrize("kind", TIMES)
def test_a_small_probability_keeps_its_digits(kind, accumulated, path):
    method, time = kind(problem_of("rare failures", accumulated)), TIMES[kind][-1]
    level = method.levels(time, method.seconds(time, Tier.CHEAP), 60.0)[:2][-1]
    assert truth("rare failures", time, False)[2] < 2e-18
    assert_solves(method.solve([time], level, TOLERANCE)[0], "rare failures", time, accumulated)


@either_kind
@pytest.mark.parametrize("kind", [Squaring, Implicit])
def test_a_long_horizon_on_a_stiff_chain(kind, accumulated, path):
    times = [1e3, 1e12]
    for time, vector in zip(times, kind(problem_of("stiff", accumulated)).solve(times, 0, TOLERANCE), strict=True):
        assert_solves(vector, "stiff", time, accumulated)


def test_a_chain_that_only_looks_settled_is_not_passed(path):
    (vector,) = SteadyStateDetection(problem_of("stiff")).solve([1.0], 0, TOLERANCE)
    missed = np.abs(vector.values - truth("stiff", 1.0, False))
    assert 0.5 < missed.max() <= vector.lost < 2


def test_detection_resumes_from_its_last_stop():
    method = SteadyStateDetection(problem_of("cycle"))
    assert not method.applies(100.0)
    assert method.levels(1100.0, 0.0, 60.0) == range(3)
    method.solve([1100.0], 1, TOLERANCE)
    assert method.levels(1100.0, 0.0, 60.0) == range(1, 3)
    assert method.applies(600.0) and not method.applies(300.0)


@either_kind
@pytest.mark.parametrize("name", CHAINS)
def test_the_planned_attempts_meet_the_tolerance(name, accumulated):
    rates, initial, *_ = problem_of(name)
    transient = Transient(rates, initial, None, accumulated, set(EARLY))
    for time in [0.0, *EARLY]:
        vector = transient.solve(time, TOLERANCE)
        assert TOLERANCE.error_over_tolerance(vector) <= 1
        assert_solves(vector, name, time, accumulated)


@pytest.mark.parametrize("mean", [1e-9, 0.5, 30.0, 5000.0])
def test_a_poisson_window_leaves_out_less_than_its_floor(mean):
    window = poisson(mean, 1e-21)
    with mpmath.workdps(50):
        chances = [
            mpmath.exp(-mean) * mpmath.mpf(mean) ** k / mpmath.factorial(k) for k in range(window.first, window.end)
        ]
        assert 1 - sum(chances) < 1e-21
    assert window.weights == pytest.approx(list(map(float, chances)), rel=1e-13, abs=0)
