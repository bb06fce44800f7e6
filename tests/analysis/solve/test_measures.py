"""What each measure function means, on nets small enough to solve by hand."""

import math

import pytest
from checks import NEGLIGIBLE, assert_covers, assert_gives_up, assert_right
from reference import mp

import srn

SWITCH = """place on = 1, off
    timed fail: on -> off rate 1   timed fix: off -> on rate 3
    reward fixes { on fix: 1 }   reward balance { on fix: 1  on fail: -1 }"""
# An immediate firing at time 0, then three timed ones. The last marking is dead.
COUNTDOWN = """place begin = 1, left
    immediate load: begin -> 3 * left   timed tick: left -> none rate 2
    reward R { rate left   on load: 10   on tick: -1 }   reward loads { on load: 7 }"""
# Each arrival tries until it succeeds, in no time.
RETRIES = """place trying
    timed arrive: none -> trying rate 5 inhibit trying
    immediate retry: trying -> trying weight 3   immediate succeed: trying -> none
    reward retries { on retry: 1 }   reward mixed { rate 4  on retry: 1  on arrive: -2 }"""
FORK = """place here = 1, a, b
    timed to_a: here -> a rate 1   timed to_b: here -> b rate 3"""


def test_totals_count_the_firings_at_time_0(path):
    truths = {
        "total(R)": 10 + 3 - 3,
        "total(R, until=0)": 10,
        "total(R, before = left == 3)": 10,
        "total(R, before = left == 2)": 10 + 1.5 - 1,
        "total(R, before = left == 9)": 10,
        "total(loads)": 7,
        "total(loads, until=5)": 7,
        "total(R, until=1e15)": 10,
        "total(left, until=0.5, before = left == 2)": -1.5 * mp.expm1(-1),
        "mean(R)": 0,
        "mtta()": 1.5,
    }
    assert_right(COUNTDOWN, truths)


@pytest.mark.parametrize(
    ("net", "measure", "value"),
    [
        (SWITCH, "prob(on + off == 1)", 1),
        (SWITCH, "prob(on + off == 1, at=3)", 1),
        (SWITCH, "prob(on == 2)", 0),
        (SWITCH, "prob(off == 1, at=0)", 0),
        (SWITCH, "prob(on == 1, at=0)", 1),
        (SWITCH, "reach(off == 1)", 1),
        (SWITCH, "reach(on == 1, by=0)", 1),
        (SWITCH, "reach(off == 1, by=0)", 0),
        (SWITCH, "reach(off == 2)", 0),
        (SWITCH, "time_to(on == 1)", 0),
        (SWITCH, "time_to(off == 2)", math.inf),
        (SWITCH, "mtta()", math.inf),
        (SWITCH, "total(off)", math.inf),
        (SWITCH, "total(-off)", -math.inf),
        (SWITCH, "total(on - 4 * off)", -math.inf),
        (SWITCH, "total(off, until=0)", 0),
        (SWITCH, "total(off, before = off == 1)", 0),
        (SWITCH, "variance_rate(on + off)", 0),
        (SWITCH, "1 / mtta()", 0),
        (COUNTDOWN, "prob(left == 0)", 1),
        (COUNTDOWN, "prob(left > 0)", 0),
        (COUNTDOWN, "prob(begin == 1, at=0)", 0),
        (COUNTDOWN, "throughput(tick)", 0),
        (COUNTDOWN, "variance_rate(R)", 0),
        (FORK, "prob(a + b == 1)", 1),
        (FORK, "time_to(a == 1)", math.inf),
        (FORK, "total(a)", math.inf),
    ],
    ids=lambda value: value if len(str(value)) < 40 else "",
)
def test_what_the_structure_decides_is_exact(net, measure, value):
    found = srn.parse(net).solve(f"m = {measure}")["m"]
    assert (found.value, found.error) == (value, 0)


