"""Truncation against closed forms, and against the same net with a generous cap."""

import math
import random

import pytest
from checks import assert_covers, assert_gives_up, assert_right, load

import srn

QUEUE = "param load = 0.5  place jobs  timed come: none -> jobs rate load  timed go: jobs -> none rate 1"


def queue(load, servers=1):
    return srn.parse(f"{QUEUE} servers {servers}").set(load=load)


@pytest.mark.parametrize("load", [0.3, 0.99])
def test_one_server(load):
    truths = {
        "mean(jobs)": load / (1 - load),
        "prob(jobs >= 40)": load**40,
        "throughput(go)": load,
        "deviation(jobs)": math.sqrt(load) / (1 - load),
        "quantile(jobs, 0.9)": math.ceil(math.log(0.1) / math.log(load)) - 1,
    }
    assert_right(queue(load), truths, known_to=1e-13)


def test_a_result_says_what_it_rests_on(path):
    result = queue(0.5).solve("m = mean(jobs)")
    assert_covers(result["m"], 1.0)
    assert result.reduction == {"by": ["truncation"], "states": result.states["tangible"]}
    assert "rests on" in result.notes[0] and not result.warnings


def test_several_servers():
    truths = {"length": 23.639203981584, "must_wait": 0.84416863060968, "very_long": 1.0804600976456e-20}
    assert_right(load("unbounded/open_queue"), truths | {"first_fifty": 348.44399815352}, known_to=1e-12)


def test_a_server_for_everyone():
    mean = 300 * -math.expm1(-2)
    truths = {"mean(jobs)": 300, "deviation(jobs)": math.sqrt(300), "mean(jobs, at=2)": mean}
    assert_right(queue(300, "inf"), truths | {"total(jobs, until=2)": 600 - mean}, known_to=1e-14)


def test_a_jackson_network():
    truths = {"requests": 2 / 3 + 2 * 5 / 4, "all_busy": 0.4 * (5 / 9) ** 2, "queries": 2 / 3}
    assert_right(load("unbounded/open_network"), truths, tolerance=1e-6)


def test_retrials():
    assert_right(load("unbounded/retrial"), {"retrying": 35.2, "line_busy": 0.8}, known_to=1e-14)


def test_a_fixed_service_time():
    model = QUEUE.replace("rate 1", "delay deterministic(1)")
    assert_right(model, {"mean(jobs)": 0.5 + 0.5**2 / (2 * (1 - 0.5))})  # Pollaczek and Khinchine


def test_the_waiting_time_of_an_open_queue():
    truths = {
        "sojourn(jobs)": 2,
        "quantile(sojourn(jobs), 0.99)": 2 * math.log(100),
        "prob(sojourn(jobs) > 30)": math.exp(-15),
    }
    assert_right(queue(0.5), truths, known_to=1e-14)


def test_births_that_never_end():
    yule = "place n = 1  timed split: n -> 2 * n rate 1 servers inf"
    truths = {"mean(n, at=3)": math.exp(3), "prob(n > 50, at=2)": (-math.expm1(-2)) ** 50, "time_to(n == 4)": 11 / 6}
    assert_right(yule, truths, known_to=1e-14)


def test_an_overloaded_queue_has_transient_measures_and_no_long_run():
    overloaded = load("unbounded/open_queue", arrival=9)
    assert_right(overloaded, {"after_an_hour": 71.914188771661}, known_to=1e-12)
    for model in (overloaded, queue(1.01)):
        with pytest.raises(srn.ModelError, match=r"no long run.*`jobs`"):
            model.solve("m = mean(jobs)")


def test_a_chance_up_to_a_time_is_certified():
    poisson = "place n  timed come: none -> n rate 2"
    (found,) = assert_right(poisson, {"prob(n <= 1, at=100)": 201 * math.exp(-200)}, known_to=1e-13, certify=True)
    assert found.certified


@pytest.mark.parametrize(
    ("model", "measure", "truth"),
    [
        (queue(1), "prob(jobs == 0)", 0),
        (load("unbounded/thrashing"), "idle", 0),
        (srn.parse(QUEUE.replace("rate 1", "rate 2 / (1 + jobs / 1e5)")), "prob(jobs == 0)", 0),
        (srn.parse(f"{QUEUE} halt when jobs > 5000"), "prob(jobs == 0)", 0),
        (load("unbounded/write_off", n=30), "troubled", 1),
        (srn.parse(QUEUE), "mean(3 ^ jobs)", math.inf),
        (queue(2), "reach(jobs == 0 and false)", 0),
    ],
    ids=["null", "barrier", "slowing", "halt", "write-off", "no mean", "never"],
)
def test_a_calm_start_is_not_taken_for_the_long_run(model, measure, truth):
    try:
        result = model.solve(f"m = {measure}", strict=False, truncate=True, max_states=3000)
    except srn.ModelError as refusal:
        assert "no long run" in str(refusal) or "overflow" in str(refusal)
    else:
        assert_gives_up(result, "m", truth)


