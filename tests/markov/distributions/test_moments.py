"""The standard deviation of a total, against closed forms and the exponential of a block matrix in mpmath."""

import math

import numpy as np
import pytest
from checks import assert_covers
from reference import mp, precise, solve
from reward_chains import earning

from srn.errors import LimitError
from srn.markov.distributions import moments, settled
from srn.markov.distributions.law import Accuracy

TOLERANCE = 1e-9
METHODS = [None, "uniformisation", "squaring", "implicit", "gth", "gauss-seidel", "aggregation"]
# With an earning loop of vanishing states, an impulse at the start, and a firing that changes nothing.
TANGLE = [(0, 1, 1, 3), (0, 2, 2, -1), (1, 1, 0.5, 2), (1, 2, 1, 0), (1, 3, 2, -4), (2, 1, 3, 1), (3, 3, 1, 0.5)]
TANGLE += [(3, 0, 1, 1), (3, 2, 2, 0)]


def deviation(chain, until=math.inf, method=None):
    return moments.deviation(chain, until, method, Accuracy(TOLERANCE))


def exact(chain, until=math.inf):
    """A vanishing state is taken to be 1e30 times as fast as its weights say. For ever, the last state is the end."""
    size, zero = chain.size, precise(np.zeros((chain.size, chain.size)))
    q, first, second = zero.copy(), precise(np.diag(chain.reward)), zero.copy()
    for i, j, rate, impulse in zip(
        chain.source, chain.target, precise(chain.rate), precise(chain.impulse), strict=True
    ):
        rate = rate * (10**30 if chain.vanishing[i] else 1)
        q[i, j] += rate
        q[i, i] -= rate
        first[i, j] += rate * impulse
        second[i, j] += rate * impulse**2
    if until == math.inf:
        within = np.eye(size - 1, dtype=int) + q[:-1, :-1]
        mean = np.append(solve(within, first.sum(axis=1)[:-1]), 0)
        return mp.sqrt(solve(within, (second.sum(axis=1) + 2 * first @ mean)[:-1])[0] - mean[0] ** 2)
    blocks = np.block([[q, first, second], [zero, q, 2 * first], [zero, zero, q]])
    with mp.workdps(90):
        row = mp.expm(mp.matrix(blocks.tolist()) * until)[0, :]
        return mp.sqrt(sum(row[2 * size :]) - sum(row[size : 2 * size]) ** 2)


def of_downtime(fail, repair, time):
    """The variance of the time that one component, which starts up, is down."""
    both = mp.mpf(fail) + repair
    p, x = fail / both, both * time
    mean = p * (x - 1 + mp.exp(-x))
    return (
        p**2 * (x**2 - 2 * x + 2 - 2 * mp.exp(-x)) + 2 * p * (1 - p) * (x - 2 + (2 + x) * mp.exp(-x)) - mean**2
    ) / both**2


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method, path):
    chain = earning([1, 0], [(0, 1, 0.5, 0), (1, 0, 2, 0)])
    assert_covers(deviation(chain, 30, method), mp.sqrt(of_downtime(0.5, 2, 30)), within=TOLERANCE)
    ending = earning([0, 1, -2, 0, 0], [*TANGLE, (2, 4, 0.1, 7)], vanishing=[0, 3])
    assert_covers(deviation(ending, method=method), exact(ending), within=TOLERANCE)


@pytest.mark.parametrize(("fail", "repair"), [(2e-4, 0.5), (1e-12, 60), (3, 4), (1e3, 1e-6)])
@pytest.mark.parametrize("time", [1e-6, 8760, 1e9])
def test_uptime_keeps_its_digits(fail, repair, time):
    chain = earning([1e6 + 1, 1e6], [(0, 1, fail, 0), (1, 0, repair, 0)])
    assert_covers(deviation(chain, time), mp.sqrt(of_downtime(fail, repair, time)), within=TOLERANCE)


@pytest.mark.parametrize("time", [0, 2, 1e9])
def test_impulses_of_both_signs_on_vanishing_states(time):
    chain = earning([0, 1, -2, 0], TANGLE, vanishing=[0, 3])
    truth = exact(chain, time or 1e-25)
    assert_covers(deviation(chain, time), truth, within=TOLERANCE)


@pytest.mark.parametrize("rare", [1e-3, 1e-9, 1e-15])
def test_a_billion_firings_that_may_end(rare):
    chain = earning([0, 5, 0], [(0, 1, 1, 1), (1, 0, 2, 0), (1, 2, rare, 100)])
    assert_covers(deviation(chain, 1e9), exact(chain, 1e9), within=TOLERANCE)
    assert_covers(deviation(chain), exact(chain), within=TOLERANCE)


def test_a_total_that_is_nearly_constant():
    stages = [(0, 1, 3, 1), (1, 2, 0.7, 1e9), (2, 3, 0.1, 1)]
    assert deviation(earning([0, 0, 0, 0], stages))[:2] == (0, 0)
    assert_covers(deviation(earning([0, 0, 1, 0], stages)), 1 / mp.mpf(0.1), within=TOLERANCE)
    assert deviation(earning([2, 2], [(0, 1, 1, 0)]), 5)[:2] == (0, 0)


def test_a_closed_class_that_earns():
    assert deviation(earning([1, 0, 1], [(0, 1, 1, 0), (0, 2, 1e-9, 0)]))[:2] == (math.inf, 0)
    assert deviation(earning([2, -1], [(0, 1, 1, 0), (1, 0, 1, 0)]))[:2] == (math.inf, 0)
    assert_covers(deviation(earning([1, 0, 0], [(0, 1, 4, 0), (1, 2, 1, 0), (2, 1, 1, 0)])), 0.25)
    with pytest.raises(LimitError, match="has no limit"):
        deviation(earning([1, -1], [(0, 1, 1, 0), (1, 0, 1, 0)]))


def components(count, fail, repair):
    """Independent ones, of which the k-th is k + 1 times as fast. The reward is the number that are up."""
    states = range(1 << count)
    arcs = [(i, i ^ 1 << k, (k + 1) * (repair if i >> k & 1 else fail), 0) for i in states for k in range(count)]
    return earning([count - i.bit_count() for i in states], arcs)


@pytest.mark.parametrize("time", [8760, 1e8])
def test_a_wide_chain_over_a_long_time(time):
    truth = mp.sqrt(sum(of_downtime(k * 2**-10, k * 0.5, time) for k in range(1, 12)))
    assert_covers(deviation(components(11, 2**-10, 0.5), time), truth, within=TOLERANCE)


def test_the_martingale_with_impulses(monkeypatch):
    monkeypatch.setattr(settled, "_QUICK_WORK", 0)
    monkeypatch.setattr(settled.gth, "cheap_work", lambda rates: 0.0)
    monkeypatch.setattr(moments, "_Until", None)
    chain = earning([0, 1, -2, 0], TANGLE, vanishing=[0, 3])
    assert_covers(deviation(chain, 500), exact(chain, 500), within=TOLERANCE)
