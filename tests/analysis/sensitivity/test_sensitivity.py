"""Derivatives, against mpmath's of closed forms and against extrapolated differences."""

import json
import math

import mpmath
import pytest
from checks import ROOT

import srn
from srn.cli import run

mp = mpmath.mpf
MODELS = ROOT / "models"

UNIT = """
param fail = 0.25
param mend = 3
param cost = 7
param horizon = 0.5
place up = 1, down
timed f: up -> down  rate fail
timed m: down -> up  rate mend
reward bill { rate cost * down   on f: cost ^ 2 }
"""


def down_at(fail, mend, t):
    return -fail / (fail + mend) * mpmath.expm1(-(fail + mend) * t)


def down_until(fail, mend, t):
    return (fail * t - down_at(fail, mend, t)) / (fail + mend)


def assert_derivatives(model, measure, formula, structural=(), **how):
    """`formula` takes the parameters by name. Each must have its derivative, unless it is among `structural`."""
    found = model.sensitivity([f"x = {measure}"], **how)
    assert not found.warnings
    with mpmath.workdps(150):
        point = {name: mp(value) for name, value in found.result.parameters.items()}
        value = formula(**point)
        assert found.structural.keys() == set(structural)
        assert found["x"].keys() == point.keys() - set(structural)
        for name, got in found["x"].items():
            exact = mpmath.diff(lambda x, name=name: formula(**{**point, name: x}), point[name], h=mp(10) ** -50)
            assert abs(got.derivative - exact) <= got.error + 1e-40 * abs(value / point[name]), name
            assert got.error <= 1e-6 * max(abs(exact), abs(value / point[name])), name
            assert got.elasticity == pytest.approx(float(exact * point[name] / value), abs=1e-6, rel=1e-6)
    return found


@pytest.mark.parametrize(
    "settings", [{}, {"fail": 1e-6, "mend": 1e3, "horizon": 1e8}, {"fail": 1e-20, "horizon": 1e-9}]
)
@pytest.mark.parametrize(
    ("measure", "formula"),
    [
        ("prob(down == 1)", lambda fail, mend, **_: fail / (fail + mend)),
        ("mean(bill)", lambda fail, mend, cost, **_: (cost + cost**2 * mend) * fail / (fail + mend)),
        ("prob(down == 1, at=horizon)", lambda fail, mend, horizon, **_: down_at(fail, mend, horizon)),
        ("total(cost * down, until=horizon)", lambda fail, mend, cost, horizon: cost * down_until(fail, mend, horizon)),
        ("reach(down == 1, by=horizon)", lambda fail, horizon, **_: -mpmath.expm1(-fail * horizon)),
        ("time_to(down == 1)", lambda fail, **_: 1 / fail),
        ("total(bill, before=down == 1)", lambda cost, **_: cost**2),
        ("variance_rate(cost * down)", lambda fail, mend, cost, **_: 2 * cost**2 * fail * mend / (fail + mend) ** 3),
        ("sqrt(throughput(f)) / cost", lambda fail, mend, cost, **_: mpmath.sqrt(fail * mend / (fail + mend)) / cost),
    ],
)
def test_a_repairable_unit(path, settings, measure, formula):
    assert_derivatives(srn.parse(UNIT).set(settings), measure, formula)


def test_a_fixed_delay_is_differentiated_by_differences():
    model = srn.parse(UNIT.replace("rate mend", "delay deterministic(mend)"))
    found = model.sensitivity(["x = prob(down == 1)"], by=["fail", "mend"])
    assert not found.warnings
    for name, exact in {"fail": 3 / 1.75**2, "mend": 0.25 / 1.75**2}.items():  # of fail * mend / (1 + fail * mend)
        got = found["x"][name]
        assert abs(got.derivative - exact) <= got.error <= 1e-6 * exact


COVERAGE = """
param w = 3
param again = 5
param a = 2
param b = 0.5
place start = 1, x, y, dead
immediate left:  start -> x      weight w
immediate right: start -> dead
immediate retry: start -> start  weight again
timed xy: x -> y  rate a
timed yx: y -> x  rate b
reward tries { on retry: a }
"""


