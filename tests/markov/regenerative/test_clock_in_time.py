"""Measures at a time in nets with one running clock, against closed forms, Laplace inversion and the simulator."""

import math
from pathlib import Path

import mpmath as mp
import pytest
from support.checks import assert_covers, assert_right
from support.helpers import failure

import srn
from srn.markov.regenerative.transient import solver


def repair(delay, rate=0.05):
    return f"place up = 1, down  timed fail: up -> down rate {rate}  timed mend: down -> up delay {delay}\n"


def up_after_fixed_repairs(time, rate=0.05, fixed=6):
    """The part is up after exactly k repairs if it has failed k times in the time that they leave."""
    left = [mp.mpf(time) - k * fixed for k in range(int(time // fixed) + 1)]
    return sum(mp.exp(-rate * x) * (rate * x) ** k / mp.factorial(k) for k, x in enumerate(left))


def inverted(transform, time):
    with mp.workdps(30):
        return float(mp.invertlaplace(transform, time, method="talbot"))


def test_a_fixed_repair_at_and_around_its_bends():
    times = [3, 6 - 1e-9, 6, 6 + 1e-9, 12, 20, 500]
    truths = {f"prob(up == 1, at={t!r})": float(up_after_fixed_repairs(t)) for t in times}
    truths["total(up, until=20)"] = float(mp.quad(up_after_fixed_repairs, [0, 6, 12, 18, 20]))
    truths["mean(up - 3 * down, at=7)"] = float(4 * up_after_fixed_repairs(7) - 3)
    truths["total(up, from=7, until=20)"] = float(mp.quad(up_after_fixed_repairs, [7, 12, 18, 20]))
    truths["quantile(down, 0.9, at=7)"] = 1
    assert_right(repair("deterministic(6)"), truths)


def test_a_year_of_short_repairs_settles():
    share = 5e-5 / (1 + 5e-5)
    truths = {"prob(down == 1, at=8760)": share, "total(down, until=8760)": share * (8760 - 0.025 / (1 + 5e-5))}
    assert_right(repair("deterministic(0.05)", 1e-3), truths)


def test_the_value_at_a_jump_is_that_just_after_it():
    net = """
        place a = 1, b, c, gone, over
        timed first:  a -> b     delay deterministic(0.1)
        timed second: b -> c     delay deterministic(0.2)
        immediate leave: c -> gone  weight 1
        immediate again: c -> over  weight 3
        timed lose:   b -> over  rate 2
        reward ends { on second: 5 }
    """
    kept = math.exp(-0.4)
    truths = {
        "prob(a == 1, at=0.1)": 0,
        "prob(b == 1, at=0.1)": 1,
        "reach(gone == 1, by=0.2999999)": 0,
        "reach(gone == 1, by=0.3)": kept / 4,
        "total(ends, until=0.3)": 5 * kept,
        "total(ends, from=0.3, until=1)": 5 * kept,
        "prob(mtta() >= 0.3)": kept,
        "prob(mtta() > 0.3)": 0,
        "prob(time_to(gone == 1) > 7)": 1 - kept / 4,
        "quantile(mtta(), 0.9)": 0.3,
        "quantile(mtta(), 1)": 0.3,
        "quantile(time_to(gone == 1), 1)": math.inf,
        "quantile(mtta(), 0.1)": 0.1 - math.log(0.9) / 2,
    }
    assert_right(net, truths)


def test_incommensurate_times_in_a_cycle():
    net = """
        place a = 1, b, dead
        timed there: a -> b  delay deterministic(1)
        timed back:  b -> a  delay deterministic(sqrt(2))
        timed die:   b -> dead  rate 1e-4
    """
    cycle = 1 + math.sqrt(2)
    truths = {f"prob(b == 1, at={k * cycle + 1.5!r})": math.exp(-1e-4 * (k * math.sqrt(2) + 0.5)) for k in (0, 3, 5000)}
    truths["prob(a == 1, at=6000 * (1 + sqrt(2)))"] = math.exp(-0.6 * math.sqrt(2))
    assert_right(net, truths, known_to=1e-14)


def test_an_inspection_every_two_seconds_for_a_year():
    net = """
        place up = 1, down, look
        timed fail: up -> down  rate 1e-7
        timed tick: none -> look  delay deterministic(2)
        immediate fine: look + up -> up
        immediate mend: look + down -> up
    """
    a_period = 2e-7 * (1 - 2e-7 / 3 + 4e-14 / 12)
    truths = {
        "prob(down == 1, at=31536001)": -math.expm1(-1e-7),
        "prob(down == 1, at=31536000)": 0,
        "total(down, until=31536000)": 15768000 * a_period,
    }
    assert_right(net, truths)


@pytest.mark.parametrize(
    ("delay", "transform"),
    [
        ("weibull(1, 3)", lambda s: 1 / (1 + 3 * s)),
        ("gamma(2.5, 2)", lambda s: (1 + s / 2) ** -2.5),
        ("weibull(0.5, 2)", lambda s: mp.sqrt(mp.pi / (8 * s)) * mp.exp(1 / (8 * s)) * mp.erfc(1 / mp.sqrt(8 * s))),
    ],
)
def test_delays_with_a_known_transform(delay, transform):
    truth = inverted(lambda s: 1 / (s + 0.5 * (1 - transform(s))), 4)
    assert_right(repair(delay, 0.5), {"prob(up == 1, at=4)": truth}, tolerance=1e-6)


@pytest.mark.parametrize(
    ("delay", "density", "points"),
    [
        ("uniform(1, 3)", lambda x: 0.5, [1, 2.5]),
        ("triangular(1, 2, 5)", lambda x: (x - 1) / 2 if x < 2 else (5 - x) / 6, [1, 2, 2.5]),
        ("weibull(3, 2)", lambda x: 3 * x**2 / 8 * mp.exp(-(x**3) / 8), [0, 2.5]),
        ("lognormal(0.5, 0.4)", lambda x: mp.npdf(mp.log(x), 0.5, 0.4) / x, [0, 1, 2.5]),
    ],
)
def test_a_clock_in_a_race(delay, density, points):
    net = f"place a = 1, won, lost  timed win: a -> won delay {delay}  timed lose: a -> lost rate 0.7"
    truths = {
        "reach(won == 1, by=2.5)": float(mp.quad(lambda x: density(x) * mp.exp(-0.7 * x), points)),
        "throughput(win, at=2.5)": float(density(mp.mpf(2.5)) * mp.exp(-1.75)),
    }
    assert_right(net, truths, known_to=1e-14)


def test_a_tiny_chance_keeps_its_digits():
    net = """
        place ok = 20, lost
        timed fail: ok -> lost  rate 0.00405 / 365  servers inf
        timed rebuild: lost -> ok  delay deterministic(6.5)
        halt when lost > 3
    """
    each = -mp.expm1(-mp.mpf(0.00405) / 365 * 6)  # no rebuild has ended yet
    early = sum(mp.binomial(20, k) * each**k * (1 - each) ** (20 - k) for k in range(4, 21))
    assert_right(net, {"reach(lost > 3, by=6)": float(early), "reach(lost > 3, by=365)": 2.9078197758338e-11}, 1e-13)


def test_a_watchdog_over_a_year():
    """Late on, the chance of no reset is the term of the slowest pole of its transform."""
    with mp.workdps(40):

        def cycle(s):
            return 10 * (1 - mp.exp(-2 * (s + 10))) / (s + 10) * 100 / (s + 100)

        pole = mp.findroot(lambda s: cycle(s) - 1, -2e-8)
        weight = mp.exp(-2 * (pole + 10)) / (pole * mp.diff(cycle, pole))
        lost, median = float(1 - weight * mp.exp(pole * 31536000)), float(mp.log(0.5 / weight) / pole)
    result = srn.load(Path(__file__).parents[3] / "models/textbook/watchdog.srn").solve(
        ["at_once", "in_a_year", "mean_time", "median_time = quantile(time_to(reset == 1), 0.5)"]
    )
    assert_covers(result["at_once"], math.exp(-20))
    assert_covers(result["in_a_year"], lost)
    assert_covers(result["median_time"], median)


def test_an_open_queue_is_empty_as_takacs_says():
    """By the ballot theorem, P(empty at t) = E[(1 - work that has arrived / t)⁺]."""
    net = "place jobs  timed arrive: none -> jobs rate 0.8  timed serve: jobs -> none delay deterministic(1)"
    truth = sum(math.exp(-4.4) * 4.4**k / math.factorial(k) * (1 - k / 5.5) for k in range(6))
    assert_right(net, {"prob(jobs == 0, at=5.5)": truth}, known_to=1e-14)


def test_the_simulator_agrees():
    model = srn.parse("""
        place jobs, off
        timed arrive: none -> jobs  rate 1  when jobs < 3
        timed serve:  jobs -> none  delay discrete([0.5, 1.25], [0.6, 0.4])  when off == 0
        timed break:  none -> off   rate 0.3  when off == 0
        timed mend:   off -> none   delay uniform(0.5, 1)
        reward work { on serve: 2 }
        measure waiting = mean(jobs, at=4)
        measure done = total(work, until=4, before=jobs == 3)
        measure full = reach(jobs == 3, by=4)
    """)
    solved, simulated = model.solve(), model.simulate(seed=1, precision=0.05)
    for name in solved:
        assert abs(solved[name].value - simulated[name].value) < 2 * simulated[name].error


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("throughput(mend, at=7)", "no rate at an instant"),
        ("reach(down == 1, from=1, by=7)", "`reach` with `from`"),
        ("deviation(time_to(down == 1))", "deviation of a time"),
    ],
)
def test_what_cannot_be_solved_is_refused(measure, words):
    assert words in str(failure(repair("deterministic(6)") + f"measure m = {measure}", srn.Error))


def test_too_much_work_is_refused(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_SECONDS", 0.01)
    text = repair("deterministic(6)") + "measure m = prob(up == 1, at=1e4)"
    assert "cannot be followed to time 10000" in str(failure(text, srn.Error))
