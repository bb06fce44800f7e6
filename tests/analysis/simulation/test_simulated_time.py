"""Schedules, rates that read `time`, and windows, against closed forms."""

import math

import pytest

import srn

E = math.exp
PART = "place up = 1\ntimed fail: up -> none  "


def agrees(text, precision=0.02, **expected):
    found = srn.parse(text).simulate(seed=1, precision=precision, abs_precision=1e-3, time_limit=600, jobs=1)
    assert not found.warnings
    for name, value in expected.items():
        assert found[name].value == value or abs(found[name].value - value) <= 2 * found[name].error + 1e-9, name
    return found


def test_a_phased_mission(path):
    agrees(
        f"""schedule leg = [1, 2, 1]
        {PART} rate [0.5, 0, 1][leg]
        measure lost = reach(up == 0, by=3.5)
        measure life = mtta()
        measure late = total(up, from=2, until=4)
        measure flow = throughput(fail, at=3.5)""",
        0.2 if path == "plain" else 0.02,
        lost=1 - E(-1), life=2 * (1 - E(-0.5)) + 3 * E(-0.5), late=E(-0.5) * (2 - E(-1)), flow=E(-1),
    )  # fmt: skip


def test_ageing_on_both_paths(path):
    text = f"{PART} rate 2 * time\nmeasure r = prob(up == 1, at=1)\nmeasure w = total(2 * time * up, until=1)"
    agrees(text, 0.2 if path == "plain" else 0.02, r=E(-1), w=1 - E(-1))


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("0.5 * time ^ -0.5", 2**0.5),
        ("0.1 * time ^ -0.9", 2**0.1),
        ("if time < 1.5 then 0 else 2", 1),
        ("if abs(time - 1.234) < 1e-9 then 5e8 else 0", 1),
        ("1e6 * exp(-((1e6 * (time - 0.7)) ^ 2))", math.sqrt(math.pi)),
        ("if time % 0.25 < 0.1 then 1 else 0", 0.8),
        ("[0.2, 0.6, 9][floor(time) + 1] * up", 0.8),
        ("2 - time", 2),
        ("time * time - 2 * time + 1", 2 / 3),
    ],
)
def test_no_jump_or_spike_is_missed(rate, hazard):
    agrees(f"{PART} rate {rate}\nmeasure r = prob(up == 1, at=2)", r=E(-hazard))


def test_a_weibull_life_and_its_distribution():
    agrees(
        f"""{PART} rate 2 * time
        measure life = mtta()
        measure long = prob(time_to(up == 0) > 0.5)
        measure median = quantile(mtta(), 0.5)
        measure flow = throughput(fail, at=0.8)
        measure window = prob(total(up, from=0.5, until=1) > 0.25)""",
        life=math.sqrt(math.pi) / 2, long=E(-0.25), median=math.log(2) ** 0.5, flow=1.6 * E(-0.64), window=E(-0.5625),
    )  # fmt: skip


def test_members_and_servers_age_apart():
    text = """place up[i in 1..3] = 2
        timed fail[i in 1..3]: up[i] -> none  rate i * time  servers inf
        measure left = mean(sum(up[i] for i in 1..3), at=1)
        measure spike = total(if abs(time - 0.5) < 1e-7 then 5e6 * up[1] else 0, until=1)"""
    agrees(text, left=2 * (E(-0.5) + E(-1) + E(-1.5)), spike=2 * E(-0.125))


def test_the_long_run_of_two_schedules_with_an_immediate_and_a_clock():
    """Each day starts a job of 3 hours, which is served only in the first hour of every two."""
    text = """schedule day = [1, 11] repeat
        schedule open = [1, 1] repeat
        schedule trial = [100, 1]
        place armed = 1, busy
        immediate begin: armed -> busy  when day == 1 and trial == 2
        timed work: busy -> rest  delay deterministic(3) resume  when open == 1
        place rest
        immediate arm: rest -> armed  when day == 2
        measure load = mean(busy)
        measure jobs = throughput(begin)
        measure stay = quantile(sojourn(busy), 0.5)"""
    agrees(text, load=5 / 12, jobs=1 / 12, stay=5)


def test_a_delay_that_ends_with_its_period_fires_first():
    text = f"""schedule shift = [0.1, 0.2, inf]
        {PART} delay deterministic(0.3)  when shift < 3
        measure done = prob(up == 0, at=0.3)
        measure between = reach(up == 0 and shift == 2, by=1)
        measure left = reach(up == 1, from=0.3, by=1)
        measure held = reach(up == 1, from=0.25, by=1)
        reward firings {{ on fail: 1 }}
        measure counted = total(firings, from=0.3, until=1)
        measure missed = total(firings, from=0.31, until=1)"""
    found = agrees(text, done=1, between=0, left=0, held=1, counted=1, missed=0)
    assert all(each.error == 0 for each in found.values())


def test_a_halted_net_stays_halted_and_its_paths_end():
    text = """schedule leg = [1, 1] repeat
        place up = 1, down
        timed fail: up -> down  rate 1
        timed mend: down -> up  rate 1  when leg == 2
        halt when down == 1 and leg == 1
        measure alive = prob(up == 1, at=1.5)
        measure never = reach(up == 2)"""
    agrees(text, alive=E(-1) * (1 + E(-1)) / 2, never=0)


@pytest.mark.parametrize(
    ("text", "how", "words"),
    [
        (f"{PART} rate time\nmeasure m = mean(up)", {}, "no long run"),
        (f"{PART} rate 1 / time\nmeasure m = mtta()", {}, "grows too fast"),
        (f"{PART} rate 0.1 - time\nmeasure m = reach(up == 0, by=5)", {}, "must be finite and 0 or more"),
        (f"{PART} rate if time < 1 then 1 else 0\nmeasure m = mtta()", {}, "stays 0 for ever"),
        (f"{PART} rate 1\nmeasure m = prob(total(time * up, until=1) > 0.1)", {}, "whose reward reads `time`"),
        (f"{PART} rate time\nmeasure m = mtta()", {"failure_biasing": True}, "cannot follow `time`"),
        (f"schedule s = [1]\n{PART} rate s\nmeasure m = mtta()", {"failure_biasing": True}, "a `schedule`"),
        (f"{PART} rate 1\nmeasure m = reach(up == 0, from=1, by=2)", {"failure_biasing": True}, "with `from`"),
    ],
)
def test_refusals(text, how, words):
    with pytest.raises(srn.ModelError, match=words):
        srn.parse(text).simulate(jobs=1, **how)
