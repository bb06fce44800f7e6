"""Uncertain parameters, against closed forms."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import srn
from srn.analysis.experiments.priors import prior
from srn.cli import run
from srn.statespace.explore import Exploration

FORMULAS = "param a = 1\nparam b = 1\nparam c = 1\n"
UNIT = """
param mttf = 100
param mttr = 1
param n = 1
place up = n, down
timed fail: up -> down rate up / mttf
timed mend: down -> up rate down / mttr
measure U = prob(up == 0)
"""


def holds(estimate, truth, widest):
    return abs(estimate.value - truth) <= estimate.error <= widest


def test_indices_of_a_product():
    vary = {"a": "uniform(0, 1)", "b": "uniform(1, 3)", "c": "uniform(2, 3)"}
    found = srn.parse(FORMULAS + "measure y = a * b").uncertainty(vary, samples=256, jobs=1)["y"]
    variance = 1 / 3 * 13 / 3 - 1
    assert holds(found.mean, 1, 0.03)
    assert holds(found.deviation, math.sqrt(variance), 0.06)
    for name, first, total in (("a", 4 / 12, 13 / 36), ("b", 1 / 12, 1 / 9), ("c", 0, 0)):
        assert holds(found.sobol[name].first, first / variance, 0.2)
        assert holds(found.sobol[name].total, total / variance, 0.2)
    assert found.sobol["c"].total.value == found.sobol["c"].first.value == 0


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("loguniform(1e-3, 10)", stats.loguniform(1e-3, 10)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4)),
        ("normal(deviation=2, mean=-1)", stats.norm(-1, 2)),
        ("lognormal(0, 1/2)", stats.lognorm(0.5)),
        ("lognormal(median=50, factor=3)", stats.lognorm(math.log(3) / stats.norm.ppf(0.95), scale=50)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("gamma(0.5, 4)", stats.gamma(0.5, scale=0.25)),
        ("erlang(3, 4)", stats.gamma(3, scale=0.25)),
        ("weibull(2, 100)", stats.weibull_min(2, scale=100)),
        ("discrete([0, 1, 2], [0.25, 0.5, 0.25])", stats.binom(2, 0.5)),
    ],
)
def test_distributions(text, law):
    chances = np.array([0.01, 0.2, 0.5, 0.95])
    assert prior("x", text).at(chances) == pytest.approx(law.ppf(chances))


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"mtf": "uniform(1, 2)"}, "Did you mean `mttf`"),
        ({"mttf": "unifrom(1, 2)"}, "Did you mean `uniform`"),
        ({"mttf": "uniform(2, 1)"}, "a < b"),
        ({"mttf": "lognormal(mean=5000, factor=3)"}, "median=…, factor=…"),
        ({"mttf": "lognormal(5000, 3)"}, "too large"),
        ({"mttf": "discrete([1, 2], [0.5, 0.6])"}, "add up to 1"),
        ({"mttf": 3}, "needs a distribution"),
        ({"n": "uniform(1, 3)"}, r"discrete\("),
        ({}, "--vary"),
    ],
)
def test_refusals(vary, message):
    with pytest.raises(srn.Error, match=message):
        srn.parse(UNIT).uncertainty(vary, samples=8)


def test_percentiles_from_one_exploration(monkeypatch):
    searches = []
    start = Exploration.__init__
    monkeypatch.setattr(Exploration, "__init__", lambda *a, **k: searches.append(1) or start(*a, **k))
    found = srn.parse(UNIT).uncertainty({"mttr": "uniform(2, 8)"}, samples=128, jobs=1)
    assert len(searches) == 1
    for chance, estimate in found["U"].quantiles.items():
        assert holds(estimate, (2 + 6 * chance) / (102 + 6 * chance), 0.004)


def test_workers_change_nothing():
    vary = {"mttr": "uniform(2, 8)", "n": "discrete([1, 2], [0.5, 0.5])"}
    model = srn.parse(UNIT)
    with ThreadPoolExecutor(2) as pool:
        assert model.uncertainty(vary, samples=16, scheduler=pool) == model.uncertainty(vary, samples=16, jobs=1)


def test_failures_of_one_parameter_leave_the_indices():
    model = srn.parse(FORMULAS + "measure y = sqrt(a) ^ 2 + b")
    found = model.uncertainty({"a": "uniform(-1, 3)", "b": "uniform(0, 3)"}, samples=128, jobs=1)
    assert found.failed == found.solves / 4
    assert "128 of 512 solves failed" in found.warnings[0]
    assert holds(found["y"].mean, 3, 0.3)
    assert holds(found["y"].sobol["a"].total, 0.5, 0.3)


def test_joint_failures_leave_none():
    model = srn.parse(FORMULAS + "measure y = sqrt(a - b)")
    found = model.uncertainty({"a": "uniform(0, 2)", "b": "uniform(0, 1)"}, samples=32, jobs=1)
    assert found.to_dict()["measures"]["y"]["sobol"]["a"]["first"] == {"value": None, "error": None}
    assert "no Sobol' indices" in found.warnings[1]


def test_infinite_and_constant_measures():
    model = srn.parse(FORMULAS + "measure y = if a > 0.75 then inf else a\nmeasure k = 7")
    found = model.uncertainty({"a": "uniform(0, 1)"}, samples=128, jobs=1)
    assert found["y"].mean.value == found["y"].quantiles[0.95].value == math.inf
    assert holds(found["y"].quantiles[0.5], 0.5, 0.05)
    assert (found["k"].mean.value, found["k"].deviation.value) == (7, 0)
    assert math.isnan(found["k"].sobol["a"].first.value)
    assert "undefined" in found._repr_html_()
    assert found.plot().axes


def test_command_counts_warnings(tmp_path, capsys):
    (tmp_path / "m.srn").write_text(UNIT)
    command = ["uncertainty", str(tmp_path / "m.srn"), "--vary", "mttr=uniform(2, 8)", "--samples", "8", "--json"]
    assert run([*command, "--tolerance", "1e-20", "-o", str(tmp_path / "s.csv")]) == 3
    printed = json.loads(capsys.readouterr().out)
    assert (printed["samples"], printed["warned"], printed["failed"]) == (8, 8, 0)
    assert list(printed["measures"]["U"]["quantiles"]) == ["0.05", "0.5", "0.95"]
    assert len((tmp_path / "s.csv").read_text().splitlines()) == 9
