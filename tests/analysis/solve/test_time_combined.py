"""Clocks, schedules and windows together with parts, the simulator and the report."""

import math

import pytest
from checks import assert_right

import srn
from srn.errors import NoMethod

PARTS = """net unit {{
  place up = 1, down
  timed wear: up -> down  delay {}
  {}
}}
part x[i in 1..3] = unit()
let n = sum(x[i].up for i in 1..3)
"""
REPAIRED = """place up = 1, down, fixed
timed fail: up -> down  rate {}
timed mend: down -> fixed  {}
immediate back: fixed -> up
reward repairs {{ on mend: 1 }}
"""


def test_two_out_of_three_parts_that_wear_out():
    text = PARTS.format("weibull(2, 3000)", "") + "measure alive = prob(time_to(n < 2) > 2000)\n"
    text += "measure median = quantile(time_to(n < 2), 0.5)\nmeasure dead = prob(mtta() <= 2000)\n"
    one = math.exp(-4 / 9)
    truths = {"alive": 3 * one**2 - 2 * one**3, "median": 3000 * math.sqrt(math.log(2)), "dead": (1 - one) ** 3}
    assert_right(srn.parse(text), truths)


def test_repairs_leave_only_the_first_failure_to_the_pieces():
    text = PARTS.format("weibull(2, 3)", "timed mend: down -> up  rate 1")
    first = "measure m = reach(x[1].up == 0 or x[2].up == 0, by=2)"
    assert_right(srn.parse(text + first), {"m": -math.expm1(-8 / 9)})
    with pytest.raises(srn.ModelError, match="run together"):
        srn.parse(text + "measure m = reach(n < 2, by=2)").solve()


def test_fixed_lifetimes_are_not_taken_for_smooth_ones():
    with pytest.raises(srn.ModelError, match="run together"):
        srn.parse(PARTS.format("deterministic(2)", "") + "measure m = prob(time_to(n < 2) >= 2)").solve()


@pytest.mark.parametrize("measure", ["throughput(mend, at=2)", "throughput(back, at=2)", "mean(repairs, at=2)"])
def test_the_simulator_does_not_count_a_clock_as_never_firing(measure):
    with pytest.raises(srn.ModelError, match="short window"):
        srn.parse(REPAIRED.format(1, "delay erlang(2, 3)") + f"measure m = {measure}").simulate()


def test_a_time_beyond_all_steps_is_refused_early():
    with pytest.raises(srn.LimitError, match="no step longer"):
        srn.parse(REPAIRED.format(1, "delay deterministic(2)") + "measure m = prob(up == 1, at=1e300)").solve()


@pytest.mark.parametrize(
    ("failing", "mending", "measure"),
    [
        ("1", "delay uniform(0, 1)", "reach(up == 0, from=1, by=2)"),
        ("1", "delay uniform(0, 1)", "deviation(time_to(up == 0))"),
        ("1", "delay uniform(0, 1) resume", "prob(up == 0)"),
        ("time", "delay uniform(0, 1)", "prob(up == 0, at=1)"),
        ("time", "rate 1", "prob(total(down, until=2) > 1)"),
        ("1\nschedule s = [1, 1] repeat", "rate s", "deviation(time_to(up == 0))"),
    ],
)
def test_a_refusal_tells_the_report_to_simulate(failing, mending, measure):
    with pytest.raises(srn.Error) as refusal:
        srn.parse(REPAIRED.format(failing, mending) + f"measure m = {measure}").solve()
    assert isinstance(refusal.value.__cause__, NoMethod) and "simulate" not in str(refusal.value.__cause__)


def test_one_short_stay_does_not_make_a_narrow_interval():
    """The runs of a seed see both parts down once or twice, and for these seeds only briefly."""
    model = srn.parse(
        "schedule s = [1, 0.5] repeat\nplace up = 2, down\ntimed f: up -> down  rate 0.002 * s  servers inf\n"
        "timed r: down -> up  rate 1  when s == 1\nmeasure m = prob(up == 0)"
    )
    truth = model.solve()["m"].value
    found = [model.simulate(seed=seed, abs_precision=0.01)["m"] for seed in (10, 24)]
    assert all(abs(each.value - truth) <= 2 * each.error for each in found)


def test_a_chance_too_small_to_follow_does_not_spoil_later_times(monkeypatch):
    monkeypatch.setattr("srn.markov.regenerative.transient.solver._REMOTE", 1e-20)
    monkeypatch.setattr("srn.markov.regenerative.transient.solver._REMOTE_SECONDS", 0.0)
    text = "place up = 1\ntimed f: up -> none  delay weibull(2, 3)\nmeasure m[k in 1..2] = prob(up == 1, at=40 * k)"
    found = srn.parse(text).solve(strict=False)
    for k in (1, 2):
        assert abs(found[f"m[{k}]"].value - math.exp(-((40 * k / 3) ** 2))) <= found[f"m[{k}]"].error < 1e-3
