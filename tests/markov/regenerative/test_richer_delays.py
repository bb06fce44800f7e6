"""Gamma, triangular and discrete delays, `resume` and `servers`, against closed forms and the simulator."""

import math
from fractions import Fraction

import mpmath
import pytest
from checks import assert_covers, assert_right

import srn

# Each with its first two moments.
DELAYS = {
    "gamma(2.5, 2.5)": (1, 1.4),
    "gamma(0.25, 0.5)": (0.5, 1.25),
    "triangular(0, 0.5, 2.5)": (1, 31 / 24),
    "triangular(1, 1, 2)": (4 / 3, 11 / 6),
    "discrete([4, 0.5, 1, 1, 9], [0.1, 0.6, 0.25, 0.05, 0])": (1, 2.05),
}
QUEUE = "place jobs\ntimed arrive: none -> jobs rate 0.3 when jobs < 70\ntimed serve: jobs -> none delay {}\n"
LOSS = """param speed = 1.5
place busy
timed call: none -> busy rate 2 when busy < 5
timed talk: busy -> none delay {} servers inf
measure blocked = prob(busy == 5)
"""
INTERRUPTED = """place job = 1, working = 1, broken
timed break: working -> broken rate 0.5
timed mend: broken -> working rate 0.5
timed finish: job -> none delay {} resume when working == 1
measure done = time_to(job == 0)
"""
# Two jobs start one after the other, and a thief takes the token of one.
ROBBED = """place first = 1, jobs = 1, thief, done
timed second: first -> jobs + thief rate 1
timed steal: thief + 2 * jobs -> jobs rate 1
timed work: jobs -> done delay erlang(2, 1) servers 2 {}
measure soon = time_to(done >= 1)
"""


def erlang_loss(load, servers=5):
    return load**servers / math.factorial(servers) / sum(load**k / math.factorial(k) for k in range(servers + 1))


def assert_estimates(text, name, truth):
    found = srn.parse(text).simulate([name], precision=0.06)[name]
    assert abs(found.value - truth) <= 2 * found.error <= 0.2 * truth


@pytest.mark.parametrize("method", ["uniformisation", "squaring", "unrolling"])
@pytest.mark.parametrize("delay", DELAYS)
def test_a_queue_obeys_pollaczek_and_khinchine(delay, method):
    mean, square = DELAYS[delay]
    truth = 0.3 * mean + 0.09 * square / (2 * (1 - 0.3 * mean))
    assert_right(QUEUE.format(delay), {"mean(jobs)": truth}, known_to=1e-13, method=method)


def triangular_transform(s, a, m, b):
    s, a, m, b = map(mpmath.mpf, (s, a, m, b))
    with mpmath.workdps(60):
        terms = (b - m) * mpmath.exp(-a * s) - (b - a) * mpmath.exp(-m * s) + (m - a) * mpmath.exp(-b * s)
        return float(2 * terms / ((b - a) * (m - a) * (b - m) * s**2))


@pytest.mark.parametrize("rate", [1e-3, 40, 1e7])
def test_a_race_is_won_with_the_laplace_transform(rate):
    transforms = {
        "gamma(0.001, 2)": (1 + rate / 2) ** -0.001,
        "gamma(7.5, 2)": (1 + rate / 2) ** -7.5,
        "triangular(0, 1, 3)": triangular_transform(rate, 0, 1, 3),
    }
    if rate < 100:
        transforms["triangular(1, 1.5, 7)"] = triangular_transform(rate, 1, 1.5, 7)
        transforms["discrete([1, 2], [0.25, 0.75])"] = 0.25 * math.exp(-rate) + 0.75 * math.exp(-2 * rate)
    for delay, truth in transforms.items():
        text = f"place p = 1, won\ntimed t: p -> won delay {delay}\ntimed u: p -> none rate {rate}"
        assert_right(text, {"reach(won == 1)": truth}, known_to=1e-14)


@pytest.mark.parametrize("delay", list(DELAYS)[1:])
def test_the_simulator_draws_each_distribution(delay, path):
    text = f"place p = 1\ntimed t: p -> none delay {delay}\ntimed u: p -> none rate 1\nmeasure m = mtta()"
    assert_estimates(text, "m", srn.parse(text).solve()["m"].value)


def test_lists_may_come_from_parameters_and_indices(path):
    text = """param times = [1, 3]
    place p[i in 1..2] = 3
    timed t[i in 1..2]: p[i] -> none delay discrete(times, [1 / i, 1 - 1 / i]) servers 3
    measure m = total(p[1] + p[2])"""
    assert_estimates(text, "m", 9)


def test_the_loss_formula_is_insensitive_to_the_delay():
    model = srn.parse(LOSS.format("erlang(3, speed)"))
    assert_covers(model.solve()["blocked"], erlang_loss(Fraction(4)))
    assert_covers(model.solve(["m = throughput(talk)"])["m"], 2 * (1 - erlang_loss(Fraction(4))))
    assert len(model.chain()) == math.comb(5 + 3, 3)
    assert_estimates(LOSS.format("discrete([1, 3], [0.5, 0.5])"), "blocked", erlang_loss(4))


def test_infinitely_many_servers_hold_a_poisson_number():
    text = "place p\ntimed come: none -> p rate 1\ntimed go: p -> none delay erlang(2, 4) servers inf"
    assert_right(text, {"mean(p)": 0.5, "prob(p == 0)": math.exp(-0.5)}, tolerance=1e-6)


