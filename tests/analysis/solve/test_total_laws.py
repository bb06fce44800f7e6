"""Chances and quantiles of totals up to a finite time, against closed forms."""

import math

import pytest
from checks import assert_covers, assert_right
from reference import mp

import srn
from srn.markov.distributions import accumulated

YEAR = 8760


def unit(fail, mend):
    return f"""place up = 1, down  timed fail: up -> down rate {fail}  timed repair: down -> up rate {mend}
        reward failures {{ on fail: 1 }}  reward profit {{ rate 50 * up  on repair: -300 }}"""


def poisson(mean, count):
    return mp.exp(-mean) * mp.mpf(mean) ** count / mp.factorial(count)


def at_least(mean, count):
    return mp.gammainc(count, 0, mean, regularized=True) if count else mp.mpf(1)


def down_over(fail, mend, time, x, terms=150):
    """Takács (1957): more failures come in an uptime of `time - x` than repairs in a downtime of x."""
    x = mp.mpf(x)
    return mp.fsum(poisson(mend * x, k) * at_least(fail * (time - x), k + 1) for k in range(terms))


def down_up_to(fail, mend, time, x, terms=150):
    x = mp.mpf(x)
    return mp.fsum(poisson(fail * (time - x), k) * at_least(mend * x, k) for k in range(terms))


def assert_quantile(net, quantity, share, below):
    found = srn.parse(net).solve([f"m = quantile({quantity}, {share})"])["m"]
    assert 0 < found.error <= 1e-9 * abs(found.value)
    assert below(mp.mpf(found.value) - found.error) < share < below(mp.mpf(found.value) + found.error)


def test_the_downtime_of_a_short_mission(path):
    truths = {f"prob(total(down, until=3) > {x})": down_over(1, 2, 3, x, 40) for x in (0.5, 2.999)}
    truths |= {
        "prob(total(down, until=3) <= 0)": mp.exp(-3),
        "prob(total(up, until=3) < 3)": 1 - mp.exp(-3),
        "prob(total(7 - 9 * down, until=3) >= 12)": down_up_to(1, 2, 3, 1, 40),
        "prob(total(down, until=3) >= 3)": 0,
        "prob(total(down, until=0) <= 0)": 1,
        "quantile(total(down, until=3), 0.04)": 0,
        "quantile(total(down, until=3), 1)": 3,
    }
    assert_right(unit(1, 2), truths)


def test_a_year_of_hours_with_repairs_in_minutes():
    fail, net = mp.mpf(1 / 5000), unit("1 / 5000", 60)
    truths = {
        "prob(total(down, until=8760) > 0.1)": down_over(fail, 60, YEAR, 0.1),
        "prob(total(down, until=8760) > 0.6)": down_over(fail, 60, YEAR, 0.6),
        "prob(total(up, until=8760) < 8758)": down_over(fail, 60, YEAR, 2),
        "prob(total(down, until=87600) < 0.001)": down_up_to(fail, 60, 10 * YEAR, 0.001),
        "prob(total(down, until=8760) > 1000)": 0,
    }
    assert_right(net, truths)
    assert_quantile(net, "total(up, until=8760)", 1e-9, lambda x: down_over(fail, 60, YEAR, YEAR - x))


def test_a_long_outage_that_almost_never_comes():
    """No tilt brings this tail near the bulk, so it needs a method in which nothing cancels."""
    net = f"{unit('1 / 5000', 60)}  place lost  timed lose: up -> lost rate 1e-13"
    truth = -mp.expm1(-mp.mpf(1e-13) * (YEAR - 8))  # uptime is all that counts before, and the rest is downtime
    assert_right(net, {"prob(total(1 - up, until=8760) > 8)": truth})


def test_three_levels_as_the_sum_of_two_independent_units(path):
    net = "place up = 2, down  timed fail: up -> down rate 0.5 servers inf"

    def short_of(x):  # each life is exponential, and is cut off at 2
        one = lambda y: 1 if y >= 2 else max(0, -mp.expm1(-y / 2))  # noqa: E731
        pieces = sorted({0, min(x, 2), max(x - 2, 0)})
        return mp.quad(lambda y: mp.exp(-y / 2) / 2 * one(x - y), pieces) + mp.exp(-1) * one(x - 2)

    truths = {f"prob(total(up, until=2) <= {x})": short_of(mp.mpf(x)) for x in (1e-5, 1, 2, 3.5)}
    assert_right(net, truths | {"prob(total(up, until=2) >= 4)": mp.exp(-2)})


def test_a_total_that_ends_early():
    truths = {
        "prob(total(up, until=8760, before=down == 1) > 4000)": mp.exp(-4000 * mp.mpf(1 / 5000)),
        "prob(total(failures, until=8760, before=down == 1) >= 1)": -mp.expm1(-YEAR * mp.mpf(1 / 5000)),
        "prob(total(failures, until=8760, before=down == 1) > 1)": 0,
        "prob(total(failures, until=8760, before=up == 1) > 0)": 0,
        "quantile(total(failures, until=8760, before=down == 1), 1)": 1,
        "quantile(total(up, until=8760, before=down == 1), 0.9)": YEAR,
        "quantile(total(up, until=8760, before=down == 1), 0.5)": mp.log(2) / mp.mpf(1 / 5000),
    }
    assert_right(unit("1 / 5000", 60), truths)


@pytest.mark.parametrize("method", [None, "uniformisation", "squaring", "implicit"])
def test_counts_of_firings_that_change_nothing(method):
    net = "place on_air = 1  timed call: on_air -> on_air rate 2  reward fees { on call: 0.1 }"
    truths = {
        "prob(total(fees, until=1) > 0.3)": at_least(2, 4),
        "prob(total(fees, until=1) >= 0.3)": at_least(2, 3),
        "prob(total(fees, until=1) > 1.5)": at_least(2, 16),
        "prob(total(fees, until=1) <= 0)": mp.exp(-2),
        "quantile(total(fees, until=1), 0.9)": 0.4,
        "quantile(total(fees, until=1), 1)": math.inf,
    }
    assert_right(net, truths, **({"method": method} if method else {}))