def test_a_total_whose_gains_and_losses_balance_is_not_guessed():
    result = srn.parse(SWITCH).solve("m = total(balance)", strict=False)
    assert_gives_up(result, "m", -0.25)  # the chance of being off, when one more has failed than was fixed
    assert result["m"].error == math.inf


def test_rewards_that_cancel_within_a_marking_keep_their_rounding():
    net = """place p  timed a: none -> none rate 0.1  timed b: none -> none rate 0.3
        reward R { on a: 3  on b: -1 }"""
    assert_right(net, {"mean(R)": 3 * mp.mpf(0.1) - 0.3}, scale=1e-8)  # the error is a few roundings of 0.3


def test_variance_rates(path):
    """The fixes are a renewal process, and the retries a Poisson number of geometric batches."""
    renewals = (1 + 1 / 9) / (1 + 1 / 3) ** 3
    assert_right(SWITCH, {"variance_rate(on)": 6 / 64, "variance_rate(fixes)": renewals})
    assert_right(SWITCH, {"variance_rate(balance)": 0}, scale=1e-6)
    assert_right(RETRIES, {"variance_rate(retries)": 5 * (12 + 9), "variance_rate(mixed)": 5 * (12 + 1)})


def test_the_variance_rate_needs_one_closed_class():
    with pytest.raises(srn.ModelError, match="single closed class"):
        srn.parse(FORK).solve("m = variance_rate(a)")


def test_families_share_their_times():
    times = [0, 1e-9, 0.1, 1, 1e3, 1e12]
    result = srn.parse(f"{SWITCH} measure down[t in {times}] = prob(off == 1, at=t)").solve()
    for time, found in zip(times, result.values(), strict=True):
        assert_covers(found, -mp.expm1(-4 * mp.mpf(time)) / 4, known_to=0)


@pytest.mark.parametrize("time", [5e-324, 1e-300, 1e-100, 1e100, 1e300, 1.7e308])
@pytest.mark.parametrize("method", ["auto", "uniformisation", "squaring", "implicit"])
def test_times_at_the_ends_of_the_doubles(time, method):
    down = -mp.expm1(-4 * mp.mpf(time)) / 4
    measures = [f"down = prob(off == 1, at={time})", f"up = total(on, until={time})"]
    result = srn.parse(SWITCH).solve(measures, method=method, strict=method == "auto")
    out_of_reach = method == "implicit" and not 1e-285 < time < 1e285
    for name, truth in {"down": down, "up": 0.75 * mp.mpf(time) + down / 4}.items():
        if out_of_reach and result[name].error > NEGLIGIBLE:
            assert_gives_up(result, name, truth, known_to=0)
        else:
            assert_covers(result[name], truth, known_to=0)


@pytest.mark.parametrize("unit", [1e-280, 1e-150, 1e150, 1e280])
@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "aggregation", "squaring", "implicit"])
def test_the_unit_of_time_does_not_matter(unit, method):
    net = SWITCH.replace("rate 1", f"rate {unit}").replace("rate 3", f"rate {3 * unit}")
    truths = {
        "prob(off == 1)": 0.25,
        "time_to(off == 1)": 1 / unit,
        f"prob(off == 1, at={1 / unit})": -mp.expm1(-4) / 4,
        "variance_rate(on)": 6 / 64 / unit,
        "variance_rate(fixes)": 30 / 64 * unit,
    }
    assert_right(net, truths, method=method)


def test_a_product_that_underflows_is_not_exactly_0():
    found = srn.parse(SWITCH).solve("m = mean(1e-300 * off, at=1e-100)")["m"]
    assert_covers(found, mp.mpf("1e-400"), known_to=0)


