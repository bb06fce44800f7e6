"""Wide chains that are stiff or have several wells, against product forms and Boltzmann weights."""

import numpy as np
import pytest
from checks import assert_gives_up, assert_right, load
from reference import mp

import srn
from srn.markov.steady import gth
from srn.runtime.native.kernel import policy

# A birth-death process beside three queues, which make the chain wide and change nothing else.
LINE = srn.parse("""
param u  param d  param room = 3
place x, q[i in 1..3]
timed up:   none -> x  rate u[x + 1]  when x < len(u)
timed down: x -> none  rate d[x]
timed arrive[i in 1..3]: none -> q[i]  rate 0.5 * i  when q[i] < room
timed serve[i in 1..3]:  q[i] -> none  rate 1
""")
# Each spin leans towards all the others, so that the number that are up is a birth-death process. No place shows it.
SPINS = srn.parse("""
param u  param d
place up[i in 1..len(u)]
let x = sum(up[i] for i in 1..len(u))
timed rise[i in 1..len(u)]: none -> up[i]  rate u[x + 1]  inhibit up[i]
timed sink[i in 1..len(u)]: up[i] -> none  rate d[x]
""")


@pytest.fixture(autouse=True)
def no_elimination(monkeypatch):
    """The chains are small enough for a quick test, and are treated as large ones would be."""
    monkeypatch.setattr(policy, "forced", "compiled")
    monkeypatch.setattr(gth, "cheap_work", lambda rates: 0.0)


def landscape(*slopes):
    """Rates up and down a line. Each slope is a number of steps, and the powers of 10 that the chance gains on it."""
    gains = np.concatenate([np.full(steps, gain / steps) for steps, gain in slopes])
    return {"u": (10 ** np.minimum(gains, 0)).tolist(), "d": (10 ** np.minimum(-gains, 0)).tolist()}


def truths(up, down):
    weights = np.cumprod([mp.one, *(mp.mpf(a) / b for a, b in zip(up, down, strict=True))])
    chances = weights / weights.sum()
    return {
        "prob(x == 0)": chances[0],
        f"prob(x == {len(up) // 2})": chances[len(up) // 2],
        f"prob(x == {len(up)})": chances[-1],
        f"time_to(x == {len(up)})": (np.cumsum(chances)[:-1] / (chances[:-1] * up)).sum(),
    }


@pytest.mark.parametrize(
    "slopes",
    [
        [(10, -6), (10, 6)],
        [(20, -100), (10, 100)],
        [(10, -40), (15, 70)],
        [(15, -70), (10, 40)],
        [(6, -20), (6, 18), (6, -30), (6, 33)],
    ],
    ids=["shallow", "deep", "far one heavy", "far one light", "three"],
)
def test_wells_on_a_line(slopes):
    rates = landscape(*slopes)
    assert_right(LINE.set(rates), truths(rates["u"], rates["d"]))


@pytest.mark.parametrize(("barrier", "tilt"), [(8, 0), (30, 1), (100, -20)])
def test_wells_that_no_place_tells_apart(barrier, tilt):
    rates = landscape((5, -barrier), (6, barrier + tilt))
    up = [mp.mpf(rate) * (11 - k) for k, rate in enumerate(rates["u"])]
    down = [mp.mpf(rate) * (k + 1) for k, rate in enumerate(rates["d"])]
    assert_right(SPINS.set(rates), truths(up, down))


def test_a_tail_beyond_the_doubles_does_no_harm():
    rates = landscape((5, -20), (5, 20), (20, -400))
    (found,) = assert_right(LINE.set(rates), {"prob(x == 0)": truths(rates["u"], rates["d"])["prob(x == 0)"]})
    assert found.method == "aggregation"


@pytest.mark.parametrize("far", [330, 400, 450])
def test_a_well_beyond_the_doubles_is_not_overlooked(far):
    rates = landscape((10, -400), (10, far))
    result = LINE.set(rates).solve("m = prob(x == 20)", method="aggregation", strict=False)
    assert_gives_up(result, "m", truths(rates["u"], rates["d"])["prob(x == 20)"])


def test_calls_on_four_time_scales():
    """The values are from the recursion of Kaufman and Roberts."""
    (found,) = assert_right(load("stiff/kr4s"), {"B1": 0.0015190233660035862}, known_to=1e-13)
    assert found.method == "aggregation"


@pytest.mark.parametrize("far", [(30, 30), (15, 16)], ids=["equal", "light but seldom left"])
def test_the_variance_rate_sees_every_well(far):
    rates = landscape((30, -30), far)
    weights = np.cumprod([mp.one, *(mp.mpf(a) / b for a, b in zip(rates["u"], rates["d"], strict=True))])
    chances, positions = weights / weights.sum(), np.arange(len(weights))
    excess = np.cumsum((chances * (positions - chances @ positions))[::-1])[-2::-1]
    truth = 2 * (excess**2 / (chances[:-1] * rates["u"])).sum()
    assert_right(LINE.set(rates), {"variance_rate(x)": truth})
