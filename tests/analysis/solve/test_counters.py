"""Places that only count, and independent pieces that are unbounded."""

import math

import pytest
from checks import assert_covers, assert_right

import srn

MACHINE = """
place idle = 1, busy, made = 2
timed start: idle -> busy rate 1
timed finish: busy -> idle + made rate 3
"""
QUEUES = """
place q[i in 1..4], flood
timed come[i in 1..4]: none -> q[i] rate i / 8
timed go[i in 1..4]: q[i] -> none rate 1
timed pour: none -> flood rate 2
timed drain: flood -> none rate 1
"""


def solved(text, *measures, **how):
    return srn.parse(text + "".join(f"\nmeasure m{k} = {each}" for k, each in enumerate(measures))).solve(**how)


def test_a_counter_is_left_out(path):
    result = solved(MACHINE, "mean(busy)", "mean(made)", "mean(made^2 - min(busy, 1))", "prob(made > 5)")
    assert_covers(result["m0"], 0.25)
    assert [result[f"m{k}"].value for k in (1, 2, 3)] == [math.inf, math.inf, 1]
    assert result.reduction == {"by": ["truncation"], "states": 2} and not result.warnings
    assert "`made` only counts" in result.notes[0]


def test_measures_that_read_a_counter():
    truths = {
        "mean(2 * made + busy, at=1e6)": 2 * (2 + 0.75e6 - 3 / 16) + 0.25,
        "prob(made > 5 and busy == 1)": 0.25,
        "mean(min(made, 7))": 7,
        "time_to(made >= 5)": 4,
    }
    assert_right(MACHINE, truths)


def test_a_long_run_without_a_limit_is_refused_with_advice_that_works():
    with pytest.raises(srn.ModelError, match=r"`made` only counts.*`at`"):
        solved(MACHINE, "prob(made % 2 == 0)")
    assert not solved(MACHINE, "prob(made % 2 == 0, at=3)").warnings


@pytest.mark.parametrize("rest", ["", "place off timed tick: off -> off + made rate 1 halt when off == 1"])
def test_the_mean_of_a_counter_in_a_net_that_stops(rest):
    net = "place on = 1, made timed work: on -> on + 2 * made rate 3 "
    net += f"{rest} timed die: on -> {'off' if rest else 'none'} rate 0.5"
    assert_right(net, {"mean(made)": 12, "mean(made, at=2)": -12 * math.expm1(-1), "mtta()": 2})


def test_a_timed_priority_holds_for_the_gains():
    net = "place a = 1, made timed high: a -> a + made rate 1 priority 2 timed low: a -> a + made rate 5"
    assert_right(net, {"mean(made, at=1000)": 1000})


def test_a_counter_that_may_stop_is_not_taken_to_pass_every_bound():
    net = """place new = 1, on, made  timed start: new -> on rate 1  timed scrap: new -> none rate 1
    timed work: on -> on + made rate 1"""
    assert solved(net, "mean(made)")["m0"].value == math.inf
    with pytest.raises(srn.ModelError, match="only counts"):
        solved(net, "prob(made > 5)")


def test_an_open_queue_with_a_counter():
    net = "place jobs, done = 5 timed come: none -> jobs rate 1 timed go: jobs -> done rate 2"
    assert_right(net, {"mean(jobs)": 1, "mean(done + jobs, at=30)": 35})
    assert solved(net, "mean(done)")["m0"].value == math.inf


def test_counters_of_like_members():
    net = """place up[i in 1..8] = 1, down[i in 1..8], failures[i in 1..8], crew = 1, fixing[i in 1..8]
    timed fail[i in 1..8]: up[i] -> down[i] + failures[i] rate 1
    immediate begin[i in 1..8]: down[i] + crew -> fixing[i]
    timed fix[i in 1..8]: fixing[i] -> up[i] + crew rate 4"""
    weights = [math.perm(8, k) / 4**k for k in range(9)]
    result = solved(net, "prob(crew == 1)", "mean(failures[3])")
    assert_covers(result["m0"], 1 / sum(weights))
    assert result["m1"].value == math.inf and result.reduction["by"] == ["symmetry", "truncation"]


def test_open_pieces_are_truncated_apart_and_an_unstable_one_is_dropped():
    result = solved(QUEUES, "mean(sum(q[i] for i in 1..4))", "prob(q[1] == 0 and q[2] > 1 and q[4] > 2)")
    assert_covers(result["m0"], sum(i / (8 - i) for i in range(1, 5)))
    assert_covers(result["m1"], 7 / 8 / 16 / 8)
    assert result.reduction["by"] == ["independence", "truncation"] and result.reduction["states"] < 2000
    assert not result.warnings


def test_the_unstable_piece_is_named():
    with pytest.raises(srn.ModelError, match=r"grows without bound.*`flood`"):
        solved(QUEUES, "mean(q[1] + flood)")


def test_check_names_every_place_that_grows():
    net = """place a, b, made, idle = 1  timed come: idle -> idle + a rate 1
    timed move: a -> b rate 2  timed go: b -> made rate 3"""
    notes = " ".join(srn.parse(net).check().notes)
    assert "no bound: `a`, `b`, `made`." in notes and "reads `made`" in notes and "truncates" in notes


SERVERS = """param c = 1  param load = 2.5  place jobs
timed come: none -> jobs rate load  timed go: jobs -> none rate 1 servers c  measure n = mean(jobs)"""


def test_too_few_servers_are_not_feasible():
    found = srn.parse(SERVERS).optimize(minimize="c", where="n <= 4", over={"c": [1, 2, 3, 4]}, jobs=1)
    assert [point.parameters["c"] for point in found.best] == [4] and not found.failed