@pytest.mark.parametrize(
    ("measure", "formula"),
    [
        ("prob(y == 1)", lambda w, a, b, **_: w / (w + 1) * a / (a + b)),
        ("prob(y == 1, at=2)", lambda w, a, b, **_: w / (w + 1) * down_at(a, b, 2)),
        ("prob(x == 1, at=0)", lambda w, **_: w / (w + 1)),
        ("reach(dead == 1)", lambda w, **_: 1 / (w + 1)),
        ("total(tries)", lambda w, again, a, **_: a * again / (w + 1)),
        ("total(tries, until=1)", lambda w, again, a, **_: a * again / (w + 1)),
        ("total(x, before=y == 1)", lambda w, a, **_: w / (w + 1) / a),
    ],
)
def test_through_immediate_weights_and_several_endings(path, measure, formula):
    assert_derivatives(srn.parse(COVERAGE), measure, formula)


def test_a_variance_rate_through_immediate_firings(path):
    model = srn.parse("""
        param jobs = 5  param again = 3
        place p
        timed come: none -> p rate jobs   immediate retry: p -> p weight again   immediate go: p -> none
        reward tries { on retry: 1 }""")
    assert_derivatives(model, "variance_rate(tries)", lambda jobs, again: jobs * (again + 2 * again**2))


def test_a_lifetime_of_1e33(path):
    model = srn.parse("""
        param fail = 1e-7  param mend = 1
        place up = 5, down
        timed f: up -> down rate fail servers inf   timed m: down -> up rate mend   halt when up == 0""")

    def lifetime(fail, mend):
        step = total = 1 / (5 * fail)
        for up in range(4, 0, -1):
            step = (1 + mend * step) / (up * fail)
            total += step
        return total

    assert_derivatives(model, "mtta()", lifetime)


@pytest.mark.parametrize("method", ["gth", "gauss-seidel", "aggregation"])
def test_a_probability_of_1e_minus_50_and_a_structural_parameter(path, method):
    model = srn.parse("""
        param load = 0.1  param room = 50
        place jobs  timed a: none -> jobs rate load when jobs < room  timed s: jobs -> none rate 1""")
    found = assert_derivatives(
        model,
        "prob(jobs == room)",
        lambda load, room: load**room * (1 - load) / (1 - load ** (room + 1)),
        structural=["room"],
        method=method,
        steps=True,
    )
    step = found.structural["room"]
    assert step.reason == "changes the state space"
    assert (step.down["x"].value, step.up["x"].value) == pytest.approx((9e-50, 9e-52), rel=1e-9, abs=0)


def test_a_wide_net_that_is_iterated():
    model = srn.parse("""
        param load = 0.3  param speed = 2
        place q[i in 1..6]
        timed a[i in 1..6]: none -> q[i] rate load when q[i] < 5
        timed s[i in 1..6]: q[i] -> none rate speed""")
    weights = lambda load, speed: [(load / speed) ** k for k in range(6)]  # noqa: E731
    length = lambda **p: mpmath.fdot(weights(**p), range(6)) / sum(weights(**p))  # noqa: E731
    found = assert_derivatives(model, "mean(q[2])", length, reduce=False)
    assert found.result["x"].method == "gauss-seidel"


def test_through_an_inner_net_in_a_rate_and_a_fixpoint(path):
    model = srn.parse("""
        param k = 2  param mend = 3
        net part { param f  place u = 1, d  timed a: u -> d rate f  timed b: d -> u rate mend
            measure p = prob(d == 1) }
        place up = 1, down
        timed fail: up -> down rate part(f = k * up).p   timed fix: down -> up rate speed
        fixpoint speed = 1 + prob(down == 1) start 1""")

    def down(k, mend):
        p = k / (k + mend)
        return mpmath.findroot(lambda d: p / (p + 1 + d) - d, 0.3)

    assert_derivatives(model, "prob(down == 1)", down)


def test_list_entries_defaults_and_by():
    model = srn.parse("param xs = [2, [3, 5]]  param y = 2 * xs[1]  measure m = xs[2][2] * y")
    assert {p: d.derivative for p, d in model.sensitivity()["m"].items()} == {
        "xs[1]": 10,
        "xs[2,2]": 4,
        "y": 5,
        "xs[2,1]": 0,
    }
    assert list(model.sensitivity(by=["xs[2, 2]"])["m"]) == ["xs[2,2]"]
    assert model.set(y=4).sensitivity(by="xs")["m"]["xs[1]"].derivative == 0


