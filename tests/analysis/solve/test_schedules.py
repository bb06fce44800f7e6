"""Schedules and windows of time, against closed forms and against matrix exponentials of chains written by hand."""

import math

import mpmath
import numpy as np
import pytest
import scipy.linalg
from checks import ROOT, assert_covers, assert_right

import srn
from srn.markov.periodic import dense

exp = math.exp
UNIT = """
schedule s = [8, 16] repeat
place up = 1, down
timed fail: up -> down rate {} * [3, 1][s]
timed mend: down -> up rate [0.5, 0][s]
"""
QUEUE = """
schedule shift = [2, 1, 3] repeat
place jobs
timed arrive: none -> jobs  rate [1, 5, 2][shift]  when jobs < {}
timed serve:  jobs -> none  rate 2  servers [1, 2, 2][shift]
"""
INSPECTED = """
schedule s = [9, 1] repeat
place up = 1, down
timed fail: up -> down rate 0.1
immediate mend: down -> up when s == 2
reward cost { rate 2 * down  on mend: 5 }
"""


@pytest.fixture(params=["matrix", "iteration"])
def route(request, monkeypatch):
    if request.param == "iteration":
        monkeypatch.setattr(dense, "MOST_STATES", 0)


def queue_cycle(size, stop=False):
    """The matrix of a cycle of `QUEUE`, and that of the times spent in it."""
    ends, spent = np.eye(size), np.zeros((size, size))
    for arrivals, servers, length in ((1, 1, 2), (5, 2, 1), (2, 2, 3)):
        rates = np.diag(np.full(size - 1, 1.0 * arrivals), 1) + np.diag(2.0 * np.minimum(range(1, size), servers), -1)
        rates[-1] *= not stop
        both = np.block([[rates - np.diag(rates.sum(axis=1)), np.eye(size)], [np.zeros((size, 2 * size))]])
        step = scipy.linalg.expm(both * length)
        ends, spent = ends @ step[:size, :size], spent + ends @ step[:size, size:]
    return ends, spent


def test_a_phased_mission(path):
    model = "schedule leg = [1, 2, 9] place up = 2 timed fail: up -> none rate [0.3, 0.01, 0.1][leg] servers inf"
    lost = "up < [1, 1, 2][leg]"
    truths = {
        f"reach({lost}, by=2.5)": (1 - exp(-0.315)) ** 2,
        f"reach({lost}, by=3)": 1 - exp(-0.64),  # the change itself counts
        f"prob(time_to({lost}) < 3)": (1 - exp(-0.32)) ** 2,
        f"prob(time_to({lost}) > 5)": exp(-1.04),
        f"quantile(time_to({lost}), 0.3)": 3,
        f"quantile(time_to({lost}), 0.9)": 3 + (math.log(10) - 0.64) / 0.2,
        "mean(up, at=103)": 2 * exp(-10.32),
        "deviation(up, at=1)": math.sqrt(2 * exp(-0.3) * (1 - exp(-0.3))),
        "total(up)": 2 * ((1 - exp(-0.3)) / 0.3 + exp(-0.3) * (1 - exp(-0.02)) / 0.01 + exp(-0.32) / 0.1),
        "mean(leg) + quantile(leg, 1, at=1)": 5,
    }
    assert_right(model, truths, known_to=1e-13)


def test_a_queue_in_shifts(route):
    ends, spent = queue_cycle(9)
    start, jobs = np.linalg.matrix_power(ends, 500)[0], np.arange(9)
    stopped, before = (each[:-1, :-1] for each in queue_cycle(9, stop=True))
    visits = np.linalg.inv(np.eye(8) - stopped)[0]
    truths = {
        "mean(jobs)": start @ spent @ jobs / 6,
        "mean(jobs, at=600)": start @ jobs,
        "total(jobs, from=300, until=900)": 100 * start @ spent @ jobs,
        "time_to(jobs == 8)": (visits @ before).sum(),
        "total(jobs - 1, before=jobs == 8)": visits @ before @ (jobs[:-1] - 1),
        "prob(time_to(jobs == 8) > 300)": np.linalg.matrix_power(stopped, 50)[0].sum(),
        "total(jobs, until=300, before=jobs == 8)": (visits - visits @ np.linalg.matrix_power(stopped, 50))
        @ before
        @ jobs[:-1],
        "total(1 - jobs)": -math.inf,
    }
    assert_right(QUEUE.format(8), truths, known_to=1e-12)


