"""Clocks that run in many markings: the iteration on hazards, and long-tailed delays on long queues."""

import math

import mpmath
import pytest
from checks import assert_covers, assert_gives_up, load
from helpers import solve
from test_delays import assert_right, average, finite_queue, queue, written

from srn.markov.regenerative import hazards


def test_a_fixed_repair_beside_fourteen_units():
    found = load("stiff/det14").solve()["U"]
    assert_covers(found, 6.970553233463611e-10, within=1e-9)
    assert "hazards" in found.method


@pytest.mark.parametrize(
    "delay", [("deterministic", 24), ("uniform", 10, 40), ("weibull", 0.5, 12), ("lognormal", 2, 1.5)], ids=written
)
def test_stiff_units_that_are_all_mended_by_one_overhaul(delay):
    """Between overhauls the units are independent, and each starts up."""
    fail, mend = [1e-6, 1e-5, 1e-3, 1e-2, 1e-4, 1e-7], [0.02, 300, 0.5, 7, 0.003, 40]
    text = f"""
        param fail = {fail}  param mend = {mend}
        place down[i in 1..6]
        timed fails[i in 1..6]: none -> down[i]  rate fail[i]  inhibit down[i]
        timed mends[i in 1..6]: down[i] -> none  rate mend[i]
        timed overhaul: {" + ".join(f"all down[{i}]" for i in range(1, 7))} -> none  delay {written(delay)}
        measure both = prob(down[1] == 1 and down[5] == 1)
        measure overhauls = throughput(overhaul)
    """
    with mpmath.workdps(30):
        a, b = (mpmath.mpf(fail[i]) + mend[i] for i in (0, 4))

        def time_down(x):
            return x + mpmath.expm1(-a * x) / a + mpmath.expm1(-b * x) / b - mpmath.expm1(-(a + b) * x) / (a + b)

        mean = average(delay, lambda x: x)
        both = fail[0] / a * fail[4] / b * average(delay, time_down) / mean
    result = solve(text, method="hazards")
    assert_right(result["both"], float(both))
    assert_right(result["overhauls"], float(1 / mean))


@pytest.mark.parametrize("delay", [("uniform", 0, 3), ("weibull", 0.3, 1)], ids=written)
def test_hazards_on_a_finite_queue(delay, path):
    result = solve(queue(delay, 0.75, 4), method="hazards")
    for name, value in finite_queue(delay, 0.75, 4).items():
        assert_right(result[name], value)


def test_hazards_with_two_delays_that_are_cancelled_and_two_endings():
    """A round is a wait of at most 2, and then a repair of 1 to 3 that a shock at the rate 0.25 may end for good."""
    text = """
        place waiting = 1, mending, retired, lost
        timed fail:   waiting -> mending  rate 3
        timed retire: waiting -> retired  delay deterministic(2)
        timed mend:   mending -> waiting  delay uniform(1, 3)
        timed shock:  mending -> lost     rate 0.25
        reward repairs { on mend: 1 }
    """
    fails, mended = -math.expm1(-6), 2 * (math.exp(-0.25) - math.exp(-0.75))
    rounds = 1 / (1 - fails * mended)
    result = solve(text, measures=["reach(retired == 1)", "total(repairs)", "mtta()"], method="hazards")
    retired, repairs, life = result.values()
    assert_right(retired, rounds * math.exp(-6))
    assert_right(repairs, rounds - 1)
    assert_right(life, rounds * fails * (1 / 3 + 4 * (1 - mended)))


def test_a_tiny_hazard_keeps_its_digits():
    text = """
        place waiting = 1, answered, failed, flag
        timed answer: waiting -> answered  rate 1
        timed again: answered -> waiting  rate 0.5
        timed expire: waiting -> failed  delay deterministic(100)
        timed flip: none -> flag  rate 60  inhibit flag
        timed flop: flag -> none  rate 60
        measure life = time_to(failed == 1)
    """
    assert_right(solve(text, method="hazards")["life"], 3 * math.expm1(100))


def test_an_iteration_that_has_not_settled_claims_nothing(monkeypatch):
    monkeypatch.setattr(hazards, "_MOST_ROUNDS", 2)
    delay = ("uniform", 0, 3)
    result = solve(queue(delay, 0.75, 4), method="hazards", strict=False)
    assert_gives_up(result, "full", finite_queue(delay, 0.75, 4)["full"])


@pytest.mark.parametrize("delay", [("lognormal", -0.125, 0.5), ("weibull", 0.7, 0.5)], ids=written)
def test_a_long_queue_with_a_long_tail_has_the_mean_of_pollaczek_and_khinchine(delay):
    busy, square = (float(average(delay, lambda x, k=k: (x / 2) ** k)) for k in (1, 2))
    result = solve(queue(delay, 0.5, 600), measures=["mean(jobs)", "prob(jobs == 0)"])
    for found, value in zip(result.values(), (busy + square / (2 - 2 * busy), 1 - busy), strict=True):
        assert_covers(found, value, known_to=1e-14, within=1e-9)
