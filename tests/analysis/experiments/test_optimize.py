"""Optimisation, against optima known in closed form."""

import json
import math

import pytest

import srn
from srn.cli import run

UNIT = """
param mend = 1
param crews = 1
param spare = 0
place up = 1, down
timed fail:   up -> down  rate 1
timed repair: down -> up  rate mend * crews
measure unavailable = prob(down == 1)
"""


def best(**how):
    return [dict(point.parameters) for point in srn.parse(UNIT).optimize(**how).best]


def test_a_grid_gives_every_tie_with_its_measures(path):
    found = srn.parse(UNIT).optimize(
        minimize="mend + crews", over={"mend": "1..5", "crews": "1..5"}, where="unavailable < 0.15"
    )
    assert [dict(point.parameters) for point in found.best] == [{"mend": 2, "crews": 3}, {"mend": 3, "crews": 2}]
    assert (found.value.value, found.best[0]["unavailable"].value) == (5, pytest.approx(1 / 7))


def test_values_within_their_errors_are_ties():
    found = best(maximize="unavailable", over={"mend": [0.1, 0.3], "crews": [3, 1]}, where="mend * crews > 0.2")
    assert found == [{"mend": 0.1, "crews": 3}, {"mend": 0.3, "crews": 1}]


def test_an_interior_optimum_of_an_interval():
    (point,) = best(minimize="mend + 100 * unavailable", between={"mend": (0.01, 1000)})
    assert point["mend"] == pytest.approx(9, rel=1e-6)


def test_an_optimum_at_an_end_is_that_end():
    assert best(minimize="unavailable", between={"mend": (0.1, 5)}) == [{"mend": 5}]


def test_an_optimum_on_a_constraint_is_feasible():
    (point,) = best(minimize="mend", between={"mend": (1, 500)}, where=["unavailable <= 0.01"])
    assert 99 <= point["mend"] < 99 + 1e-7


def test_a_feasible_part_narrower_than_the_scan():
    (point,) = best(maximize="mend", between={"mend": (1, 50)}, where="0.0999 < unavailable < 0.1")
    assert point["mend"] == pytest.approx(1 / 0.0999 - 1, rel=1e-7)


def test_the_better_of_two_valleys():
    (point,) = best(minimize="min((mend - 1) ^ 2 + 0.1, 9 * (mend - 8.1) ^ 2)", between={"mend": (0, 10)})
    assert point["mend"] == pytest.approx(8.1, rel=1e-6)


def test_two_intervals_with_a_constraint():
    (point,) = best(
        minimize="mend + 4 * crews", between={"mend": (1, 30), "crews": (1, 30)}, where="unavailable <= 0.04"
    )
    assert point == pytest.approx({"mend": 2 * math.sqrt(24), "crews": math.sqrt(24) / 2}, rel=1e-4)


def test_a_grid_and_an_interval_together():
    (point,) = best(
        minimize="mend + 4 * crews", over={"crews": "1..6"}, between={"mend": (1, 30)}, where="unavailable <= 1 / 37"
    )
    assert point == pytest.approx({"crews": 3, "mend": 12})


@pytest.mark.parametrize("search", [["--over", "mend=1..3"], ["--between", "mend=1,3"]])
def test_nothing_feasible_is_said(tmp_path, capsys, search):
    (tmp_path / "m.srn").write_text(UNIT)
    command = ["optimize", str(tmp_path / "m.srn"), "--minimize", "mend", *search, "--where", "unavailable < 0.01"]
    assert run(command) == 0
    assert "No point is feasible" in capsys.readouterr().out
    assert run([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["best"] == []


def test_failed_points_and_open_conditions_are_reported():
    found = srn.parse(UNIT).optimize(minimize="mend", over={"mend": [-1, 3, 4]}, where="unavailable <= 0.25")
    assert [point.parameters["mend"] for point in found.failed] == [-1]
    assert "at mend = 3, the errors leave open" in found.warnings[0]


@pytest.mark.parametrize(
    "flags",
    [
        ["--over", "mend=1..3"],
        ["--minimize", "mend"],
        ["--minimize", "mend", "--maximize", "mend", "--over", "mend=1..3"],
        ["--minimize", "mnd", "--over", "mend=1..3"],
        ["--minimize", "mend", "--over", "mend=1..3", "--where", "up > 0"],
        ["--minimize", "mend", "--between", "mend=3,1"],
        ["--minimize", "mend", "--between", "mend=1,3", "--over", "mend=1..3"],
    ],
)
def test_a_wrong_command_line(tmp_path, flags):
    (tmp_path / "m.srn").write_text(UNIT)
    assert run(["optimize", str(tmp_path / "m.srn"), *flags]) == 2
