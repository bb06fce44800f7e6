"""Chances, quantiles and deviations by `srn simulate`. Each must lie within its 99.9% interval of a closed form."""

import math

import pytest
from checks import ROOT, assert_covers
from helpers import forced

import srn
from srn.analysis.simulation import rounds

PRECISION = 0.05
STAGES = "place a = 1, b, c  timed one: a -> b rate 1  timed two: b -> c rate 2  reward toll { on one: 3  rate b }"
QUEUE = "place q  timed come: none -> q rate 1  timed go: q -> none "
ERLANG_C = """place waiting, busy, free = 2  timed come: none -> waiting rate 1
    immediate begin: waiting + free -> busy  timed end: busy -> free rate 1 servers inf"""


def simulate(model, measures=None, **options):
    model = srn.parse(model, name="m.srn") if isinstance(model, str) else model
    return model.simulate(measures, **{"precision": PRECISION, "confidence": 0.999, "jobs": 1} | options)


def assert_holds(model, truths, **options):
    found = simulate(model, list(truths), **options)
    assert found.stopped_by == "precision" and not found.warnings
    precision = options.get("precision", PRECISION)
    for estimate, truth in zip(found.values(), truths.values(), strict=True):
        assert_covers(estimate, truth, known_to=0, within=precision / (1 - precision))
    return list(found.values())


def test_a_time_of_two_stages():
    def by(t):
        return math.expm1(-t) ** 2

    def quantile(share):
        return -math.log(1 - math.sqrt(share))

    truths = {
        "prob(mtta() > 2)": 1 - by(2),
        "prob(time_to(c == 1) <= 1)": by(1),
        "prob(30 < 60 * mtta() <= 120)": by(2) - by(0.5),
        "prob(5 - mtta() >= 4)": by(1),
        "prob(mtta() > -1)": 1,
        "quantile(mtta(), 0.9)": quantile(0.9),
        "quantile(10 - 2 * mtta(), 0.25)": 10 - 2 * quantile(0.75),
        "deviation(7 - 3 * mtta())": 3 * math.sqrt(1.25),
        "quantile(mtta(), 0.9) - quantile(mtta(), 0.1)": quantile(0.9) - quantile(0.1),
    }
    assert_holds(STAGES, truths)


def test_totals_and_markings_at_a_time():
    left = math.exp(-1)
    truths = {
        "prob(total(a, until=1) >= 1)": left,
        "prob(total(a, until=1) < 1)": 1 - left,
        "prob(total(toll, before=c == 1) > 3.5)": left,
        "prob(total(a + b, until=1, before=b == 1) > 0.5)": math.exp(-0.5),
        "quantile(total(toll), 0.5)": 3 + math.log(2) / 2,
        "deviation(total(toll))": 0.5,
        "deviation(a, at=1)": math.sqrt(left * (1 - left)),
        "quantile(5 * a, 0.7, at=1)": 5,
        "quantile(total(a, until=1), 0.9)": 1,
    }
    assert [estimate.error for estimate in assert_holds(STAGES, truths)[-2:]] == [0, 0]


def test_other_delays_and_their_atoms():
    net = "place up = 1  timed fail: up -> none delay weibull(2, 100)  timed retire: up -> none delay deterministic(90)"
    truths = {
        "prob(mtta() >= 90)": math.exp(-0.81),
        "prob(mtta() / 0.3 < 300)": -math.expm1(-0.81),
        "quantile(mtta(), 0.1)": 100 * math.sqrt(-math.log(0.9)),
        "quantile(mtta(), 0.8)": 90,
    }
    assert assert_holds(net, truths)[-1].error == 0
    fixed = "place p = 3  timed t: p -> none delay deterministic(0.1)"
    assert_holds(fixed, {"prob(mtta() > 0.3)": 0, "prob(mtta() <= 0.3)": 1, "deviation(mtta())": 0})


def test_gains_and_losses_that_cancel_leave_nothing():
    net = """place a = 3, b  timed earn: a -> b rate 1  timed pay: 3 * b -> none rate 1
        reward cash { on earn: 0.1  on pay: -0.3 }"""
    assert_holds(net, {"prob(total(cash) <= 0)": 1, "quantile(total(cash), 0.5)": 0})


@pytest.mark.parametrize("rest", ["", "timed spin: lost -> lost rate 1"])
def test_a_time_that_may_never_come(rest):
    net = f"place s = 1, won, lost  timed win: s -> won rate 3  timed lose: s -> lost rate 1  {rest}"
    truths = {"prob(time_to(won == 1) > 50)": 0.25, "quantile(time_to(won == 1), 0.5)": math.log(3) / 4}
    if not rest:
        truths |= {"quantile(time_to(won == 1), 0.9)": math.inf, "deviation(time_to(won == 1))": math.inf}
    assert_holds(net, truths)