ARITHMETIC = {
    "p / (1 - p)": lambda p: p / (1 - p),
    "(p - 0.14) * 1e6": lambda p: (p - 0.14) * 1e6,
    "1 / (p - 0.1428)": lambda p: 1 / (p - 0.1428),
    "p ^ 300": lambda p: p**300,
    "2 ^ (1000 * p)": lambda p: 2 ** (1000 * p),
    "(1 + p) ^ (900 * p)": lambda p: (1 + p) ** (900 * p),
    "exp(-4000 * p)": lambda p: mp.exp(-4000 * p),
    "log(7 * p)": lambda p: mp.log(7 * p),
    "sqrt(abs(7 * p - 1))": lambda p: mp.sqrt(abs(7 * p - 1)),
    "(7 * p - 1) ^ 2": lambda p: (7 * p - 1) ** 2,
    "(7 * p - 1) * (1 - 7 * p)": lambda p: -((7 * p - 1) ** 2),
    "max(0, 7 * p - 1) + min(p, 1)": lambda p: max(0, 7 * p - 1) + p,
    "floor(7 * p) + ceil(7 * p)": lambda p: mp.floor(7 * p) + mp.ceil(7 * p),
    "if 7 * p > 1 then 5 else 2": lambda p: 5 if 7 * p > 1 else 2,
    "(1e6 * p) % 3": lambda p: (1e6 * p) % 3,
    "(7 * p) % 1": lambda p: (7 * p) % 1,
    "(7 * p - 1 + 1e-12) % 1": lambda p: (7 * p - 1 + 1e-12) % 1,
    "(7 * p - 0.99957) ^ -2": lambda p: (7 * p - 0.99957) ** -2,
    "binomial(3, 50, p)": lambda p: 19600 * p**3 * (1 - p) ** 47,
}


@pytest.mark.parametrize("expression", ARITHMETIC)
@pytest.mark.parametrize("how", [{}, {"method": "bobbio-trivedi"}], ids=["accurate", "rough"])
@pytest.mark.parametrize("fast", [1e3, 1e6])
def test_errors_pass_through_arithmetic(expression, how, fast):
    """p is near 1/7, and the approximation makes it 1/7 exactly."""
    net = f"""place a = 1, b, c   measure p = prob(c == 1)
        timed ab: a -> b rate {fast}   timed ba: b -> a rate {fast}
        timed bc: b -> c rate 1   timed ca: c -> a rate 3"""
    function, p = ARITHMETIC[expression], 1 / (7 + 3 / mp.mpf(fast))
    found = srn.parse(net).solve(f"m = {expression}", strict=False, **how)["m"]
    if not how:
        assert_covers(found, function(p), known_to=0)
    elif (expression, fast) == ("1 / (p - 0.1428)", 1e3):  # the pole lies within the error of p
        assert found.error == math.inf
    else:  # the error may be a few times what the expression moves while p stays within its own
        middle = 1 / mp.mpf(7)
        moved = [abs(function(middle + k * (middle - p) / 20) - function(middle)) for k in range(-20, 21)]
        assert_covers(found, function(p), known_to=0, within=10, scale=max(moved) + 1e-9 * abs(function(p)))


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("1 / (4 * p - 1 + 1e-17)", 1e17),
        ("1e-300 * (4 * p - 1) / (4 * p - 1 + 1e-17)", 0),
        ("log(abs(4 * p - 1) + 1e-300)", math.log(1e-300)),
    ],
)
def test_a_singularity_within_the_error_gives_a_warning(expression, truth):
    result = srn.parse(f"{SWITCH} measure p = prob(off == 1)").solve(f"m = {expression}", strict=False)
    assert_gives_up(result, "m", truth)


def test_a_function_that_underflows_is_not_exactly_0():
    assert_right("place p", {"exp(-800)": mp.exp(-800), "10 ^ -400": mp.mpf("1e-400")}, known_to=0)


def test_thousands_of_times_share_one_pass():
    net = "place up = 1  timed f: up -> none rate 0.001  measure a[t in 1..2000] = prob(up == 1, at=t)"
    result = srn.parse(net).solve()
    assert {estimate.method for estimate in result.values()} == {"uniformisation"}
    for t in range(1, 2001):
        assert_covers(result[f"a[{t}]"], mp.exp(-mp.mpf(0.001) * t), known_to=0, within=1e-9)
