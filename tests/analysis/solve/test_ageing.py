"""Rates that read `time`, against closed forms."""

from math import atan, exp, expm1, gamma, inf, log, pi, sqrt

import pytest
from checks import assert_right

import srn

KNOWN_TO = 1e-13


def one_part(rate):
    return f"place up = 1\ntimed fail: up -> none rate {rate}\n"


@pytest.mark.parametrize(
    ("rate", "time", "hazard"),
    [
        ("if time < 5 then 0 else 0.3", 10, 1.5),
        ("if time < 5 then 0 else 0.3", 4, 0),
        ("if 500 < time < 500.5 then 1 else 1e-4", 1000, 0.59995),
        ("1e-7 * time + 10 * exp(-((time - 333.3) / 0.01) ^ 2)", 1000, 0.05 + 0.1 * sqrt(pi)),
        ("1 / (1 + ((time - 3) / 1e-4) ^ 2)", 10, 1e-4 * (atan(7e4) + atan(3e4))),
        ("0.01 * (time % 0.7) ^ 1.5", 2.4, 0.01 * (3 * 0.7**2.5 + 0.3**2.5) / 2.5),
        ("abs(time - 3) / 10 + min(time, 2) / 100 + floor(time) / 100", 5, 0.83),
        ("[1, 0, 2][floor(time) + 1]", 2.5, 2),
        ("0.5 / sqrt(time)", 4, 2),
        ("1e-40 * time", 1, 5e-41),
        ("time", 10, 50),
    ],
)
def test_survival_follows_the_integral_of_the_hazard(rate, time, hazard):
    truths = {f"prob(up == 1, at={time})": exp(-hazard), f"reach(up == 0, by={time})": -expm1(-hazard)}
    assert_right(one_part(rate), truths, KNOWN_TO)


def test_weibull_lifetime():
    truths = {
        "mtta()": 100 * gamma(1.4),
        "deviation(mtta())": 100 * sqrt(gamma(1.8) - gamma(1.4) ** 2),
        "quantile(time_to(up == 0), 0.1)": 100 * (-log(0.9)) ** 0.4,
        "prob(time_to(up == 0) > 50)": exp(-(0.5**2.5)),
        "reach(up == 0)": 1,
        "deviation(up, at=100)": sqrt(exp(-1) * (1 - exp(-1))),
    }
    assert_right(one_part("0.025 * (time / 100) ^ 1.5"), truths, KNOWN_TO)


def test_rewards_read_time_in_a_net_that_does_not():
    truths = {"total(up * exp(-time), until=3)": -expm1(-9) / 3, "total(up * exp(-time))": 1 / 3, "mtta()": 0.5}
    assert_right(one_part(2), truths, KNOWN_TO)


def test_immediate_firings_and_their_rewards():
    net = """place a = 1, b, c, d
        timed go: a -> b rate time
        immediate x: b -> c weight 1
        immediate y: b -> d weight 3
        reward gain { on x: 5 }"""
    truths = {"total(gain, until=1)": -1.25 * expm1(-0.5), "reach(c == 1)": 0.25, "time_to(c == 1)": inf}
    assert_right(net, truths, KNOWN_TO)


def test_a_rate_that_is_never_positive_makes_no_arc(path):
    net = "place q\ntimed come: none -> q rate if q < 2 and time > q + 1 then 1 else 0"
    assert_right(net, {"prob(q == 0, at=3)": exp(-2), "prob(q == 2, at=2)": 0}, KNOWN_TO)
    assert srn.parse(net).solve(["m = mean(q, at=1)"]).states["tangible"] == 3


def test_stiff_net_keeps_a_tiny_chance():
    net = "place up = 1, down\ntimed f: up -> down rate 1e-24 * time\ntimed r: down -> up rate 60"
    assert_right(net, {"prob(down == 1, at=8760)": 1e-24 * (8760 - 1 / 60) / 60}, KNOWN_TO)


@pytest.mark.parametrize("repair", [1, 1e4])
def test_wide_chain(repair):
    net = f"""place up[i in 1..11] = 1, down[i in 1..11]
        timed f[i in 1..11]: up[i] -> down[i] rate i * time / 1000
        timed r[i in 1..11]: down[i] -> up[i] rate {repair} - i * time / 1000"""
    truth = 0.066 * (repair + expm1(-repair)) / repair**2
    assert_right(net, {"mean(sum(down[i] for i in 1..11), at=1)": truth}, KNOWN_TO)


def test_parts_are_lumped():
    net = f"net unit {{ param h = 1\n{one_part('h')} }}\npart p[i in 1..30] = unit(h = time)"
    assert_right(net, {"prob(sum(p[i].up for i in 1..30) == 0, at=1)": (-expm1(-0.5)) ** 30}, KNOWN_TO)


def test_inspections_and_windows():
    net = """schedule s = [2, 1] repeat
        place up = 1, down
        timed f: up -> down rate 0.1 * time when s == 1
        immediate fix: down -> up when s == 2
        reward fixes { on fix: 1 }"""
    truths = {
        "prob(up == 1, at=4)": exp(-0.35),
        "total(fixes, until=5)": 2 - exp(-0.2) - exp(-0.8),
        "total(fixes, from=2, until=2)": -expm1(-0.2),
        "reach(down == 1, from=2, by=4)": -expm1(-0.35),
    }
    assert_right(net, truths, KNOWN_TO)


def test_erlang_delay():
    assert_right(one_part("time") + "timed g: up -> none delay erlang(2, 1)", {"mean(up, at=1)": 2 * exp(-1.5)})


def test_open_queue_is_truncated():
    net = "place q\ntimed come: none -> q rate 2 * time\ntimed go: q -> none rate 1 servers inf"
    assert_right(net, {"mean(q, at=2)": 2 * (1 + exp(-2))}, KNOWN_TO)


def test_a_declaration_hides_time():
    assert_right("param time = 3\n" + one_part("time"), {"mean(up)": 0, "mtta()": 1 / 3})


@pytest.mark.parametrize(
    ("rate", "measure", "words"),
    [
        ("time", "mean(up)", "no long run"),
        ("exp(-time)", "mtta()", "die out"),
        ("5 - time", "mean(up, at=7)", "0 or more"),
        ("1 / time", "mean(up, at=1)", "no finite integral"),
        ("[1, 2][floor(time) + 1]", "mean(up, at=3)", "no item 3"),
        ("time", "prob(total(up, until=1) > 0.5)", "srn simulate"),
        ("time\ntimed g: up -> none delay uniform(1, 2)", "mean(up, at=1)", "srn simulate"),
        ("1 when time < 5", "mean(up, at=1)", "this is a guard"),
        ("1", "prob(time > 1, at=2)", "only the rate"),
        ("1\nreward r { on fail: time }", "total(r, until=1)", "for each firing"),
    ],
)
def test_refusals(rate, measure, words):
    with pytest.raises(srn.ModelError, match=words):
        srn.parse(one_part(rate)).solve([f"m = {measure}"])