def test_one_server():
    truths = {
        "sojourn(q)": 1,
        "prob(sojourn(q) > 2)": math.exp(-2),
        "quantile(sojourn(q), 0.9)": math.log(10),
        "deviation(sojourn(q))": 1,
        "deviation(sojourn(q, order=random))": math.sqrt(5 / 3),  # Coffman, Muntz and Trotter, 1970
        "quantile(q, 0.9)": 3,
        "deviation(q)": math.sqrt(2),
    }
    assert_holds(QUEUE + "rate 2", truths)


def test_a_fixed_service_time():
    truths = {"prob(sojourn(q) <= 0.3)": 0.7, "quantile(sojourn(q), 0.5)": 0.3}
    truths["sojourn(q)"] = 0.3 + 0.3 * 0.3 / (2 * 0.7)  # Pollaczek and Khinchine
    assert_holds(QUEUE + "delay deterministic(0.3)", truths)


def test_several_servers():
    waits = {"sojourn(waiting)": 1 / 3, "prob(sojourn(waiting) > 0)": 1 / 3, "quantile(sojourn(waiting), 0.5)": 0}
    assert_holds(ERLANG_C, waits | {"prob(sojourn(waiting + busy) > 2)": math.exp(-2) * (1 + 2 / 3)})
    assert_holds(QUEUE + "rate 1 servers 2", {"prob(sojourn(q) > 2)": math.exp(-2) * (1 + 2 / 3)})
    assert_holds(QUEUE + "rate 0.1 servers inf", {"quantile(sojourn(q), 0.5)": 10 * math.log(2)})


def test_servers_that_come_and_go_agree_with_the_solver():
    net = """place q[i in 1..2], up = 3  timed fail: up -> none rate 1 when up > 1
        timed mend: none -> up rate 1 when up < 3
        timed come: none -> q[1] rate 1.5 when q[1] + q[2] < 8
        timed pass: q[1] -> q[2] rate 1 servers up  timed go: q[2] -> none rate 2 servers 2"""
    solved = srn.parse(net).solve("m = prob(sojourn(q) > 4)")
    assert_holds(net, {"prob(sojourn(q) > 4)": solved["m"].value}, precision=0.03)


@pytest.mark.parametrize("name", ["degrading", "call_centre", "yearly_downtime"])
def test_the_examples_agree_with_the_solver(name):
    model = srn.load(ROOT / "tests" / "data" / "distributions" / f"{name}.srn")
    assert_holds(model, {measure: found.value for measure, found in model.solve().items()}, precision=0.4)


def test_batches_have_only_a_mean():
    net = "place q  timed come: none -> 2 * q rate 1  timed go: q -> none rate 4"
    assert_holds(net, {"sojourn(q)": 0.75})
    with pytest.raises(srn.ModelError, match="`come` takes 0 of these tokens and gives 2, which is a batch"):
        simulate(net, "prob(sojourn(q) > 1)")


@pytest.mark.parametrize(
    ("net", "measure", "options", "words"),
    [
        (QUEUE + "rate q", "deviation(sojourn(q))", {}, "ambiguous"),
        (STAGES, "sojourn(b)", {}, "no token enters"),
        (STAGES, "quantile(mtta(), 1)", {}, "share below 1"),
        (STAGES, "quantile(mtta(), 95)", {}, "write 0.95"),
        (STAGES, "deviation(0 * mtta())", {}, "nothing random"),
        (STAGES, "prob(mtta() > 1)", {"failure_biasing": True}, "Drop --failure-biasing"),
    ],
)
def test_refusals(net, measure, options, words):
    with pytest.raises(srn.ModelError, match=words):
        simulate(net, measure, **options)


def test_a_queue_that_grows_for_ever_has_no_quantile():
    found = simulate(QUEUE + "rate 0.5", "m = quantile(sojourn(q), 0.5)", time_limit=0.3)
    assert found["m"].error == math.inf and found.warnings


def test_a_seed_gives_the_same_on_both_paths_and_in_parts(monkeypatch):
    def run(path):
        with forced(path):
            times = simulate(STAGES, ["quantile(mtta(), 0.5)", "prob(total(toll) > 3.2)"], precision=0.3)
            stays = simulate(QUEUE + "rate 2 servers 2", "quantile(sojourn(q), 0.5)", precision=0.3)
        return [(found.value, found.error) for found in (*times.values(), *stays.values())]

    whole = run("compiled")
    assert run("plain") == whole
    monkeypatch.setattr(rounds, "_WORTH_SENDING", 0.0)
    monkeypatch.setattr(rounds, "_PART_SECONDS", 1e-5)
    assert run("compiled") == whole
