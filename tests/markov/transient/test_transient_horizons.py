"""Long horizons on chains that oscillate or are wide, held against Fourier sums and products of independent parts."""

import math

import mpmath as mp
import numpy as np
import pytest
from checks import assert_covers, assert_right, load

import srn
from srn.markov.rates import RateMatrix
from srn.markov.transient import resolvent
from srn.markov.transient.detection import SteadyStateDetection
from srn.markov.transient.head_start import HeadStart
from srn.markov.transient.implicit import Implicit, IteratedImplicit
from srn.markov.transient.method import Problem
from srn.markov.transient.spectrum import is_reversible
from srn.markov.transient.squaring import Squaring
from srn.markov.vectors import Tolerance

TOLERANCE = Tolerance((), 1e-9)


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(40):
        yield


def clock(stages, rate, name="tick", guard=""):
    return f"""place {name}
        timed step_{name}: none -> {name} rate {rate} when {name} < {stages - 1} {guard}
        timed wrap_{name}: all {name} -> none rate {rate} when {name} == {stages - 1} {guard}
    """


def early(stages, rate, below, mode):
    """The chance that a clock shows less than `below`, if `mode` gives the size of the mode with each eigenvalue."""
    roots = (mp.expjpi(mp.mpf(2 * k) / stages) for k in range(1, stages))
    waves = sum(mode(rate * (root - 1)) * (1 - root**-below) / (1 - 1 / root) for root in roots)
    return (below * mode(0) + waves).real / stages


def at(time):
    return lambda value: mp.exp(value * time)


def until(time):
    return lambda value: mp.expm1(value * time) / value if value else mp.mpf(time)


def units(failures, repairs):
    members = f"[i in 1..{len(failures)}]"
    return f"""param lam = {failures}  param mu = {repairs}  place down{members}
        timed fail{members}: none -> down[i] rate lam[i] when down[i] == 0
        timed mend{members}: down[i] -> none rate mu[i]
        let out = sum(down[i] for i in 1..{len(failures)})
    """


def at_least(count, failures, repairs, time):
    chances = [mp.mpf(1)]
    for failure, repair in zip(failures, repairs, strict=True):
        both = mp.mpf(failure) + repair
        down = -mp.expm1(-both * time) * failure / both
        chances = [same * (1 - down) + fewer * down for same, fewer in zip([*chances, 0], [0, *chances], strict=True)]
    return sum(chances[count:])


def ring(stages, accumulated=False):
    states = np.arange(stages)
    rates = RateMatrix.from_arcs(stages, states, (states + 1) % stages, np.ones(stages))
    return Problem(rates, np.eye(1, stages)[0], accumulated)


def test_a_calendar_is_not_smoothed_away():
    spare = [0.001] * 2, [0.5] * 2, 87700
    both = at_least(2, *spare)
    truth = both + (at_least(1, *spare) - both) * early(6720, 40, 320, at(87700))
    assert_covers(load("stiff/calendar").solve()["outage"], truth, within=1e-9)


@pytest.mark.parametrize("accumulated", [False, True], ids=["at", "until"])
@pytest.mark.parametrize("kind", [Implicit, IteratedImplicit, Squaring])
def test_a_cycle_at_whole_and_broken_numbers_of_periods(kind, accumulated, path):
    times = [40.0 * 8, 40.0 * 12.3]
    for time, vector in zip(times, kind(ring(40, accumulated)).solve(times, 0, TOLERANCE), strict=True):
        value, error = vector.weigh(np.arange(40) < 10)
        assert abs(value - early(40, 1, 10, (until if accumulated else at)(time))) <= error < 1e-9 * value


def test_a_cycle_is_not_taken_for_settled_after_whole_periods():
    (vector,) = SteadyStateDetection(ring(251)).solve([251.0 * 30], 2, TOLERANCE)
    value, error = vector.weigh(np.arange(251) < 60)
    assert 1e-3 < abs(value - early(251, 1, 60, at(251 * 30))) <= error


@pytest.mark.parametrize("method", ["auto", "implicit"])
def test_a_cycle_that_is_entered_only_after_a_rare_failure(method):
    net = "place new = 1, failed, safe  timed fail: new -> failed rate 1e-30  timed pass: new -> safe rate 1 "
    rare = mp.mpf(1e-30)
    truth = early(600, 40, 100, lambda value: rare * mp.exp(value * 2000) / (value + 1 + rare))
    net += clock(600, 40, guard="and failed == 1")
    assert_right(net, {"prob(failed == 1 and tick < 100, at=2000)": truth}, method=method)


def test_a_fast_cycle_beside_a_slow_one():
    truth = early(200, 100, 50, at(200)) * early(5, 0.02, 2, at(200))
    net = clock(200, 100) + clock(5, 0.02, "season")
    assert_right(net, {"prob(tick < 50 and season < 2, at=200)": truth}, method="implicit")


