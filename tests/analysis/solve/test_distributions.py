"""Tail chances, quantiles and deviations of times and of the marking, against closed forms."""

import csv
import math

import pytest
from checks import DATA, assert_covers, assert_right
from helpers import failure
from reference import mp

import srn

TWO_STAGES = """place a = 1, b, c   timed ab: a -> b rate 3   timed bc: b -> c rate 1e-3
    measure life = time_to(c == 1)"""
MM1 = "place jobs  timed come: none -> jobs rate 1 when jobs < 150  timed serve: jobs -> none rate 2"
CENTRE = """param agents = 10  place waiting, talking, free = agents
    timed call: none -> waiting rate 2 when waiting < 150
    immediate answer: waiting + free -> talking
    timed hang_up: talking -> free rate 0.25 servers inf"""


def survival(time, fast=3, slow=mp.mpf(1e-3)):  # noqa: B008
    return (fast * mp.exp(-slow * time) - slow * mp.exp(-fast * time)) / (fast - slow)


def root(function, low, high):
    return mp.findroot(function, (low, high), solver="anderson", tol=1e-40)


def test_a_sum_of_two_exponentials(path):
    truths = {
        "prob(life > 500)": survival(500),
        "prob(life <= 1e-4)": 1 - survival(mp.mpf(1e-4)),
        "prob(mtta() >= 30000)": survival(30000),
        "prob(100 < life <= 200)": survival(100) - survival(200),
        "prob(40000 > life > 30000)": survival(30000) - survival(40000),
        "quantile(life, 0.1)": root(lambda t: 1 - survival(t) - 0.1, 50, 200),
        "quantile(life, 1e-9)": root(lambda t: 1 - survival(t) - 1e-9, 1e-4, 1e-3),
        "quantile(life, 0.999999)": root(lambda t: mp.log(survival(t) / (1 - mp.mpf(0.999999))), 1e4, 2e4),
        "deviation(life)": mp.sqrt(1 / mp.mpf(9) + mp.mpf(1e-3) ** -2),
    }
    assert_right(TWO_STAGES, truths)


@pytest.mark.parametrize("method", ["uniformisation", "squaring", "implicit", "gth", "gauss-seidel"])
def test_every_method(method):
    truths = {"prob(life > 500)": survival(500), "quantile(life, 0.1)": root(lambda t: 1 - survival(t) - 0.1, 50, 200)}
    assert_right(TWO_STAGES, truths | {"deviation(life)": mp.sqrt(1 / mp.mpf(9) + mp.mpf(1e-3) ** -2)}, method=method)


def test_a_quantity_times_over_or_plus_a_constant():
    """The index `k` must not hide the parameter `k` that the definition reads."""
    median = root(lambda t: survival(t) - 0.5, 500, 900)
    net = f"""{TWO_STAGES}  param k = 1  let days = time_to(c == k) / 24  let shifted(by) = days + by
        measure until[n in 0..1] = time_to(a == 0 and c >= n)"""
    truths = {
        "prob(days > 10)": survival(240),
        "sum(prob(days > k) for k in [10, 20])": survival(240) + survival(480),
        "prob(5 - 2 * shifted(1) < -17)": survival(240),
        "prob(until[0] > 1)": mp.exp(-3),
        "quantile(60 * life + 7, 0.5)": 60 * median + 7,
        "quantile(-life, 0.9)": -root(lambda t: survival(t) - 0.9, 50, 200),
        "deviation(100 - 3 * until[0])": 1,
        "prob(life > quantile(life, 0.5))": 0.5,
    }
    assert_right(net, truths, known_to=1e-14, tolerance=1e-8)


def test_atoms_at_zero_and_at_infinity(path):
    """A quarter is there at once, a quarter never comes, and half takes an exponential time."""
    net = """place start = 1, on, there, lost
        immediate now: start -> there   immediate never: start -> lost   immediate later: start -> on weight 2
        timed go: on -> there rate 2    measure wait = time_to(there == 1)"""
    truths = {
        "prob(wait <= 0)": 0.25,
        "prob(wait < 0)": 0,
        "prob(wait > 0)": 0.75,
        "prob(wait >= 0)": 1,
        "prob(0 <= wait <= 0)": 0.25,
        "prob(wait < inf)": 0.75,
        "prob(wait >= inf)": 0.25,
        "prob(wait > 1)": 0.25 + mp.exp(-2) / 2,
        "quantile(wait, 0.2)": 0,
        "quantile(wait, 0.5)": mp.log(2) / 2,
        "quantile(wait, 0.8)": math.inf,
        "quantile(wait, 1)": math.inf,
        "deviation(wait)": math.inf,
        "quantile(time_to(start == 0), 1)": 0,
        "deviation(time_to(start == 0))": 0,
    }
    assert_right(net, truths)