def test_many_clocks_find_room_in_the_simulator(path):
    text = "place p = 30\ntimed t: p -> none delay deterministic(2) servers 20\nmeasure m = mtta()"
    assert srn.parse(text).simulate()["m"].value == pytest.approx(4)


def test_each_stage_counts_in_the_derivative():
    found = srn.parse(LOSS.format("erlang(3, speed)")).sensitivity()["blocked"]["speed"]
    truth = float(mpmath.diff(lambda speed: erlang_loss(6 / speed), 1.5))
    assert abs(found.derivative - truth) <= found.error + 1e-12 < 1e-7


def test_a_job_goes_on_where_it_left_off(path):
    assert_right(INTERRUPTED.format("erlang(4, 0.5)"), {"done": 16})
    assert_estimates(INTERRUPTED.format("deterministic(8)"), "done", 16)


def test_the_clock_that_started_last_is_dropped():
    """By first steps. `both[a, b]` is the mean time left when the older clock has done a stages, and the other b."""
    alone, both = {0: Fraction(2), 1: Fraction(1)}, {}
    for a, b in [(1, 1), (1, 0), (0, 1), (0, 0)]:
        both[a, b] = (1 + alone[a] + both.get((a + 1, b), 0) + both.get((a, b + 1), 0)) / 3
    truth = (1 + both[0, 0] + (1 + both[1, 0]) / 2) / 2
    assert_right(ROBBED.format(""), {"soon": truth})
    assert_estimates(ROBBED.format(""), "soon", float(truth))


def test_servers_that_pause_lose_no_work():
    text = """place jobs = 2, crew = 2, away
    timed leave: crew -> away rate 3
    timed back: away -> crew rate 3
    timed work: jobs -> none delay erlang(3, 1) resume servers crew
    measure effort = total(min(jobs, crew), before=jobs == 0)"""
    assert_right(text, {"effort": 6})
    assert_estimates(text, "effort", 6)


def test_independent_parts_keep_their_clauses():
    text = """net unit {
      place job = 2, working = 1, broken
      timed break: working -> broken rate 0.5
      timed mend: broken -> working rate 0.5
      timed finish: job -> none delay erlang(2, 0.5) resume servers 2 when working == 1
      timed again: none -> 2 * job delay discrete([1, 7], [0.5, 0.5]) when job == 0
    }
    part u[i in 1..N] = unit
    measure idle = prob(sum(u[i].job for i in 1..N) == 0)"""
    one, many = (srn.parse(f"param N = {n}\n{text}").solve() for n in (1, 6))
    assert many.reduction["by"] == ["independence"]
    assert_covers(many["idle"], one["idle"].value ** 6, known_to=1e-12)


def test_the_builder_and_the_printer_know_resume():
    net = srn.Net().place("p", 1).timed("t", "p -> none", delay="erlang(2, 1)", resume=True, servers=2)
    text = net.build().to_text()
    assert "delay erlang(2, 1) resume servers 2" in " ".join(text.split())
    assert srn.parse(text).to_text() == text


@pytest.mark.parametrize(
    ("clauses", "message"),
    [
        ("delay gamma(0, 1)", "shape .* must be above 0"),
        ("delay triangular(1, 0, 2)", "mode .* at least the lower end"),
        ("delay triangular(0, 3, 2)", "upper end .* at least the mode"),
        ("delay triangular(1, 1, 1)", "use `deterministic`"),
        ("delay discrete([1, 2], [1])", "as many chances as times"),
        ("delay discrete([1, 2], [0.5, 0.6])", "add up to 1"),
        ("delay discrete([1, 2], [1.5, -0.5])", "0 or more"),
        ("delay discrete([0, 2], [0.5, 0.5])", "above 0"),
        ("delay discrete(1, 1)", "list"),
        ("delay erlang(2, 1) servers 1.5", "whole number"),
        ("rate 1 resume", "needs a `delay`"),
    ],
)
def test_faults_are_named_by_both_solvers(clauses, message):
    for run in (srn.Model.solve, srn.Model.simulate):
        with pytest.raises(srn.ModelError, match=message):
            run(srn.parse(f"place p = 2\ntimed t: p -> none {clauses}\nmeasure m = mtta()"))


@pytest.mark.parametrize("clause", ["resume", "servers 2"])
def test_only_erlang_delays_are_solved_with_memory(clause):
    with pytest.raises(srn.ModelError, match="srn simulate"):
        srn.parse(f"place p = 2\ntimed t: p -> none delay uniform(1, 2) {clause}\nmeasure m = mtta()").solve()


def test_too_many_stages_are_refused_at_once():
    with pytest.raises(srn.LimitError, match="srn simulate"):
        srn.parse("place p = 500\ntimed t: p -> none delay erlang(9, 1) servers inf\nmeasure m = mtta()").solve()


def test_a_token_is_not_followed_among_clocks():
    model = srn.parse(LOSS.format("erlang(3, speed)"))
    assert_right(model, {"sojourn(busy)": 2})
    for run in (model.solve, model.simulate):
        with pytest.raises(srn.ModelError, match="which token each clock"):
            run(["m = prob(sojourn(busy) > 1)"])
