"""Advice that srn gives leads to a solved model, and to the number that the user meant."""

import io
import json
import math
import pickle
import re
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal

import pytest
from support.checks import assert_covers, assert_right

import srn
from srn import cli
from srn.analysis.simulation.simulate import _Estimation

FLIP = "param t = 1\nplace up = 1, down\ntimed f: up -> down rate t\ntimed r: down -> up rate 3\n"
MEASURED = FLIP + "measure U = prob(down > 0)\n"
FAMILY = "place down[i in 1..3] = i - 1\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command on a model's text, and gives the exit status and all that was printed."""
    monkeypatch.chdir(tmp_path)

    def running(text, command, *flags):
        (tmp_path / "m.srn").write_text(text)
        printed = io.StringIO()
        with redirect_stdout(printed), redirect_stderr(printed):
            status = cli.run([command, "m.srn", *flags])
        return status, printed.getvalue()

    return running


def refusal(text, *measures):
    with pytest.raises(srn.Error) as caught:
        srn.parse(text).solve(list(measures))
    return str(caught.value)


@pytest.mark.parametrize(
    ("start", "line", "values"),
    [
        ("", "measure m = 50,000", [50000, 50]),
        ("", "measure m = 1,500 + 2,500", [4000, 4]),
        ("", "measure m = 1,500.5", [1500.5]),
        ("", "measure m = 0,125", [0.125]),
        ("", "measure m = sqrt(1,600)", [40, 1.6**0.5]),
        ("", "measure m = sum([50,000, 100,000])", [150000, 150]),
        ("", "measure m = sum([50,000,100,000])", [150000, 50000100000]),
        ("", "measure m = ln(1) + 2", [2]),
        (FAMILY, "measure m = mean(sum(down))", [3]),
        (FAMILY, "measure m = prob(any(down))", [1]),
        (FAMILY, "measure m = prob(all(down[i] < 3 for i in 1..3))", [1]),
        ("", "measure m = all([true, true])", [1]),
    ],
)
def test_each_corrected_line_gives_its_reading(start, line, values):
    lines = re.findall(r"(?:Write|or):\n    (.*)", refusal(start + line))[: len(values)]
    assert [srn.parse(start + each).solve()["m"].value for each in lines] == pytest.approx(values)


def test_include_becomes_use(run, tmp_path):
    (tmp_path / "x.srn").write_text(MEASURED)
    line = run('include "x.srn"\n', "solve")[1].splitlines()[-1]
    assert run(f"{line}\nmeasure m = x().U", "solve")[0] == 0


def test_functions_of_other_tools():
    assert "`deviation(…) ^ 2`" in refusal(FLIP, "variance(up)")
    assert_right(FLIP, {"deviation(up) ^ 2": 3 / 16})
    average = re.search(r"time is `(.*?)`", refusal(FLIP, "mean(up, until=100)"))[1]
    assert_right(FLIP, {average: 3 / 4 + 1 / 1600})
    assert "named `by`" in refusal(FLIP, "reach(up == 0, until=1)")


def test_commas_in_flags(run):
    printed = run(MEASURED, "solve", "--set", "t=50,000")[1]
    assert re.findall(r"(?:Write|or):\n    (.*)", printed) == ["50000", "50.0"]
    printed = run(MEASURED, "sweep", "--over", "t=50,000,100,000")[1]
    assert "a comma separates values" in printed and "t=50000,100000." in printed


def test_many_small_places_are_not_said_to_grow(run):
    text = "place p[i in 1..24]\ntimed t[i in 1..24]: none -> p[i] rate i when p[i] == 0"
    printed = run(text, "solve", "--no-reduce", "--max-states", "200")[1]
    assert "growing" not in printed and "combinations" in printed


def test_an_unstable_queue_is_said_to_grow(run, monkeypatch):
    go_on = _Estimation._run_round  # the time is up after a count of events
    monkeypatch.setattr(_Estimation, "_run_round", lambda self, *how: self._rounds.events < 1e5 and go_on(self, *how))
    text = "place q\ntimed a: none -> q rate 2\ntimed s: q -> none rate 1\nmeasure L = mean(q)"
    printed = run(text, "simulate", "--jobs", "1")[1]
    assert "`q` keeps growing" in printed and "srn solve" not in printed


def test_an_optimum_on_the_edge(run):
    assert "edge of the range" in run(MEASURED, "optimize", "--maximize", "U", "--between", "t=1,1e5")[1]
    assert "edge" not in run(MEASURED, "optimize", "--minimize", "(t - 2) ^ 2", "--between", "t=1,5")[1]


def test_the_files_of_a_sweep(run, tmp_path):
    (tmp_path / "old.csv").write_text("precious\n")
    assert run(MEASURED, "sweep", "--over", "t=1", "-o", "old.csv")[0] == 0
    assert run(MEASURED, "sweep", "--over", "t=1,2", "-o", "old.csv", "--resume")[0] == 0
    assert (tmp_path / "old.csv.bak").read_text() == "precious\n"
    assert "will hold CSV" in run(MEASURED, "sweep", "--over", "t=1", "-o", "s.xlsx")[1]


