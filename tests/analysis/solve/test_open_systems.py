"""Open systems that start up, wear out, die out or follow a schedule, against closed forms or a generous cap."""

import math

import pytest
from checks import assert_right

import srn

SERVER = "place jobs  timed go: jobs -> none rate 1 "


def assert_as_capped(text, cap, measure="mean(jobs)"):
    capped = srn.parse(text.replace("OPEN", f"when jobs < {cap}")).solve(f"m = {measure}", reduce=False)
    assert_right(srn.parse(text.replace("OPEN", "")), {measure: float(capped["m"])}, known_to=1e-11)


@pytest.mark.parametrize(
    "rush", ["schedule period = [16, 8]  let rush = period == 1", "place rush = 1  timed calm: rush -> none rate 0.06"]
)
def test_a_rush_at_the_start_does_not_decide_the_long_run(rush):
    model = srn.parse(f"{SERVER} {rush}  timed come: none -> jobs rate 0.6 + 0.9 * rush")
    assert_right(model, {"mean(jobs)": 1.5, "throughput(go)": 0.6}, known_to=1e-14)


def test_day_and_night():
    text = SERVER + "schedule shift = [2, 4] repeat  timed come: none -> jobs rate if shift == 1 then 1.2 else 0.1 OPEN"
    assert_as_capped(text, 70)
    with pytest.raises(srn.Error, match="`jobs` grows for ever"):
        srn.parse(text.replace("OPEN", "").replace("1.2", "3")).solve("m = mean(jobs)")


def test_a_total_until_a_population_dies_out():
    model = srn.parse("place n = 3  timed birth: none -> n rate n / 2  timed death: n -> none rate n")
    assert_right(model, {"total(n)": 6})


def test_the_life_of_a_server_that_leaves_its_queue_behind():
    text = "place jobs, up = 1  timed come: none -> jobs rate up / 2  timed go: jobs -> none rate up "
    assert_right(srn.parse(text + "timed crash: up -> none rate 1 / 64"), {"mtta()": 64})


def test_a_service_that_is_resumed_after_a_breakdown():
    text = """place jobs, up = 1, down  timed come: none -> jobs rate 0.3 OPEN
        timed go: jobs -> none delay erlang(2, 2) resume when up == 1
        timed fail: up -> down rate 0.01  timed mend: down -> up rate 1"""
    assert_as_capped(text, 50)


def test_a_reward_that_divides_by_a_count():
    model = srn.parse(SERVER + "timed come: none -> jobs rate 0.5")
    assert_right(model, {"mean(if jobs > 0 then 1 / jobs else 0)": math.log(2) / 2}, known_to=1e-14)


@pytest.mark.parametrize(
    "guard", ["q[i] == min(q[j] for j in 1..3)", "every(q[i] - q[j] <= 0 for j in 1..3)"], ids=["min", "every"]
)
def test_joining_the_shortest_queue_is_proved_unbounded(guard):
    text = f"""place q[i in 1..3], new  timed come: none -> new rate 1
        immediate join[i in 1..3]: new -> q[i] when {guard} CAP  timed go[i in 1..3]: q[i] -> none rate 1"""
    with pytest.raises(srn.Error, match="grows without bound"):
        srn.parse(text.replace("CAP", "")).solve(reduce=False, max_states=5000)
    capped = text.replace("CAP", "and q[i] < 6") + " immediate lose: new -> none priority 0"
    assert srn.parse(capped).solve("m = mean(q[1])", reduce=False).states["tangible"] == 7**3


def test_an_alarm_that_is_rare_and_stays_on():
    model = srn.parse(
        SERVER + "place on  timed come: none -> jobs rate 0.1  timed trip: none -> on rate 1 when jobs > 30 and on == 0"
    )
    assert_right(model, {"mean(on)": 1, "mean(jobs)": 1 / 9}, known_to=1e-14)
