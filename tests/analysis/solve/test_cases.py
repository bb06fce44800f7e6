"""Nets on which other solvers go wrong, and small benchmark nets, against the values in data/expected.tsv."""

import csv
import json
import math
from itertools import groupby

import pytest
from checks import DATA, assert_covers

import srn
from srn.cli import run
from srn.runtime.native.kernel import policy

with (DATA / "expected.tsv").open(encoding="utf-8") as file:
    TABLE = groupby(csv.DictReader(file, delimiter="\t"), lambda row: f"{row['model']} {row['set']}".strip())
    RUNS = {name: list(rows) for name, rows in TABLE}
LARGE = {
    "slow_weather.srn",
    "long_queue.srn load=0.9999 room=200000",
    "ring.srn n=400000",
    "refused/unbounded.srn",
}
NOTES = {"priorities.srn": "priorities.srn:12: the condition of this `prob` holds only in vanishing markings"}
CASES = [(name, way) for name in RUNS for way in ("plain", "compiled") if way == "compiled" or name not in LARGE]


def test_every_special_case_is_in_the_table():
    assert LARGE | NOTES.keys() <= RUNS.keys()


@pytest.mark.parametrize(("name", "way"), CASES)
def test_expected_values(name, way, capsys, monkeypatch):
    monkeypatch.setattr(policy, "forced", way)
    model, *settings = name.split()
    status = run(["solve", str(DATA / model), "--json", *(f"--set={pair}" for pair in settings)])
    printed = capsys.readouterr()
    for row in RUNS[name]:
        if row["measure"] == "#refused":
            assert str(status) in row["value"].split()
            assert printed.err and all(word in printed.err for word in row["note"].split())
            continue
        assert status == 0
        if name in NOTES:
            (note,) = printed.err.splitlines()
            assert NOTES[name] in note
        else:
            assert not printed.err
        answer, truth = json.loads(printed.out), float(row["value"])
        if row["measure"] == "#tangible":
            assert answer["states"]["tangible"] == truth
            continue
        found = answer["measures"][row["measure"]]
        assert_covers(srn.Estimate(float(found["value"]), float(found["error"]), ""), truth, known_to=1e-10)
        assert float(found["error"]) <= (1e-8 * abs(truth) if math.isfinite(truth) else 0)