def test_the_life_of_a_stiff_duplex():
    """Repairs take a minute and the system lasts for ages. Its survival is a sum of two exponentials."""
    fail, mend = mp.mpf(1e-5), 60
    total, product = 3 * fail + mend, 2 * fail**2
    fast = (total + mp.sqrt(total**2 - 4 * product)) / 2
    slow = product / fast
    net = """place up = 2  timed fail: up -> none rate 1e-5 servers inf  timed mend: none -> up rate 60 when up == 1
        measure life = time_to(up == 0)"""
    truths = {
        "prob(life < 300)": 1 - survival(300, fast, slow),
        "quantile(life, 0.1)": root(lambda t: survival(t, fast, slow) - 1 + 0.1, 1e10, 1e11),
        "prob(life > 1e13)": survival(1e13, fast, slow),
        "deviation(life)": mp.sqrt(fast**-2 + slow**-2),
    }
    assert_right(net, truths)


def test_expressions_of_the_marking(path):
    """The length of the queue is geometric. Each of 20 lamps is lit by time 1 with the same chance."""
    assert_right(MM1, {"quantile(jobs, 0.99)": 6, "quantile(-jobs, 0.01)": -6, "deviation(jobs)": mp.sqrt(2)})
    assert_right(MM1, {"quantile(jobs, 1)": 150, "deviation(1e9 + jobs)": mp.sqrt(2), "quantile(jobs, 0.9, at=0)": 0})
    lamps, lit = "place off = 20, on  timed light: off -> on rate 0.5 servers inf", -mp.expm1(-0.5)
    assert_right(lamps, {"deviation(on, at=1)": mp.sqrt(20 * lit * (1 - lit)), "quantile(on, 0.5, at=1)": 8})
    rare = "place up = 1  timed fail: up -> none rate 1e-20  timed mend: none -> up rate 1 inhibit up"
    assert_right(rare, {"deviation(up)": mp.sqrt(1e-20)})


def test_a_share_that_an_atom_just_reaches_is_not_guessed():
    result = srn.parse(MM1.replace("150", "1").replace("rate 2", "rate 1")).solve(
        "m = quantile(jobs, 0.5)", strict=False
    )
    assert result.warnings and result["m"].value in (0, 1) and result["m"].error == 1


def test_first_come_first_served_and_processor_sharing(path):
    """The response time is exponential in order of arrival. Its variance under sharing is Ott's (1984)."""
    truths = {
        "sojourn(jobs)": 1,
        "prob(sojourn(jobs) > 20)": mp.exp(-20),
        "quantile(sojourn(jobs, order=fifo), 0.99)": -mp.log(1 - mp.mpf(0.99)),
        "deviation(sojourn(jobs, order=random))": mp.sqrt(mp.mpf(5) / 3),
    }
    assert_right(MM1.replace("150", "90"), truths, known_to=1e-13)


@pytest.mark.parametrize("form", ["immediate", "servers"])
def test_erlang_c(form):
    agents, load, spare = 10, 8, mp.mpf(0.5)
    last = load**agents / mp.factorial(agents) * agents / (agents - load)
    waits = last / (last + sum(load**k / mp.factorial(k) for k in range(agents)))
    stays = (1 - waits) * mp.exp(-7.5) + waits * survival(30, spare, mp.mpf(0.25))
    if form == "servers":
        net = "place n  timed call: none -> n rate 2 when n < 160  timed end: n -> none rate 0.25 servers 10"
        assert_right(net, {"prob(sojourn(n) > 30)": stays, "sojourn(n)": 4 + waits / spare}, known_to=1e-11)
        return
    truths = {
        "sojourn(waiting)": waits / spare,
        "prob(sojourn(waiting) > 0)": waits,
        "prob(sojourn(waiting) <= 0.5)": 1 - waits * mp.exp(-spare / 2),
        "quantile(sojourn(waiting), 0.5)": 0,
        "quantile(sojourn(waiting), 0.95)": mp.log(waits / (1 - mp.mpf(0.95))) / spare,
        "prob(sojourn(waiting + talking) > 30)": stays,
    }
    assert_right(CENTRE, truths, known_to=1e-12)


def test_the_fewest_agents_that_answer_in_time():
    best = srn.parse(CENTRE).optimize(
        minimize="agents", over={"agents": "9..14"}, where="prob(sojourn(waiting) <= 1/3) >= 0.8"
    )
    assert [point.parameters for point in best.best] == [{"agents": 11}]


@pytest.mark.parametrize("places", ["q", "q[1] + q[2]", "sum(q[i] for i in 1..2)"])
def test_two_stations_in_a_row(places):
    """The times at the two are independent exponentials (Reich, 1957)."""
    net = """place q[i in 1..2]   timed come: none -> q[1] rate 1 when q[1] + q[2] < 22
        timed on: q[1] -> q[2] rate 10   timed off: q[2] -> none rate 6"""
    truths = {f"prob(sojourn({places}) > 1)": survival(1, 9, mp.mpf(5)), f"sojourn({places})": mp.mpf(14) / 45}
    assert_right(net, truths, known_to=1e-11)


