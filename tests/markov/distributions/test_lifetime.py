"""The distribution of a total over all time, against closed forms."""

import math

import numpy as np
import pytest
from checks import assert_covers
from reference import mp
from reward_chains import earning

from srn.errors import LimitError
from srn.markov.distributions import countdown, final_total, firing_sums, free_moves, lifetime
from srn.markov.distributions.law import Accuracy
from srn.markov.distributions.quantile import quantile

ACCURACY = Accuracy(1e-9)
METHODS = [None, "uniformisation", "squaring", "implicit"]


def assert_tails(law, x, above, atom=0, within=1e-9):
    """P(X > x) and P(X = x) give all four chances."""
    truths = {
        (True, False): above,
        (True, True): above + atom,
        (False, True): 1 - above,
        (False, False): 1 - above - atom,
    }
    for (side, inclusive), truth in truths.items():
        assert_covers(law.chance(x, side, inclusive, ACCURACY), truth if abs(truth) > 1e-150 else 0, within=within)


def percentile(law, share):
    return quantile(law, share, 1 - share, ACCURACY)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_downtime_before_the_end_has_an_atom_at_zero(method, sign, path):
    """Half of the lives see no outage, and the others a geometric number, whose sum is exponential."""
    law = lifetime.law(earning([0, 3 * sign, 0], [(0, 1, 1, 0), (1, 0, 6, 0), (0, 2, 1, 0)]), method)
    for x in (0.5, 30):
        assert_covers(law.chance(sign * x, sign > 0, False, ACCURACY), mp.exp(-x) / 2)
    assert_covers(law.chance(0, sign < 0, True, ACCURACY), 0.5)
    assert_covers(percentile(law, 0.5 + sign * 0.25), sign * mp.log(2))
    assert percentile(law, 0.5 - sign * 0.25)[:2] == (0, 0)


def test_a_closed_class_that_earns_makes_it_infinite():
    for impulse in (0, 1):
        for rate in (0, 1):
            law = lifetime.law(earning([rate, 0, 0], [(0, 1, 3, impulse), (0, 2, 1, 0), (2, 2, 1, 1)]), None)
            assert_tails(law, math.inf, 0, 0.25)
            assert_tails(law, 2, 0.25 + 0.75 * rate * mp.exp(-4 * (2 - impulse)))
            assert percentile(law, 0.8).value == math.inf
    assert_tails(lifetime.law(earning([1, 2], [(0, 1, 1, 0)]), None), 1e9, 1)
    assert_tails(lifetime.law(earning([0, 0], [(0, 1, 1, 0)]), None), 0, 0, 1)


@pytest.mark.parametrize("rare", [0.25, 1e-3, 1e-7, 1e-12])
def test_a_geometric_number_of_firings(rare, path):
    """The firing is immediate, and earns 0.1."""
    law = lifetime.law(earning([0, 0, 0], [(0, 1, 1, 0), (1, 0, 5, 0.1), (0, 2, rare, 0)], vanishing=[1]), None)
    stays = 1 / (1 + mp.mpf(rare))
    for count in (0, 3, round(1 / rare), round(25 / rare)):
        assert_tails(law, count * 0.1, stays ** (count + 1), stays**count * (1 - stays))
    assert_covers(percentile(law, 0.9), mp.floor(mp.log(1 - mp.mpf(0.9)) / mp.log(stays)) / 10)


@pytest.mark.parametrize(("small", "large"), [(120, 500), (1, math.pi), (78.9, 1234.56)])
def test_two_costs_on_firings_that_change_nothing(small, large):
    law = lifetime.law(earning([0, 0], [(0, 0, 2, small), (0, 0, 1, large), (0, 1, 1, 0)]), None)
    sums = [
        (a * small + b * large, mp.mpf(math.comb(a + b, a)) / 2**a / 4 ** (b + 1)) for a in range(80) for b in range(6)
    ]
    x = 2 * small + 3 * large
    assert_tails(law, x, 1 - sum(p for s, p in sums if s <= x), sum(p for s, p in sums if s == x))
    values, chances = zip(*sorted(sums), strict=True)
    assert_covers(percentile(law, 0.7), values[np.searchsorted(np.cumsum(chances), 0.7)])