def test_an_index_that_follows_a_parameter():
    found = srn.parse("param t = 3  measure m[x in [t, 2 * t]] = x ^ 2").sensitivity()
    assert found["m[6]"]["t"].derivative == 24


@pytest.mark.parametrize(
    "text",
    [
        "timed t: p -> none rate 1 when p >= x  measure m = mean(p)",
        "timed t: x * p -> none rate 1  measure m = mean(p)",
        "timed t: p -> none rate 2 - x  measure m = mean(p)",
        "timed t: p -> none rate 1 servers x  measure m = mtta()",
        "timed t: p -> none rate min(x, 2)  measure m = mtta()",
        "measure m = prob(p >= x)",
        "measure m = sum(i for i in 1..x)",
        "net n { place q = x  measure k = mean(q) }  measure m = n().k",
    ],
)
def test_parameters_without_a_derivative_are_listed(text):
    found = srn.parse(f"param x = 2  place p = 2  {text}").sensitivity()
    assert (list(found.structural), dict(found["m"])) == (["x"], {})


def test_a_real_parameter_in_a_guard_that_it_does_not_tip():
    model = srn.parse("param x = 2  place p = 1  timed t: p -> none rate x when x > 0")
    assert_derivatives(model, "mtta()", lambda x: 1 / x)


def test_what_has_no_finite_derivative_is_undefined():
    found = srn.parse(f"{UNIT} measure a = total(up)  measure b = total(up * (cost - 7))").sensitivity(by="cost")
    assert (found["a"]["cost"].derivative, found["b"]["cost"].derivative) == (None, None)
    assert "`b`" in found.warnings[0]


@pytest.mark.parametrize("file", sorted(MODELS.glob("*/*.srn")), ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_shipped_models_against_extrapolated_differences(file):
    """All parameters move at once, each at a pace of its own, so one wrong derivative would show in the sum."""
    model = srn.load(file)
    found = model.sensitivity()
    assert not found.warnings
    parameters, paces = found.result.parameters, {}
    for number, name in enumerate(next(iter(found.values()))):
        base, _, index = name.rstrip("]").partition("[")
        value = parameters[base][int(index) - 1] if index else parameters[base]
        if not model._checked.net.symbols[base].uses:  # one that is computed from others moves with them
            paces[name] = (-value or 0.1) / math.sqrt(1 + number)  # downwards, as 1 may be a chance, but up from 0
    assert paces

    def solved(step):
        moved = {
            name: [x + step * paces.get(f"{name}[{k}]", 0) for k, x in enumerate(value, 1)]
            if isinstance(value, list)
            else value + step * paces[name]
            for name, value in parameters.items()
            if any(each.partition("[")[0] == name for each in paces)
        }
        return [estimate.value for estimate in model.set(moved).solve().values()]

    weights = [-25 / 12, 4, -3, 4 / 3, -1 / 4]
    results = [[estimate.value for estimate in found.result.values()], *(solved(1e-4 * k) for k in range(1, 5))]
    for number, (measure, by) in enumerate(found.items()):
        difference = sum(weight * values[number] for weight, values in zip(weights, results, strict=True)) / 1e-4
        terms = [by[name].derivative * pace for name, pace in paces.items()]
        noise = 1e-8 * abs(found.result[measure].value) + 1e-6 * sum(map(abs, terms))
        assert sum(terms) == pytest.approx(difference, abs=noise), measure


def test_the_command_ranks_and_draws(tmp_path, capsys):
    (tmp_path / "m.srn").write_text(f"{UNIT} param on = true  measure m = fail * prob(down == 1) * on")
    assert run(["sensitivity", str(tmp_path / "m.srn"), "--json", "--steps", "--plot", str(tmp_path / "t.svg")]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert list(answer["sensitivities"]["m"]) == ["fail", "mend", "cost", "horizon"]
    assert answer["sensitivities"]["m"]["mend"]["elasticity"] == pytest.approx(-3 / 3.25)
    assert answer["structural"]["on"]["down"]["measures"]["m"]["value"] == 0
    assert (tmp_path / "t.svg").read_text().startswith("<?xml")
    assert run(["sensitivity", str(tmp_path / "m.srn"), "--by", "fial"]) == 2