def test_few_failures_among_many_parts():
    model = load("unbounded/one_crew", pairs=6)
    truth = model.solve(reduce=False)["unavailability"].value
    result = model.solve(truncate=True, tolerance=1e-4)
    assert_covers(result["unavailability"], truth, known_to=1e-9, within=1e-4)
    assert result.states["tangible"] < 2**12 / 2


def test_truncation_with_symmetry():
    model = load("racks", racks=3, size=3, need=6, wear=1e-5)
    whole, kept = (model.solve("outage", truncate=each, tolerance=1e-6) for each in (False, True))
    assert_covers(kept["outage"], whole["outage"].value, known_to=1e-9)
    assert kept.reduction["by"] == ["symmetry", "truncation"] and kept.reduction["states"] < whole.reduction["states"]


def test_a_net_that_truncation_does_not_help_is_refused_with_advice_that_works():
    model = srn.parse(f"{QUEUE} when jobs < 400".replace("rate load", "rate 1 when jobs < 300"))
    with pytest.raises(srn.LimitError, match="--truncate"):
        model.solve("m = mean(jobs)", max_states=100)
    assert_gives_up(model.solve("m = mean(jobs)", max_states=100, truncate=True, strict=False), "m", 150)


def test_a_fault_among_the_kept_markings_is_reported_with_its_path():
    with pytest.raises(srn.ModelError, match=r"jobs = 150\nreached by firing come \(150 times\)"):
        srn.parse(f"{QUEUE} assert jobs < 150").solve("m = mean(jobs)")


def test_an_assertion_beyond_the_kept_markings_gets_a_note():
    notes = srn.parse(f"{QUEUE} assert jobs < 1e6").solve("m = prob(jobs == 0, at=1)", truncate=True).notes
    assert "`assert` was checked only" in notes[0]


def test_an_open_queue_under_a_shift_plan():
    """Each job stays for a mean time of 1, so by Little's law the mean count is the mean rate of arrivals."""
    shifts = "schedule s = [4, 20] repeat" + QUEUE.replace("rate load", "rate [5, load][s]").replace("param", " param")
    assert_right(f"{shifts} servers inf", {"mean(jobs)": (4 * 5 + 20 * 0.5) / 24})
    assert_right(f"{shifts} servers 2", {"mean(min(jobs, 2))": (4 * 5 + 20 * 0.5) / 24})
    with pytest.raises(srn.ModelError, match=r"no long run.*`jobs`"):
        srn.parse(shifts).solve("m = mean(jobs)")


def test_a_burst_in_a_short_period():
    """With a server for everyone, the mean is what came in each period, less what has left since."""
    burst = "schedule s = [0.001, 50] repeat " + QUEUE.replace("rate load", "rate [3e4, 0][s]") + " servers inf"
    assert_right(burst, {"mean(jobs, at=2)": 3e4 * math.expm1(0.001) * math.exp(-2)}, known_to=1e-14)


def random_open_net(seed):
    """Two queues with some of the features of real ones. `cap` bounds them, and is infinite by default."""
    pick = random.Random(seed).choice
    return f"""
        param cap = inf
        place a, b, choosing, on = 1, off
        timed come: none -> {pick(["a", "a", "2 * a"])}  rate {pick(["0.15", "0.3 / (1 + b)", "0.1 + 0.1 * on"])}
            when a + b < cap
        timed first: a -> choosing  {pick(["rate 2", "rate 1 servers 2", "rate 1 servers inf", "rate 3 when on == 1"])}
        immediate leave: choosing -> none  weight {pick([1, 3])}
        immediate stay: choosing -> b
        timed second: b -> {pick(["none", "none", "a"])}
            {pick(["rate 1.5", "delay erlang(2, 4)", "rate 1 + (a == 0)"])}
        timed stop: on -> off  rate 0.1
        timed start: off{pick(["", " + all a"])} -> on  rate 2
        measure length = mean(a + b)
        measure crowded = prob(b > 3)
        measure soon = total(a, until=5)
        measure first_crowd = time_to(b > 3)
        measure left = throughput(leave)
    """


@pytest.mark.parametrize("seed", range(4))
def test_the_same_net_with_a_generous_cap(seed):
    model = srn.parse(random_open_net(seed))
    capped, found = model.set(cap=70).solve(reduce=False), model.solve(tolerance=1e-6)
    for name, truth in capped.items():
        assert_covers(found[name], truth.value, known_to=2e-9)


def test_a_net_that_ends_needs_a_drift_only_until_then():
    mortal = f"{QUEUE}  place dead  timed die: none -> dead rate 0.001  halt when dead > 0"
    assert_right(mortal, {"mtta()": 1000, "total(dead == 0, before=dead > 0)": 1000})
    overloaded = f"{QUEUE}  place n  timed add: none -> n rate 2  timed take: n -> none rate 1"
    assert_right(f"{overloaded} + (jobs < 0)", {"time_to(n == 3)": 1 / 2 + 3 / 4 + 7 / 8}, truncate=True)