def test_millions_of_firings_with_two_costs():
    """Each cycle earns 120 and then 500, and may end between the two."""
    law = lifetime.law(earning([0, 0, 0], [(0, 1, 1, 120), (1, 0, 1, 500), (1, 2, 1e-7, 0)]), None)
    stays = 1 / (1 + mp.mpf(1e-7))
    assert_tails(law, 620 * 10**7 + 120, stays ** (10**7 + 1), stays ** (10**7) * (1 - stays))
    assert_covers(percentile(law, 0.5), 120 + 620 * mp.floor(mp.log(0.5) / mp.log(stays)))


@pytest.mark.parametrize("eliminates", [True, False])
def test_a_geometric_tail_where_the_chain_is_too_large_to_square(eliminates, monkeypatch, path):
    """Each round earns 1 or 2. The chance to exceed n is then a sum of two powers, of which one soon dies out."""
    monkeypatch.setattr(countdown, "MOST_SQUARED", 0)
    monkeypatch.setattr(firing_sums, "_TAIL_WORK", 0)
    if not eliminates:
        monkeypatch.setattr(free_moves.gth, "cheap_work", lambda rates: 0.0)
    law = lifetime.law(
        earning([0] * 4, [(0, 1, 1, 1), (0, 2, 1, 2), (1, 2, 7, 0), (2, 0, 5, 0), (0, 3, 1e-8, 0)]), None
    )
    p = 1 / (2 + mp.mpf(1e-8))
    large, small = ((p + side * mp.sqrt(p * p + 4 * p)) / 2 for side in (1, -1))

    def above(n):
        return ((2 * p - small) * large ** (n + 1) + (large - 2 * p) * small ** (n + 1)) / (large - small)

    for count in (3, 1000, 10**8, 5 * 10**9):
        assert_tails(law, count, above(count), above(count - 1) - above(count))
    median = percentile(law, 0.5)
    assert median.error == 0 and above(median.value) <= 0.5 < above(median.value - 1)


def test_a_bounded_number_of_firings():
    law = lifetime.law(earning([0] * 4, [(0, 1, 1, 0.1), (1, 2, 1, 0.2), (1, 3, 3, 0), (2, 3, 1, 0)]), None)
    assert_tails(law, 0.3, 0, 0.25)
    assert [percentile(law, share)[:2] for share in (0.1, 0.8, 1)] == [(0.1, 0), (0.3, 0), (0.3, 0)]


def with_costs(x, ends, hourly, cost):
    """P(X ≤ x) for a geometric number of outages, each of which costs `cost` and an exponential amount."""
    stays, total = 1 / (1 + mp.mpf(ends)), mp.zero
    with mp.workdps(50):
        for n in range(int(x / cost) + 1):
            total += stays**n * (mp.gammainc(n, 0, mp.mpf(x - n * cost) / hourly, regularized=True) if n else 1)
    return total * (1 - stays)


@pytest.mark.parametrize(("ends", "hourly"), [(0.5, 20), (0.5, 900), (0.02, 20)])
def test_rates_and_firings_together(ends, hourly, path):
    law = lifetime.law(earning([0, hourly, 0], [(0, 1, 1, 100), (1, 0, 1, 0), (0, 2, ends, 0)]), None)
    assert_tails(law, 0, 1 / (1 + mp.mpf(ends)), ends / (1 + mp.mpf(ends)))
    for x in (100, 130, 777, 9000):
        assert_tails(law, x, 1 - with_costs(x, ends, hourly, 100))
    found = percentile(law, 0.75)
    assert found.error < 1e-9 * found.value
    low, high = (with_costs(found.value + side * found.error, ends, hourly, 100) for side in (-1, 1))
    assert low <= 0.75 <= high