def test_rare_failures_keep_their_digits(route):
    with mpmath.workdps(60):
        rate = mpmath.mpf(10) ** -14
        settled, day, night = 3 * rate / (3 * rate + 0.5), mpmath.exp(-8 * (3 * rate + 0.5)), mpmath.exp(-16 * rate)
        morning = (1 - night + night * settled * (1 - day)) / (1 - night * day)
        evening = settled + (morning - settled) * day
        hours = 8 * settled + (morning - evening) / (3 * rate + 0.5) + 16 - (1 - evening) * (1 - night) / rate
        first = 1 - mpmath.exp(-24 * rate)
        life = (first / (3 * rate) + (1 - first) * (1 - night) / rate) / (1 - mpmath.exp(-40 * rate))
    truths = {"prob(down == 1)": float(hours / 24), "time_to(down == 1)": float(life)}
    assert_right(UNIT.format(1e-14), truths | {"reach(down == 1, by=24e3)": -math.expm1(-4e-10)})


def test_a_billion_cycles():
    assert_right(UNIT.format(1e-12), {"reach(down == 1, by=24e9)": -math.expm1(-0.04)})


def test_immediates_fire_at_the_start_of_a_period(route, path):
    found = 1 - exp(-0.9)
    cycle = 2 * (9 - found / 0.1) + 5 * (found + 0.1)
    truths = {
        "mean(cost)": cycle / 10,
        "throughput(mend)": (found + 0.1) / 10,
        "total(cost, until=1000)": 100 * cycle,
        "total(cost, from=19, until=19)": 5 * found,
        "total(cost, until=9, before=s == 2)": cycle - 0.5,
        "prob(down == 1, at=9)": 0,
        "mtta()": math.inf,
    }
    assert_right(INSPECTED, truths)


def test_several_ends(route):
    model = """schedule s = [1, 1] repeat  place a = 1, b, c
        timed left: a -> b rate 1 when s == 1   timed right: a -> c rate 1 when s == 2"""
    truths = {"reach(b == 1)": 1 / (1 + exp(-1)), "prob(c == 1 and s == 1)": 0.5 / (1 + exp(1)), "mtta()": 1}
    truths["total(b, from=0.5)"] = math.inf
    assert_right(model, truths | {"time_to(b == 1)": math.inf, "reach(a == 1, from=3)": exp(-3)})


def test_schedules_change_together():
    model = """schedule a = [0.1, 0.2, 0.3] repeat  schedule b = [0.3, 0.3] repeat  schedule late = [6000.05, inf]
        place seen  immediate see: none -> seen when (a == 3) != (b == 2) and seen == 0"""
    truths = {"reach(seen == 1)": 0, "prob(a == 3, at=0.1 + 0.2)": 1, "total(a == 1 and late == 1)": 1000.05}
    assert_right(model, truths | {"prob(a == 2 and late == 2)": 1 / 3})


def test_a_halt_outlasts_its_period(path):
    model = """schedule s = [1, 1] repeat  place up = 1, down
        timed fail: up -> down rate 1  immediate mend: down -> up when s == 1  halt when down == 1 and s == 2"""
    assert_right(model, {"prob(down == 1, at=4.5)": 1 - exp(-2), "prob(s == 1)": 0.5, "mtta()": 1 + 1 / (1 - exp(-1))})
    found = srn.parse(model).check()
    assert found.deadlock is None and found.halt and not found.never_fire and not found.unused


def test_parts_and_symmetry():
    model = srn.parse("""param late = 1
        net unit { param first = 1  schedule s = [first, 1]  place up = 1  timed fail: up -> none rate s / 10 }
        part u[i in 1..12] = unit(first = if i == 1 then late else 1)
        measure working = mean(sum(u[i].up for i in 1..12), at=3)
    """)
    assert_covers(model.solve()["working"], 12 * exp(-0.5))
    result = model.set(late=2).solve()
    assert_covers(result["working"], 11 * exp(-0.5) + exp(-0.4))
    assert result.reduction["by"] == ["symmetry"]


