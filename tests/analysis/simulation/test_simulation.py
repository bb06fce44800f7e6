"""`srn simulate`. Seeds are fixed, and an estimate must lie within its 99.9% interval of a value from elsewhere."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
from checks import ROOT, assert_covers, load
from helpers import forced

import srn
from srn import cli
from srn.analysis.simulation import rounds

PRECISION = 0.05
TEXTBOOK = ROOT / "models" / "textbook"
UNIT = "place up = 1, down  timed fail: up -> down rate 1  timed mend: down -> up rate 3\n"
AGED = {"down": 0.056904365292817435, "failures": 0.0053278194549449456}  # by the renewal-reward theorem
TRIPLE = """param lambda = 1.2e-5  place up = 3, down
    timed fail: up -> down rate lambda servers inf  timed mend: down -> up rate 0.1"""


def simulate(model, measures=None, **options):
    model = srn.parse(model, name="m.srn") if isinstance(model, str) else model
    return model.simulate(measures, **{"precision": PRECISION, "confidence": 0.999, "jobs": 1} | options)


def assert_holds(model, truths, **options):
    found = simulate(model, list(truths), **options)
    assert found.stopped_by == "precision" and not found.warnings
    precision = options.get("precision", PRECISION)  # relative to the estimate, which may lie above the truth
    for estimate, truth in zip(found.values(), truths.values(), strict=True):
        assert_covers(estimate, truth, known_to=0, within=precision / (1 - precision))
    return found


def test_every_kind_of_measure():
    decay = math.exp(-4 * 0.5)
    up_time = 0.75 * 0.5 + (1 - decay) / 16
    assert_holds(
        UNIT + "reward cost { rate 2 * down  on mend: 5 }  measure late[t in [0.1, 0.5]] = prob(down == 1, at=t)",
        {
            "prob(down == 1)": 0.25,
            "throughput(fail)": 0.75,
            "mean(cost)": 4.25,
            "late[0.5]": 0.25 * (1 - decay),
            "late[0.1]": -0.25 * math.expm1(-0.4),
            "throughput(mend, at=0.5)": 0.75 * (1 - decay),
            "total(up, until=0.5)": up_time,
            "total(cost, until=0.5)": 17 * (0.5 - up_time),
            "total(3 * up, before=down == 1)": 3,
            "reach(down == 1, by=2)": -math.expm1(-2),
            "reach(down == 1)": 1,
            "time_to(down == 1)": 1,
        },
    )


def test_immediate_transitions_and_endings():
    net = """place start = 1, fork, left, right, gone  reward toll { on enter: 2  on a: 10 }
        immediate enter: start -> fork  immediate a: fork -> left weight 1  immediate b: fork -> right weight 3
        timed leave: left -> gone rate 2  timed rest: right -> none rate 1"""
    truths = {"mtta()": 0.875, "total(toll)": 4.5, "prob(gone == 1)": 0.25, "reach(gone == 1)": 0.25}
    assert_holds(net, truths | {"time_to(gone == 1)": math.inf, "total(gone)": math.inf})


def test_separate_closed_classes_are_mixed():
    net = """place s = 1, a, b, x, y  timed l: s -> a rate 1  timed r: s -> x rate 2
        timed ab: a -> b rate 1  timed ba: b -> a rate 1  timed xy: x -> y rate 1  timed yx: y -> x rate 1"""
    assert "closed classes" in assert_holds(net, {"prob(a == 1)": 1 / 6}, precision=0.15).notes[0]


def test_an_unbounded_net():
    assert_holds("place q  timed in_: none -> q rate 1  timed out: q -> none rate 2", {"mean(q)": 1})


def test_the_warm_up_is_found():
    """The first 9,000 firings only drain the place."""
    assert_holds("place q = 3000  timed in_: none -> q rate 1  timed out: q -> none rate 2", {"mean(q)": 1})


def test_a_slow_regime_is_waited_for():
    net = UNIT + "place dry = 1, wet  timed rain: dry -> wet rate 1e-4  timed clear: wet -> dry rate 1e-4"
    assert_holds(net, {"mean(up + 10 * dry)": 5.75}, precision=0.3)
    hurried = simulate(net.replace("1e-4", "1e-12"), "mean(up + 10 * dry)", time_limit=0.3)
    assert hurried.stopped_by == "time limit" and "`rain` fired only 0 times" in hurried.warnings[0]


def test_a_queue_that_grows_has_no_number():
    found = simulate("place q  timed in_: none -> q rate 2  timed out: q -> none rate 1", "m = mean(q)", time_limit=0.5)
    assert found["m"].error == math.inf and "steady state" in found.warnings[0]


@pytest.mark.parametrize(
    ("delay", "mean", "early"),
    [
        ("uniform(1, 5)", 3, 0.25),
        ("erlang(3, 2)", 1.5, 1 - 13 * math.exp(-4)),
        ("weibull(0.5, 2)", 4, -math.expm1(-1)),
        ("lognormal(0.2, 0.7)", math.exp(0.445), float(mpmath.ncdf((math.log(2) - 0.2) / 0.7))),
    ],
)
def test_each_distribution(delay, mean, early):
    truths = {"mtta()": mean, "reach(p == 0, by=2)": early}
    assert_holds(f"place p = 1  timed t: p -> none delay {delay}", truths, precision=0.01)


def test_lognormal_holding_times_give_erlang_b():
    net = """place busy[i in 1..4], call  timed arrive: none -> call rate 2
        immediate take[i in 1..4]: call -> busy[i] inhibit busy[i] priority 2  immediate lose: call -> none
        timed end[i in 1..4]: busy[i] -> none delay lognormal(-0.5, 1)"""
    assert_holds(net, {"throughput(lose) / throughput(arrive)": 2 / 21, "throughput(end[2])": 19 / 42}, precision=0.02)


def test_two_clocks_at_once():
    assert_holds(load("two_clocks"), AGED, precision=0.01)


def test_clocks_that_end_together_take_turns_at_random():
    net = """place p = 1, first = 1, second, won  timed a: first -> second delay deterministic(0.1)
        timed b: second + p -> won delay deterministic(0.2)  timed c: p -> none delay deterministic(0.3)"""
    assert_holds(net, {"reach(won == 1)": 0.5})


def test_a_clock_runs_on_through_vanishing_markings(path):
    net = """place p = 1, away, done  timed t: p -> done delay deterministic(2)
        timed lend: p -> away rate 1  immediate back: away -> p"""
    assert simulate(net, "m = time_to(done == 1)")["m"].value == pytest.approx(2, rel=1e-12)


def test_a_net_without_chance_is_exact():
    net = "place a = 1, b  timed t: a -> b delay deterministic(1)  timed u: b -> a delay deterministic(3)"
    found = assert_holds(net, {"prob(b == 1, at=1)": 1, "prob(b == 1, at=4.5)": 0, "prob(a == 1)": 0.25})
    assert found["prob(b == 1, at=4.5)"].error == 0


def test_arithmetic_uses_the_correlation_of_its_parts():
    found = simulate(UNIT, ["a = prob(up == 1)", "same = mean(up) - prob(up == 1) + 1", "one = mean(up) + mean(down)"])
    assert found["a"].error > 1e-3 and found["same"].error < 1e-9 and found["one"].error < 1e-9


@pytest.mark.parametrize(
    ("measure", "least"),
    [("if mean(up) > 0.75 then 7 else 2", 5), ("floor(4 * mean(up))", 1), ("1 / (mean(up) - 3 * mean(down))", 1e300)],
)
def test_what_the_intervals_leave_open_is_in_the_error(measure, least):
    found = simulate(UNIT, f"m = {measure}", time_limit=0.2, confidence=1 - 1e-9)
    assert found["m"].error >= least and found.warnings


def test_a_branch_may_need_more_estimators():
    assert_holds(UNIT, {"if mean(up) > 0.6 then time_to(down == 1) else mean(down)": 1})


def test_an_inner_net_is_solved_for_the_rates(path):
    net = f"net unit {{ param k  {UNIT}  measure m = k * prob(down == 1) }}  place p = 2"
    assert_holds(net + " timed t: p -> none rate unit(k = p).m", {"mtta()": 6}, precision=0.2)


def test_python_functions_and_wide_families(path):
    net = srn.Net().place("p", 1).timed("t[i in 1..100]", "p", "none", rate=lambda marking: 0.01 * marking.p)
    assert_holds(net.build(), {"mtta()": 1}, precision=0.3)


@pytest.mark.parametrize(
    "measure", ["reach(down == 3, by=1000)", "prob(down == 3)", "throughput(fail, at=0) * 0 + prob(down == 3, at=9)"]
)
def test_an_event_that_is_never_seen_gets_a_bound(measure):
    found = simulate(TRIPLE, f"m = {measure}", time_limit=0.3)
    assert found["m"].value == 0 and 1e-9 < found["m"].error < 0.3 and found.stopped_by == "time limit"
    assert "never seen" in found.notes[0] and "--failure-biasing" in found.warnings[0]


def test_an_absolute_precision_ends_the_search_for_it():
    found = simulate(TRIPLE, "m = reach(down == 3, by=1)", abs_precision=1e-3, confidence=0.95)
    assert found.stopped_by == "precision" and 1e-5 < found["m"].error <= 1e-3


def test_paths_that_never_end_are_not_taken_for_an_answer():
    found = simulate(UNIT, ["r = reach(up == 2)", "t = total(up)"], time_limit=0.3)
    assert found["r"].error >= 1 and found["t"].error == math.inf and "had not ended" in found.warnings[0]


def test_failure_biasing():
    rate, q = mpmath.mpf("1.2e-5"), mpmath.zeros(4)
    for down in range(3):
        q[down, down + 1], q[down + 1, down] = (3 - down) * rate, 0.1
    for down in range(4):
        q[down, down] = -sum(q[down, :])
    weights = [1, 30 * rate, 600 * rate**2, 6000 * rate**3]
    truths = {"prob(down == 3)": weights[3] / sum(weights), "prob(down == 3, at=30)": mpmath.expm(30 * q)[0, 3]}
    truths["1 - prob(down < 2)"] = sum(weights[2:]) / sum(weights)
    truths["time_to(down == 3)"] = mpmath.lu_solve(-q[:3, :3], mpmath.ones(3, 1))[0]
    q[3, :] = mpmath.zeros(1, 4)
    truths["reach(down == 3, by=1000)"] = mpmath.expm(1000 * q)[0, 3]
    assert 9e-10 < truths["reach(down == 3, by=1000)"] < 1.1e-9
    for options in ({"failure_biasing": True}, {"failures": "fail"}):
        found = assert_holds(TRIPLE, {name: float(truth) for name, truth in truths.items()}, **options)
        assert {estimate.method for estimate in found.values()} == {"failure-biasing"}


def test_intervals_hold_the_truth_as_often_as_they_say():
    model, held = load("two_clocks"), 0
    for seed in range(60):
        found = model.simulate(seed=seed, precision=0.03, jobs=1)
        assert found.stopped_by == "precision" and not found.warnings
        held += sum(abs(found[name].value - truth) <= found[name].error for name, truth in AGED.items())
    assert 105 <= held < 120


def test_both_paths_give_the_same_bits():
    measures, found = ["down", "reach(failed == 1, by=50)", "total(up, before=serviced == 1)"], []
    for path in ("plain", "compiled"):
        with forced(path):
            biased = simulate(TRIPLE, "prob(down == 3)", precision=0.5, failure_biasing=True)
            found.append((simulate(load("two_clocks"), measures, precision=0.5), biased))
    assert found[0] == found[1]
    assert all(result.stopped_by == "precision" and result.events for result in found[0])


def test_a_seed_keeps_its_paths_from_one_release_to_the_next():
    found = simulate(UNIT, ["prob(down == 1)", "total(up, until=2)"], seed=7)
    assert found.events == 39_067


def test_the_seed_alone_fixes_the_result(monkeypatch):
    model, measures = load("two_clocks"), ["down", "time_to(failed == 1)"]
    alone = simulate(model, measures, seed=5)
    assert alone["down"].value != simulate(model, measures, seed=6)["down"].value
    monkeypatch.setattr(rounds, "_WORTH_SENDING", 1e-3)
    with ThreadPoolExecutor(3) as executor:
        assert alone == simulate(model, measures, seed=5, jobs=None, scheduler=executor)
    assert alone == simulate(model, measures, seed=5, jobs=2)


@pytest.mark.parametrize(
    ("net", "options", "words"),
    [
        (UNIT + "fixpoint x = prob(up == 1) start 1", {}, ["fixpoint `x`", "--set x="]),
        (UNIT + "measure m = variance_rate(up)", {}, ["m.srn:2:", "`variance_rate` cannot"]),
        (UNIT + "measure a = mean(up)  measure v = mean((up - a)^2)", {}, ["uses this measure of its own net"]),
        (UNIT + "measure m = prob(up == 1, at=mtta())", {}, ["argument, time or index"]),
        ("place p  timed t: none -> p rate 2.5 - p", {}, ["marking p = 3", "t (3 times)"]),
        ("place p  timed t: none -> p rate 1  assert p < 5", {}, ["assertion", "p = 5"]),
        ("place p  timed t: none -> p rate 1  measure m = total(1 / (p - 2), until=9)", {}, ["marking p = 2"]),
        ("place p = 1, q  immediate a: p -> q  immediate b: q -> p", {}, ["for ever"]),
        ("place p  timed t: none -> (2^52) * p rate 1", {}, ["2^53"]),
        (
            "place p  timed t[i in 1..2]: p + p -> none rate 1  timed u[i in 1..2]: none -> p rate 1e308",
            {},
            ["overflow"],
        ),
        ("place p = 1  timed t: p -> p delay uniform(2, 1)", {}, ["upper end"]),
        ("place p = 1  timed t: p -> p delay uniform(1, 2)", {"failure_biasing": True}, ["exponential", "`t`"]),
        ("place p = 1  timed t: p -> none rate 1  measure m = prob(p == 0)", {"failures": "t"}, ["can die"]),
    ],
)
def test_refusals(net, options, words, path):
    with pytest.raises(srn.ModelError) as caught:
        simulate(net, **options)
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize(
    "options",
    [{"seed": 0.5}, {"precision": 0}, {"confidence": 95}, {"time_limit": 0}, {"failures": "fial"}, {"jobs": 0}],
)
def test_bad_options(options):
    with pytest.raises(srn.UsageError):
        simulate(UNIT, **options)


def test_the_command(capsys):
    command = ["simulate", str(TEXTBOOK / "finite_queue.srn"), "--measure", "m = mean(jobs)", "--seed", "3", "--json"]
    assert cli.run(command) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["simulation"]["stopped_by"] == "precision" and found["simulation"]["seed"] == 3
    assert found["measures"]["m"]["value"] == pytest.approx(4 - 21 * 0.8**21 / (1 - 0.8**21), rel=0.02)
    assert cli.run([*command[:-1], "--precision", "1e-7", "--time-limit", "0.3"]) == 3
    out, err = capsys.readouterr()
    assert "the time limit was reached" in out and "misses the precision" in err