def test_rates_and_millions_of_firings():
    """With s the root of 1 = p E[exp(s Y)] for one outage Y, the far tail is c exp(-s x) (Cramér and Lundberg)."""
    law = lifetime.law(earning([0, 20, 0], [(0, 1, 1, 100), (1, 0, 1, 0), (0, 2, 1e-7, 0)]), None)
    stays = 1 / (1 + mp.mpf(1e-7))
    s = mp.findroot(lambda s: stays * mp.exp(100 * s) / (1 - 20 * s) - 1, 1e-9)
    for x in (1e9 + 17, 3e10):
        assert_tails(law, x, (1 - stays) / (s * (100 + 20 / (1 - 20 * s))) * mp.exp(-s * x))


@pytest.mark.parametrize("ends", [1, 1e-3, 1e-12])
@pytest.mark.parametrize("gain", [1, 2])
def test_gains_and_losses(ends, gain, path):
    """The transform has a pole on each side, so each tail is exponential."""
    law = lifetime.law(earning([gain, -1, 0], [(0, 1, 1, 0), (1, 0, 1, 0), (1, 2, ends, 0)]), None)
    e = mp.mpf(ends)
    middle = 1 - gain * (1 + e)  # E[exp(s X)] = e / ((1 - gain s)(1 + e + s) - 1)
    up, down = ((mp.sqrt(middle**2 + 4 * gain * e) + side * middle) / (2 * gain) for side in (1, -1))
    for reach in (0, 0.5, 25):
        assert_tails(law, high := float(reach / up), down / (up + down) * mp.exp(-up * high), within=1e-6)
        assert_tails(law, low := float(-reach / down), 1 - up / (up + down) * mp.exp(down * low), within=1e-6)
    assert_covers(percentile(law, 0.9), mp.log(down / (up + down) / (1 - mp.mpf(0.9))) / up)


def test_gains_and_losses_in_several_stages():
    """Two gains less two losses, all exponential, or with a chance of a half nothing."""
    arcs = [(0, 1, 1, 0), (0, 5, 1, 0), *((k, k + 1, 1, 0) for k in range(1, 5))]
    law = lifetime.law(earning([0, 1, -1, 1, -1, 0], arcs, vanishing=[0]), None)
    assert_tails(law, 0, 0.25, 0.5)
    assert_tails(law, 3, 5 * mp.exp(-3) / 8)
    assert_tails(law, -3, 1 - 5 * mp.exp(-3) / 8)


@pytest.mark.parametrize(
    ("reward", "arcs"),
    [
        ([1, 0], [(0, 0, 1, -1), (0, 1, 1, 0)]),
        ([-1, 0, 1], [(0, 1, 1, 0), (0, 2, 1, 0)]),
        ([0, 0], [(0, 0, 1, 1), (0, 0, 1, math.pi), (0, 1, 1e-9, 0)]),
        ([1] * 500 + [0], [(k, k + 1, 1, 1) for k in range(500)]),
    ],
)
def test_what_is_out_of_reach_is_refused(reward, arcs):
    law = lifetime.law(earning(reward, arcs), None)
    with pytest.raises(LimitError, match="srn simulate"):
        law.chance(1e8, True, False, ACCURACY)
    deviation = law.deviation(ACCURACY)  # which the refusal offers instead
    assert deviation.error <= 1e-9 * deviation.value


def test_too_many_linked_states_that_earn_nothing_are_refused(monkeypatch):
    monkeypatch.setattr(final_total, "_MOST_CENSORING", 1)
    with pytest.raises(LimitError, match=r"2 markings that earn nothing.*srn simulate"):
        lifetime.law(earning([0, 0, 1, 0], [(0, 1, 1, 0), (1, 0, 1, 0), (1, 2, 1, 0), (2, 3, 1, 0)]), None).typical()