def test_inner_nets_stages_and_derivatives():
    model = srn.parse("""param d = 1
        net job { param work = 1  schedule s = [work, 1]  place todo = 1
                  timed do: todo -> none delay erlang(2, 1) when s == 1  measure left = mean(todo) }
        measure m = job(work = d).left""")
    assert_covers(model.solve()["m"], 2 * exp(-1))
    assert model.sensitivity()["m"]["d"].derivative == pytest.approx(-exp(-1), rel=1e-5)


def test_an_open_queue():
    model = srn.parse(QUEUE.format("inf"))
    ends, spent = queue_cycle(70)
    assert_right(model, {"mean(jobs, at=12)": (ends @ ends)[0] @ range(70)}, known_to=1e-12)
    truth = np.linalg.matrix_power(ends, 200)[0] @ spent @ range(70) / 6
    assert_right(model, {"mean(jobs)": truth}, known_to=1e-11)


def test_windows_on_plain_nets():
    unit = "place up = 1 timed fail: up -> none rate 1 timed mend: none -> up rate 3 inhibit up"
    truths = {
        "reach(up == 0, from=1, by=2)": 1 - (0.75 + 0.25 * exp(-4)) * exp(-1),
        "total(up, from=2^40, until=2^40 + 2^-10)": 0.75 / 1024,
        "total(up, from=1, before=up == 0)": exp(-1),
        "reach(up == 1, from=0, by=0)": 1,
    }
    assert_right(unit, truths)
    walk = "place jobs timed arrive: none -> jobs rate 1 timed serve: jobs -> none rate 1 servers inf"
    assert_right(walk, {"total(jobs, from=1, until=2)": 1 - exp(-1) + exp(-2), "reach(jobs == 40, from=1)": 1})


def test_the_chances_of_the_markings():
    chain = srn.parse(QUEUE.format(8)).chain()
    ends, spent = queue_cycle(9)
    jobs = chain.markings[:, 1]
    assert chain.transient(6) @ jobs == pytest.approx(ends[0] @ range(9), rel=1e-10)
    assert chain.steady_state() @ jobs == pytest.approx(np.linalg.matrix_power(ends, 500)[0] @ spent @ range(9) / 6)
    with pytest.raises(srn.UsageError, match="schedule"):
        _ = chain.generator


def test_the_builder_and_the_text():
    model = srn.Net().schedule("s", [1, 2], repeat=True).measure("m", "mean(s)").build()
    assert "schedule s = [1, 2] repeat" in model.to_text()
    assert_covers(srn.parse(model.to_text()).solve()["m"], 5 / 3)
    assert model.check().bounds == {"s": 2}


def test_the_shipped_mission():
    computer, camera = exp(-1e-5 * (400 + 2000 + 1500)), exp(-2e-5 * (400 + 2000 + 1500))
    survival = (3 * computer**2 - 2 * computer**3) * (1 - (1 - camera) ** 2)
    assert_covers(srn.load(ROOT / "models/textbook/phased_mission.srn").solve()["loss"], 1 - survival, known_to=1e-13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("schedule z = 3", "needs a list"),
        ("schedule z = [1, 0]", "period 2 of `z` lasts 0"),
        ("schedule z = [1, inf] repeat", "period 2 of `z`"),
        ("schedule z = [up]", "depends on the marking"),
        ("schedule z = [1, sqrt(2)] repeat", "before they repeat"),
        ("timed t: s -> none rate 1", "is a schedule"),
        ("timed t: up -> down delay uniform(1, 2)", "Use `srn simulate`"),
        ("measure m = reach(up == 0, from=3, by=2)", "later than `by`"),
        ("measure m = prob(total(up, until=3) > 1)", "distribution of a `total`"),
        ("measure m = sojourn(down)", "`sojourn` cannot"),
        ("measure m = variance_rate(up)", "`variance_rate` cannot"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(srn.Error, match=message):
        srn.parse(UNIT.format(1) + text).solve()