def test_very_many_firings():
    net = "place p = 1  timed call: p -> p rate 2  reward calls { on call: 1 }"
    truths = {
        "prob(total(calls, until=50000) <= 98000)": mp.gammainc(98001, 10**5, mp.inf, regularized=True),
        "quantile(total(calls, until=50000), 0.5)": 10**5,
    }
    assert_right(net, truths)


def test_gains_and_losses_with_no_common_measure():
    net = """place p = 1  timed win: p -> p rate 2  timed lose: p -> p rate 1
        reward r { on win: 1  on lose: -sqrt(2) }"""
    truth = mp.fsum(poisson(1, k) * at_least(2, int(mp.floor(1 + k * mp.sqrt(2))) + 1) for k in range(40))
    assert_right(net, {"prob(total(r, until=1) > 1)": truth})


def test_immediate_firings_at_the_start_and_in_a_loop(path):
    net = """place trying = 1, done, gone
        immediate retry: trying -> trying weight 1  immediate pass: trying -> done weight 3
        timed leave: done -> gone rate 1
        reward tries { on retry: 1  on pass: 1 }  reward both { rate done  on retry: 1 }"""
    truths = {
        "prob(total(tries, until=0) > 3)": 4**-3,
        "prob(total(tries, until=5) > 15)": 4**-15,
        "quantile(total(tries, until=5), 0.5)": 1,
        "prob(total(both, until=1) <= 1.5)": 3 / 4 - mp.expm1(-0.5) * 3 / 16,
    }
    assert_right(net, truths)


def test_only_the_last_stage_of_a_delay_earns():
    net = "place p = 1  timed tick: p -> p delay erlang(3, 6)  reward ticks { on tick: 1 }"
    assert_right(net, {"prob(total(ticks, until=1) >= 4)": at_least(6, 12)})


def short_of_profit(fail, mend, time, x, repairs):
    """By the number n of repairs, the density of the downtime d if the unit is up at the end, and if it is down."""

    def density(d, n):
        failures, ends = fail * (time - d), mend * d
        ends_up = poisson(failures, n) * mend * poisson(ends, n - 1) if n else 0
        return ends_up + fail * poisson(failures, n) * poisson(ends, n)

    total = mp.exp(-fail * time) if 50 * time <= x else 0
    for n in range(repairs):
        least = max(0, time - (mp.mpf(x) + 300 * n) / 50)
        cuts = [cut for cut in (least, least + mp.mpf(4) / mend, least + mp.mpf(100) / mend) if cut < time]
        total += mp.quad(lambda d: density(d, n), [*cuts, time]) if cuts else 0  # noqa: B023
    return total


@pytest.mark.parametrize(
    ("fail", "mend", "time", "x", "repairs"),
    [(0.02, 0.25, 48, 1500, 14), (2**-12, 60, YEAR, 437099, 22), (2**-7, 0.25, 720, 30000, 33)],
)
def test_rates_and_firings_together(fail, mend, time, x, repairs):
    with mp.workdps(18):
        truth = short_of_profit(fail, mend, time, x, repairs)
    assert_right(unit(fail, mend), {f"prob(total(profit, until={time}) <= {x})": truth}, known_to=1e-13)


def test_too_much_work_is_refused_with_advice(monkeypatch):
    monkeypatch.setattr(accumulated, "_BUDGETS", (1e3,))
    with pytest.raises(srn.LimitError, match="srn simulate"):
        srn.parse(unit(1, 2)).solve(["m = prob(total(down, until=100) > 30)"])


def test_members_of_a_family_have_their_own_laws():
    net = f"{unit(1, 2)}  measure over[k in 1..2] = prob(total(k * down, until=3) > 1)"
    result = srn.parse(net).solve()
    for k in (1, 2):
        assert_covers(result[f"over[{k}]"], down_over(1, 2, 3, 1 / k, 40))


def test_a_fast_cycle_beside_rare_failures():
    net = f"{unit('1 / 5000', 2)}  place a = 1, b  timed ab: a -> b rate 60  timed ba: b -> a rate 50"
    assert_right(net, {"prob(total(down, until=87600) > 20)": down_over(mp.mpf(1 / 5000), 2, 10 * YEAR, 20)})


def test_nearly_regular_repairs_leave_a_ripple():
    net = "place up = 1, down  timed fail: up -> down rate 2^-10  timed mend: down -> up delay erlang(30, 1200)"
    truth = mp.fsum(poisson((YEAR - 0.25) / 1024, n) * (1 - at_least(300, 30 * n)) for n in range(1, 60))
    assert_right(net, {"prob(total(down, until=8760) > 0.25)": truth})


def test_exactly_on_the_total_of_a_level_between_others():
    """Gains and losses are alike, so they share what the atom leaves."""
    net = """place calm = 1, gain, loss  timed a: calm -> gain rate 2^-13  timed b: calm -> loss rate 2^-13
        timed c: gain -> calm rate 60  timed d: loss -> calm rate 60"""
    atom = mp.exp(-YEAR / mp.mpf(4096))
    truths = {
        "prob(total(gain - loss, until=8760) > 0)": (1 - atom) / 2,
        "prob(total(1 + gain - loss, until=8760) <= 8760)": (1 + atom) / 2,
        "quantile(total(1 + gain - loss, until=8760), 0.5)": YEAR,
    }
    assert_right(net, truths)