def test_the_count_of_points_stays_in_view():
    said = []
    srn.parse(MEASURED).sweep({"t": [1, 2]}, jobs=1, progress=said.append)
    assert said and all(re.match(r"Solved \d of 2 points|Compiling", each) for each in said if each)


def test_a_fixpoint_is_shown(run):
    text = "fixpoint t = 1 / (1 + t) start 1\nmeasure m = 2 * t"
    for flags in ((), ("--measure", "t")):
        assert re.search(r"^t +0\.61803398", run(text, "solve", *flags)[1], re.MULTILINE)


def test_a_report_shows_added_measures(run, tmp_path):
    run(FLIP, "report", "-o", "r.html", "--measure", "x = 17 * mean(down)")
    assert "x = 17 * mean(down)" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_results_in_python():
    model = srn.parse(MEASURED).set(t=Decimal("1.0"))
    result = model.solve()
    found = result["U"]
    assert_covers(found, 0.25)
    assert f"{found:.3g}" == "0.25" and "±" in f"{found}"
    assert [1 - found, found * 2, 1 / found, found + found, round(found, 1)] == pytest.approx([0.75, 0.5, 4, 0.5, 0.2])
    assert 0.2 < found < 0.3 and found != found.value
    assert {pickle.loads(pickle.dumps(found))} == {found}
    assert str(result).startswith("measure") and "Result(" in repr(result)
    sweep = model.sweep({"t": [1, 3]}, jobs=1)
    assert sweep["U"] == pytest.approx([0.25, 0.5]) and sweep["t"] == [1, 3] and sweep[0]["U"] == found


CLOCK = FLIP.replace("rate 3", "delay deterministic(1)")
AGEING = CLOCK.replace("rate t", "rate 2 * time")
HALTING_PLAN = "schedule s = [1, 1] repeat\nhalt when s > 2\n"  # for which no drift condition is sought
SHIFTS = HALTING_PLAN + "place q\ntimed a: none -> q rate 1 {}\ntimed d: q -> none rate 4 + 0 * s\n"
UNIT = "net u {\n" + FLIP + "measure m = mean(up)\n}\n"
SHARDS = "place ok = 2, lost\ntimed f: ok -> lost rate 1e-9\ntimed r: lost -> ok delay deterministic(1)\n"
SOLVE, SIMULATE = ["solve"], ["simulate", "--jobs", "1", "--precision", "0.2"]
FAILS, WAIT = "reach(down > 0, by=1)", "time_to(down > 0)"
GREATEST = "quantile(total(up, until=0.5), {})"

# A model, a measure and a command; words of the advice; what following it changes; and the value that is then found.
FOLLOWED = [
    (CLOCK, GREATEST.format(1), SOLVE, "share below 1", {"measure": GREATEST.format(0.999), "command": SIMULATE}, 0.5),
    (AGEING, FAILS, SOLVE, "Use `srn simulate`, with", {"command": SIMULATE}, 1 - math.exp(-1)),
    (AGEING.replace("deterministic(1)", "erlang(2, 2)"), "mean(up)", SOLVE, "`by`", {"measure": FAILS}, 0.632120559),
    (SHIFTS.format(""), "prob(q > 0)", SOLVE, "`when`", {"model": SHIFTS.format("when q < 30")}, 0.25),
    (SHIFTS.format(""), "prob(q > 0)", SOLVE, "`srn simulate` estimates", {"command": SIMULATE}, 0.25),
    (SHIFTS.format("when q < 60"), "prob(q > 0)", [*SOLVE, "--truncate"], "drop --truncate", {"command": SOLVE}, 0.25),
    (SHARDS, "reach(lost > 0, by=1)", [*SIMULATE, "--time-limit", "0.1"], "use `srn solve`", {"command": SOLVE}, 1e-9),
    (FLIP.replace("rate t", "rate t when time < 5"), WAIT, SOLVE, "rate if time < 5",
     {"model": FLIP.replace("rate t", "rate if time < 5 then t else 2")}, 1 - math.exp(-5) / 2),
    (UNIT, "u.m", SOLVE, "`u().m`", {"measure": "u().m"}, 0.75),
    (UNIT + "part c[i in 1..2] = u()", "mean(sum(c.up))", SOLVE, "`sum(c[i].up for i in …)`",
     {"measure": "mean(sum(c[i].up for i in 1..2))"}, 1.5),
    ("place q = 2.6", "mean(q)", SOLVE, "`round`", {"model": "place q = round(2.6)"}, 3),
]  # fmt: skip


@pytest.mark.parametrize(("model", "measure", "command", "advice", "change", "truth"), FOLLOWED)
def test_following_a_hint_gives_the_number(run, model, measure, command, advice, change, truth):
    def ask(model=model, measure=measure, command=command):
        return run(model, *command, "--measure", f"x = {measure}", "--json")

    status, printed = ask()
    assert status != 0 and advice in printed
    status, printed = ask(**change)
    found = json.JSONDecoder().raw_decode(printed, printed.index("{"))[0]["measures"]["x"]
    assert status == 0 and found["value"] == pytest.approx(truth, rel=1e-6, abs=2 * found["error"])
