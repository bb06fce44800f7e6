"""The textbook nets against closed forms, and what every shipped model has in common."""

import math
from itertools import product

import numpy as np
import pytest
from checks import ROOT
from scipy.linalg import expm
from scipy.optimize import brentq

import srn

MODELS = ROOT / "models"


def solve(name, **settings):
    result = srn.load(MODELS / "textbook" / f"{name}.srn").set(settings).solve()
    return {measure: estimate.value for measure, estimate in result.items()}


def close(values):
    return pytest.approx(values, rel=1e-8, abs=0)


def birth_death(ratios):
    weights = np.cumprod([1.0, *ratios])
    return weights / weights.sum()


@pytest.mark.parametrize("file", sorted(MODELS.glob("*/*.srn")), ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_a_model_opens_with_a_description_and_gives_its_source_and_units(file):
    text = file.read_text(encoding="utf-8")
    first = text.splitlines()[0]
    assert first.startswith("# ") and first.endswith(".") and len(first) <= 100
    assert "Time is in" in text
    assert ("# Shows:" if file.parent.name == "textbook" else "# Source:") in text
    assert srn.load(file).measures


@pytest.mark.parametrize(("arrival", "service", "room"), [(8, 10, 20), (3, 3, 1), (9, 2, 7)])
def test_finite_queue(arrival, service, room):
    p = birth_death([arrival / service] * room)
    assert solve("finite_queue", arrival=arrival, service=service, room=room) == close(
        {"lost": p[-1], "response_time": p @ np.arange(room + 1) / (arrival * (1 - p[-1]))}
    )


@pytest.mark.parametrize(("machines", "crews", "mttf", "mttr"), [(10, 2, 100, 8), (1, 1, 5, 7), (4, 6, 30, 2)])
def test_machine_repair(machines, crews, mttf, mttr):
    p = birth_death([(machines - k) / mttf * mttr / min(k + 1, crews) for k in range(machines)])
    broken = p @ np.arange(machines + 1)
    failures = (machines - broken) / mttf
    assert solve("machine_repair", machines=machines, crews=crews, mttf=mttf, mttr=mttr) == close(
        {
            "availability": 1 - broken / machines,
            "crew_utilisation": failures * mttr / crews,
            "downtime": broken / failures,
        }
    )


@pytest.mark.parametrize("c", [0.99, 0, 1])
def test_imperfect_coverage_of_two_units(c):
    fail, mend = 1e-3, 0.1
    leave = fail + mend * (1 - c)
    generator = np.array([[-2 * fail, 2 * fail * c], [mend, -fail - mend]])
    assert solve("imperfect_coverage", coverage=c) == close(
        {
            "mttf": (fail * (1 + 2 * c) + mend) / (2 * fail * leave),
            "unreliability": 1 - expm(1000 * generator)[0].sum(),
            "ends_in_crash": (1 - c) * (fail + mend + c * fail) / leave,
        }
    )


@pytest.mark.parametrize("units", [1, 4])
def test_imperfect_coverage_without_repair(units):
    found = solve("imperfect_coverage", units=units, mu=0, coverage=0.9)
    assert found["mttf"] == close(sum(0.9**k / ((units - k) * 1e-3) for k in range(units)))


@pytest.mark.parametrize(("mttf", "k"), [([1000, 2000, 500, 800], 3), ([50], 1), ([10, 20, 30, 40, 50], 2)])
def test_k_out_of_n(mttf, k):
    chances = {
        up: math.prod((life if works else 24) / (life + 24) for life, works in zip(mttf, up, strict=True))
        for up in product([0, 1], repeat=len(mttf))
    }
    expected = {"unavailability": sum(p for up, p in chances.items() if sum(up) < k)}
    for i in range(len(mttf)):
        expected[f"critical[{i + 1}]"] = sum(p for up, p in chances.items() if sum(up) - up[i] == k - 1)
    assert solve("k_out_of_n", mttf=mttf, k=k) == close(expected)


def test_block_diagram():
    """A bridge of like links works with the chance 2p² + 2p³ - 5p⁴ + 2p⁵, where p = exp(-t / mttf)."""
    bridge = np.polynomial.Polynomial([0, 0, 2, 2, -5, 2])
    chain = bridge**2
    assert solve("block_diagram", bridges=2, mttf=[5000] * 5) == close(
        {
            "unreliability": 1 - chain(math.exp(-720 / 5000)),
            "mean_life": sum(5000 * c / k for k, c in enumerate(chain.coef) if k),
        }
    )


@pytest.mark.parametrize(("fail", "mend", "sales", "call"), [(1 / 500, 1 / 4, 200, 1000), (0.3, 0.01, 0, 5)])
def test_outage_cost(fail, mend, sales, call):
    both = fail + mend
    expected = {f"down_at[{t}]": fail / both * -math.expm1(-both * t) for t in (1, 4, 24)}
    for t in 24, 168, 8760:
        down = fail / both * (t + math.expm1(-both * t) / both)
        expected[f"cost_until[{t}]"] = sales * down + call * fail * (t - down)
    expected["cost_per_hour"] = fail / both * (sales + call * mend)
    assert solve("outage_cost", **{"lambda": fail}, mu=mend, lost_sales=sales, call_out=call) == close(expected)


@pytest.mark.parametrize(("load", "circuits", "links"), [(8, 10, 3), (2, 1, 1), (100, 5, 12)])
def test_reduced_load(load, circuits, links):
    def erlang_b(offered):
        return birth_death([offered / (k + 1) for k in range(circuits)])[-1]

    b = brentq(lambda b: erlang_b(load * (1 - b) ** (links - 1)) - b, 0, 1, xtol=1e-15)
    assert solve("reduced_load", load=load, circuits=circuits, links=links) == close(
        {"link_blocking": b, "route_blocking": 1 - (1 - b) ** links}
    )


@pytest.mark.parametrize(("agents", "calls"), [(10, 2.0), (3, 0.6)])
def test_call_centre(agents, calls):
    """Erlang's C formula, which holds where the lines never run out."""
    load, spare = 3 * calls, agents / 3 - calls
    last = load**agents / math.factorial(agents) * agents / (agents - load)
    waits = last / (last + sum(load**k / math.factorial(k) for k in range(agents)))
    assert solve("call_centre", agents=agents, calls=calls, lines=70) == close(
        {
            "wait": waits / spare,
            "service_level": 1 - waits * math.exp(-spare / 3),
            "wait_p95": math.log(waits / 0.05) / spare,
        }
    )


def test_open_network():
    """By Jackson's theorem, each station is an M/M/1 queue."""
    requests = sum(load / (1 - load) for load in (8 / 40, 4 / 20))
    assert solve("open_network") == close({"requests": requests, "response": requests / 4})


def test_data_centre_with_a_crew_for_every_server():
    web, db = 1000 / 1004, 5000 / 5004
    assert solve("data_centre", crews=4) == close(
        {"outage": 1 - db * (web**3 + 3 * web**2 * (1 - web)), "web_repairs": 3 / 1004}
    )


def test_data_centre_with_one_crew():
    """With one crew that picks at random, a set of k broken machines has the weight k! times the product of loads."""
    loads = [4 / 1000] * 3 + [4 / 5000]
    weights = {
        down: math.factorial(sum(down)) * math.prod(load**d for load, d in zip(loads, down, strict=True))
        for down in product([0, 1], repeat=4)
    }
    outage = sum(weight for down, weight in weights.items() if down[3] or sum(down[:3]) > 1)
    assert solve("data_centre")["outage"] == close(outage / sum(weights.values()))
