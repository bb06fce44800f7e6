"""Chances, quantiles, deviations and sojourns in the commands that only pass them on."""

import csv
import math
from pathlib import Path

import pytest
from checks import assert_covers

import srn
from srn import cli

MEASURES = {
    "late": "prob(1 < 2 * sojourn(busy, order=random) <= 3)",
    "p90": "quantile(sojourn(busy), 0.9)",
    "spread": "deviation(time_to(busy == 1))",
    "stay": "sojourn(busy)",
    "full": "prob(busy == 1)",
}


def exact(mu):
    late = math.exp(-mu / 2) - math.exp(-3 * mu / 2)
    return {"late": late, "p90": math.log(10) / mu, "spread": 1 / 4, "stay": 1 / mu, "full": 4 / (4 + mu)}


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = srn.Net().param("mu", 2).place("busy")
    net.timed("come", "none -> busy", rate=4, when="busy == 0").timed("go", "busy -> none", rate="mu")
    for name, value in MEASURES.items():
        net.measure(name, value)
    Path("m.srn").write_text((built := net.build()).to_text())
    return built


def test_a_built_net_and_its_text(model):
    for each in (model, srn.load("m.srn")):
        result = each.solve()
        for name, value in exact(2).items():
            assert_covers(result[name], value)
    assert not model.check().warnings and model.graph().dot.startswith("digraph")
    assert "order=random" in model._repr_html_() and "p90" in result._repr_html_()


def test_a_sweep_with_its_file_and_plot(model):
    assert cli.run(["sweep", "m.srn", "--over", "mu=1:3", "-o", "s.csv", "--plot", "s.svg"]) == 0
    rows = list(csv.DictReader(line for line in Path("s.csv").read_text().splitlines() if not line.startswith("#")))
    assert len(rows) == 3 and "p90" in Path("s.svg").read_text()
    for row in rows:
        assert {name: float(row[name]) for name in MEASURES} == pytest.approx(exact(float(row["mu"])), rel=1e-8)


def test_the_slowest_server_that_meets_a_percentile(model):
    for condition in ("p90 <= 0.5", "prob(sojourn(busy) <= 0.5) >= 0.9"):
        (best,) = model.optimize(minimize="mu", over={"mu": range(3, 7)}, where=condition).best
        assert best.parameters == {"mu": 5}


@pytest.mark.parametrize("name", ["m.sm", "m.PNPRO"])
def test_other_tools_files_leave_them_out_by_name(model, name):
    warnings = " ".join(model.convert(name).warnings)
    assert [each for each in MEASURES if f"`{each}`" in warnings] == ["late", "p90", "spread", "stay"]
