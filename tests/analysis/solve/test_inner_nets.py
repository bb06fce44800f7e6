"""An inner net that is solved for many arguments may share a chain or neglect small answers, and must stay right."""

import functools

import mpmath
import pytest
from checks import assert_covers, assert_right, load

import srn
from srn.analysis.solve import cache

ROOM = 60
OUTER = f"""place n
    timed come: none -> n rate 1 when n < {ROOM}
    timed go: n -> none rate 1
"""
DRAIN = "param k  place q = k  timed go: q -> none rate 2"


@pytest.fixture
def explored(monkeypatch):
    """The flat nets that were explored for one set of arguments alone."""
    nets, explore = [], cache.Exploration
    monkeypatch.setattr(cache, "Exploration", lambda net, limit, **how: nets.append(net) or explore(net, limit, **how))
    return nets


@functools.cache
def erlang(k, x):
    return mpmath.gammainc(k, 0, x, regularized=True)


def mean_of(inner):
    return float(mpmath.fsum(inner(k) for k in range(1, ROOM + 2)) / (ROOM + 1))


def net(inner, measure):
    return f"net inner {{ {inner}\n measure m = {measure} }}\n{OUTER}"


@pytest.mark.parametrize(
    ("inner", "measure", "truth"),
    [
        (DRAIN, "reach(q == 0, by=20)", lambda k: erlang(k, 40)),
        (DRAIN, "prob(q > 0, at=20)", lambda k: 1 - erlang(k, 40)),
        (DRAIN, "total(q > 0, until=20)", lambda k: mpmath.fsum(erlang(j + 1, 40) for j in range(k)) / 2),
        (DRAIN, "total(q)", lambda k: k * (k + 1) / 4),
        (DRAIN, "time_to(q == 0)", lambda k: k / 2),
        (DRAIN, "mtta()", lambda k: k / 2),
        (
            f"{DRAIN} when gone == 0  place gone  timed quit: none -> gone rate 1/8 when gone == 0 and q > 0",
            "reach(q == 0)",
            lambda k: (mpmath.mpf(16) / 17) ** k,
        ),
        (
            "param k  place q = k, v  timed go: q -> v rate 2  immediate leave: v -> none",
            "reach(q == 0, by=20)",
            lambda k: erlang(k, 40),
        ),
    ],
)
def test_initial_markings_share_a_chain(explored, inner, measure, truth):
    assert_right(net(inner, measure), {"mean(inner(k=n + 1).m)": mean_of(truth)})
    assert len(explored) < 40


@pytest.mark.parametrize(
    ("inner", "measure", "truth"),
    [
        ("param k  let r = k  place q = k  timed go: q -> none rate r", "mtta()", lambda k: 1),
        ("param k  param r = k  place q = k  timed go: q -> none rate r", "mtta()", lambda k: 1),
        (DRAIN, "time_to(q == k - 1)", lambda k: 0.5),
        (DRAIN, "reach(q == 0, by=k)", lambda k: erlang(k, 2 * k)),
        (f"{DRAIN}  assert q <= {ROOM + 1}", "mtta()", lambda k: k / 2),
        ("param k  place q = k, r  timed go: q -> r rate 2", "mean(q + r, at=1)", lambda k: k),
        ("param k  place q  timed go: none -> q rate 2 when q < k", "reach(q == k, by=1)", lambda k: erlang(k, 2)),
    ],
)
def test_nets_that_cannot_share(inner, measure, truth):
    assert_right(net(inner, measure), {"mean(inner(k=n + 1).m)": mean_of(truth)})


def test_small_answers_that_matter_are_solved_again():
    model = net("param k  place q  timed go: none -> q rate 2 when q < k", "reach(q == k, by=1)")
    assert_right(model, {"mean(log(inner(k=n + 1).m))": mean_of(lambda k: mpmath.log(erlang(k, 2)))})
    assert_right(model, {"mean(inner(k=n + 1).m * 10^n)": mean_of(lambda k: erlang(k, 2) * mpmath.mpf(10) ** (k - 1))})


def test_shared_answers_as_rates(path):
    model = f"""net inner {{ {DRAIN}\n measure m = mtta() }}
        place n  timed step: none -> n rate 1 / inner(k=n + 1).m when n < {ROOM}"""
    assert_right(model, {"mtta()": ROOM * (ROOM + 1) / 4})


def test_a_fault_in_a_needed_net_is_reported():
    with pytest.raises(srn.ModelError, match=r"inner\(k ?= ?51"):
        srn.parse(net(f"{DRAIN} / (if q > 50 then 0 else 1)", "mtta()")).solve(["mean(inner(k=n + 1).m)"])


def test_a_call_centre():
    agents, room, offered = 500, 1000, 165 / mpmath.mpf(1 / 3)
    weights = [mpmath.mpf(1)]
    for n in range(1, room + 1):
        weights.append(weights[-1] * offered / min(n, agents))
    served = [erlang(n - agents + 1, 500 * (1 / 3) * (1 / 3)) if n >= agents else 1 for n in range(agents + 300)]
    truth = float(mpmath.fdot(weights[: len(served)], served) / mpmath.fsum(weights))
    assert_covers(load("stiff/service_level", c=agents, lam=165, K=room).solve()["level"], truth, known_to=1e-13)
