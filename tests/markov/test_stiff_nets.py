"""Mid-size nets on which solvers go wrong or slow. Their values come from closed forms and from enumeration."""

import csv

import pytest
from checks import DATA, assert_covers, load

with (DATA / "stiff" / "expected.tsv").open(encoding="utf-8") as file:
    ROWS = list(csv.DictReader(file, delimiter="\t"))
ELSEWHERE = {"calendar", "daynight_ss", "det14", "kr4s", "service_level", "sim_wells_mean"}  # with their methods' tests


@pytest.mark.parametrize("name", sorted({row["model"].removesuffix(".srn") for row in ROWS} - ELSEWHERE))
def test_each_value_meets_the_tolerance(name):
    rows = [row for row in ROWS if row["model"] == f"{name}.srn"]
    result = load(f"stiff/{name}", **dict(pair.split("=") for pair in rows[0]["set"].split())).solve()
    for row in rows:
        if row["measure"] == "#tangible":
            assert result.states["tangible"] == int(row["value"])
        else:
            assert_covers(result[row["measure"]], float(row["value"]), known_to=1e-11, within=1e-9)