def test_a_fast_cycle_beside_slow_decay():
    parts = [1e-6, 1e-5, 1e-4], [1e-4, 1e-3, 1e-2]
    truth = early(300, 40, 100, at(1000)) * at_least(2, *parts, 1000)
    assert_right(clock(300, 40) + units(*parts), {"prob(tick < 100 and out >= 2, at=1000)": truth}, method="implicit")


def test_a_clock_in_its_first_laps_beside_a_fast_unit():
    truth = early(200, 1, 100, at(300)) * at_least(1, [1e3], [1e5], 300)
    assert_right(
        clock(200, 1) + units([1e3], [1e5]), {"prob(tick < 100 and out == 1, at=300)": truth}, method="implicit"
    )


def test_years_on_many_repairable_units():
    parts = np.geomspace(1e-6, 1e-3, 13).tolist(), np.roll(np.geomspace(0.01, 12, 13), 5).tolist()
    truths = {f"prob(out >= {k}, at={t})": at_least(k, *parts, t) for k in (4, 13) for t in (8760, 20000, 87600)}
    truths["total(down[1], until=87600)"] = mp.quad(
        lambda t: at_least(1, parts[0][:1], parts[1][:1], t), [0, 99, 87600]
    )
    assert {found.method for found in assert_right(units(*parts), truths)} == {"implicit"}


def fast_queues_beside_slow_units():
    """Three queues and two units, all independent. The units are the last two binary digits of a state."""
    parts = [(900.0, 1000.0, 9), (2e3, 3e3, 8), (5e3, 4e3, 7), (1e-4, 2e-3, 2), (1e-7, 1e-3, 2)]
    whole = np.zeros((1, 1))
    for up, down, size in parts:
        own = np.diag([up] * (size - 1), 1) + np.diag([down] * (size - 1), -1)
        whole = np.kron(whole, np.eye(size)) + np.kron(np.eye(len(whole)), own)
    source, target = np.nonzero(whole)
    rates = RateMatrix.from_arcs(len(whole), source, target, whole[source, target])
    return Problem(rates, np.eye(1, len(whole))[0])


@pytest.mark.parametrize(
    ("at_once", "if_busy"), [(0, 0), (0, 1e9), (1e9, 0)], ids=["groups", "groups, then elimination", "elimination"]
)
def test_fast_queues_beside_slow_units(at_once, if_busy, monkeypatch):
    monkeypatch.setattr(resolvent, "_WORK_AN_ARC", at_once)
    monkeypatch.setattr(resolvent, "_WORK_AN_ARC_IF_BUSY", if_busy)
    (vector,) = IteratedImplicit(fast_queues_beside_slow_units()).solve([1000.0], 0, TOLERANCE)
    value, error = vector.weigh(np.arange(9 * 8 * 7 * 4) % 4 == 3)
    assert abs(value - at_least(2, [1e-4, 1e-7], [2e-3, 1e-3], 1000)) <= error < 1e-9 * value


def test_a_probability_near_the_end_of_the_doubles():
    net = "place jobs  timed come: none -> jobs rate 1 when jobs < 4000  timed go: jobs -> none rate 2"
    assert_right(net, {"prob(jobs >= 830, at=1e7)": 2.0**-830}, method="implicit")


def test_a_probability_that_has_fallen_far():
    model = srn.parse("place up = 1  timed fail: up -> none rate 1")
    assert_right(model, {"prob(up == 1, at=100)": math.exp(-100)}, method="implicit")


@pytest.mark.parametrize(
    ("back", "expected"), [([2.0, 3.0, 1 / 6], True), ([2.0, 3.0, 0.2], False), ([2, 3, 0], False)]
)
def test_a_cycle_is_reversible_if_its_rates_have_the_same_product_both_ways(back, expected):
    source, target = np.array([0, 1, 2, 1, 2, 0, 2]), np.array([1, 2, 0, 0, 1, 2, 3])
    assert is_reversible(RateMatrix.from_arcs(4, source, target, np.array([1.0, 1.0, 1.0, *back, 5.0]))) is expected


def test_a_head_start_by_uniformisation(monkeypatch):
    """Each of 400 lamps is lit by itself, so the count is binomial. One slow unit keeps the chain from settling."""
    net = """place off = 400, on, worn
        timed light: off -> on rate 3 servers inf   timed dim: on -> off rate 1 servers inf
        timed wear: none -> worn rate 1e-5 inhibit worn"""
    worn = -math.expm1(-1)
    truths = {
        "prob(on == 400 and worn == 1, at=1e5)": 0.75**400 * worn,
        "total(on, until=1e5)": 300 * (1e5 - 0.25),
    }
    said, made = [], HeadStart.__init__
    monkeypatch.setattr(HeadStart, "__init__", lambda self, problem: [made(self, problem), self.take()][0])
    assert_right(net, truths, known_to=1e-13, method="implicit", progress=said.append)
    assert "Stepping through time: 100%" in said  # as uniformisation says, which has taken the first steps