def test_erlang_service_and_a_fixed_delay():
    """By Pollaczek and Khinchine. With room for one, the time in the queue is the service itself."""
    net = MM1.replace("rate 2", "delay erlang(2, 4)").replace("150", "70")
    assert_right(net, {"sojourn(jobs)": 0.875}, known_to=1e-13)
    assert_right(
        net.replace("70", "1"), {"prob(sojourn(jobs) > 1)": 5 * mp.exp(-4), "deviation(sojourn(jobs))": mp.sqrt(2) / 4}
    )
    fixed = MM1.replace("rate 2", "delay deterministic(0.5)").replace("150", "1")
    assert_right(fixed, {"sojourn(jobs)": 0.5, "deviation(jobs)": mp.sqrt(2) / 3, "quantile(jobs, 0.7)": 1})
    assert "srn simulate" in str(failure(f"{fixed} measure m = prob(sojourn(jobs) > 1)"))


def test_a_rate_that_reads_its_queue_needs_an_order():
    net = MM1.replace("rate 2", "rate 2 * jobs").replace("150", "30")
    error = str(failure(f"{net} measure m = deviation(sojourn(jobs))"))
    assert "`serve`" in error and "order=random" in error
    assert_right(net, {"sojourn(jobs)": 0.5, "prob(sojourn(jobs, order=random) > 1)": mp.exp(-2)})
    assert_right(net.replace("2 * jobs", "2 servers inf"), {"prob(sojourn(jobs) > 1)": mp.exp(-2)})


def test_batches_have_a_mean_and_no_distribution():
    net = MM1.replace("none -> jobs rate 1 when jobs < 150", "none -> 2 * jobs rate 1 when jobs == 0")
    assert_right(net, {"sojourn(jobs)": 0.75})
    error = str(failure(f"{net} measure m = quantile(sojourn(jobs), 0.5)"))
    assert "`come`" in error and "batch" in error


def test_derivatives():
    net = MM1.replace("rate 2", "rate mu").replace("150", "60") + " param mu = 2"
    found = srn.parse(net).sensitivity(["p99 = quantile(sojourn(jobs), 0.99)", "late = prob(sojourn(jobs) > 3)"])
    assert not found.warnings
    for name, truth in {"p99": mp.log(0.01), "late": -3 * mp.exp(-3)}.items():
        slope = found[name]["mu"]
        assert_covers(srn.Estimate(slope.derivative, slope.error, ""), truth, known_to=1e-12, within=1e-5)


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("prob(life == 3)", "prob(X > x)"),
        ("prob(1 / life > 3)", "only its mean"),
        ("prob(life > 3 and life < 5)", "a < X <= b"),
        ("prob(life > mtta())", "constant bounds"),
        ("prob(max(life, 1) > 3)", "only its mean"),
        ("reach(life > 3)", "only its mean"),
        ("mean(life > 3)", "only its mean"),
        ("total(a, before = life > 3)", "only its mean"),
        ("prob(inner().life > 3)", "a measure of `inner`"),
        ("quantile(life + life, 0.5)", "only its mean"),
        ("prob(life > 3, at=1)", "`at` has no meaning"),
        ("quantile(life, 95)", "write 0.95"),
        ("quantile(life)", "a share between 0 and 1"),
        ("deviation(0 * life)", "nothing random"),
        ("sojourn(2 * a)", "Name them"),
        ("sojourn(a, b)", "Join them with `+`"),
        ("sojourn(a, order=lifo)", "order=random"),
        ("sojourn(b)", "use `time_to`"),
    ],
)
def test_what_would_compare_a_mean_or_has_no_meaning_is_an_error(measure, words):
    assert words in str(failure(f"{TWO_STAGES} net inner {{ {TWO_STAGES} }} measure m = {measure}"))


def test_a_condition_that_reads_a_place_and_plain_arithmetic_still_take_the_mean():
    truths = {"prob(2000 * c > life)": 1, "if life > 1000 then 1 else 2": 1, "mean(life * c)": 1000 + mp.mpf(1) / 3}
    assert_right(TWO_STAGES, truths)


def test_a_declaration_hides_the_new_names():
    assert_right(f"{MM1} let deviation(x) = 2 * x  param sojourn = 3", {"deviation(sojourn)": 6})


def test_a_quantile_of_a_loss_that_goes_on_for_ever():
    assert_right(TWO_STAGES, {"quantile(total(-c), 0.5)": -math.inf, "quantile(total(c), 0.5)": math.inf})


@pytest.mark.parametrize("name", ["call_centre", "degrading", "pipeline", "yearly_downtime"])
def test_the_table(name):
    model = srn.load(DATA / "distributions" / f"{name}.srn")
    with (DATA / "distributions" / "expected.tsv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["model"] == f"{name}.srn"]
    results = {each: model.set(dict(p.split("=") for p in each.split())).solve() for each in {r["set"] for r in rows}}
    assert rows
    for row in rows:
        assert_covers(results[row["set"]][row["measure"]], float(row["value"]), known_to=1e-10, within=1e-9)
