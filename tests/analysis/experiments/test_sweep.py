"""Sweeps, their files, and plots."""

import csv
import json
import math
import os
import signal
import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path

import pytest
from checks import ROOT, assert_covers

import srn
from srn.cli import run

QUEUE = """
param load = 0.5
param room = 4
param spare = [1, 2]
param fast = false
place jobs
timed arrive: none -> jobs  rate load  when jobs < room
timed serve:  jobs -> none  rate 1
measure full = prob(jobs == room)
"""
STORED = ROOT / "tests" / "stored"


def full(load, room=4):
    return float(Fraction(load) ** room / sum(Fraction(load) ** k for k in range(room + 1)))


@pytest.fixture
def queue(tmp_path):
    (tmp_path / "queue.srn").write_text(QUEUE)
    return str(tmp_path / "queue.srn")


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def test_records_follow_the_grid_with_the_last_parameter_fastest(path):
    records = srn.parse(QUEUE).sweep({"load": [2, 0.25], "room": range(1, 4)}).to_records()
    assert [(r["load"], r["room"]) for r in records] == [(load, room) for load in (2, 0.25) for room in (1, 2, 3)]
    for record in records:
        assert list(record) == ["load", "room", "full", "full_error"]
        assert abs(record["full"] - full(record["load"], record["room"])) <= record["full_error"] < 1e-12


def test_a_rate_that_reaches_zero_changes_the_state_space(path):
    sweep = srn.parse(QUEUE).sweep({"load": [1, 0, 1]})
    assert [point.states["tangible"] for point in sweep] == [5, 1, 5]
    assert [point["full"].value for point in sweep] == pytest.approx([0.2, 0, 0.2])


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("load", "8.4:12:1.2", [8.4, 9.6, 10.8, 12]),
        ("load", "0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("load", "1:3.5", [1, 2, 3]),
        ("load", "3:1:-1", [3, 2, 1]),
        ("load", "1e-9:3e-9:1e-9", [1e-9, 2e-9, 3e-9]),
        ("room", "0..2", [0, 1, 2]),
        ("load", "1/4, max(1, 2)", [0.25, 2]),
        ("spare", "[1, 2], [3]", [[1, 2], [3]]),
        ("fast", "true,false", [True, False]),
    ],
)
def test_ranges(name, text, values):
    assert [point.parameters[name] for point in srn.parse(QUEUE).sweep({name: text})] == values


@pytest.mark.parametrize(
    "over", ["load=3:1", "load=1:2:0", "room=1.5..3", "load=0:1:1e-9", "lod=1", "load", "load=1:inf", "load=x"]
)
def test_a_bad_grid_is_a_usage_error(queue, over, capsys):
    assert run(["sweep", queue, "--over", over]) == 2
    assert capsys.readouterr().out == ""


def test_a_failing_point_is_reported_and_the_sweep_goes_on(queue, capsys):
    assert run(["sweep", queue, "--over", "load=1,-1,2", "--csv"]) == 1
    out, err = capsys.readouterr()
    assert [row["full"] and float(row["full"]) for row in rows_of(out)] == [
        pytest.approx(0.2),
        "",
        pytest.approx(16 / 31),
    ]
    assert "failed at load = -1" in err
    assert "the rate of `arrive` is -1" in err


def test_columns_hold_the_members_of_a_family_at_every_point():
    sweep = srn.parse(QUEUE).sweep({"room": [1, 2]}, ["p[k in 1..room] = prob(jobs == k)"])
    assert sweep.columns == ("room", "p[1]", "p[2]", "p[1]_error", "p[2]_error")
    assert math.isnan(sweep.to_records()[0]["p[2]"])
    assert_covers(sweep[1]["p[2]"], 1 / 7)


def test_workers_give_the_same_rows_python_functions_included():
    net = srn.Net().param("load").place("jobs").measure("full", "prob(jobs == 4)")
    model = (
        net.timed("arrive", None, "jobs", rate="load", when=lambda m: m.jobs < 4).timed("serve", "jobs", rate=1).build()
    )
    grid = {"load": [-1, *(k / 7 for k in range(20)), -2]}
    assert model.sweep(grid, jobs=2).to_dict() == model.sweep(grid, jobs=1).to_dict()


def test_resume_after_a_kill_loses_and_repeats_nothing(queue, tmp_path):
    output = tmp_path / "out.csv"
    command = [
        sys.executable,
        "-m",
        "srn",
        "sweep",
        queue,
        "--over",
        "load=0.001:1:0.001",
        "-o",
        str(output),
        "--jobs",
        "1",
    ]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not (output.exists() and output.read_text().count("\n") > 20):
            time.sleep(0.005)
        os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    assert 20 < output.read_text().count("\n") < 1001
    output.write_text(output.read_text().replace("\n0.001,", "\n0.001,7", 1) + "0.5,0.0")  # a mark, and a torn row
    assert run([*command[3:], "--resume"]) == 0
    rows = rows_of(output.read_text())
    assert [float(row["load"]) for row in rows] == [k / 1000 for k in range(1, 1001)]
    assert rows[0]["full"].startswith("7")
    assert all(float(row["full"]) == pytest.approx(full(float(row["load"])), rel=1e-12) for row in rows[1:])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (["--set", "room=5"], "other parameters"),
        (["--tolerance", "1e-6"], "other options"),
        (["--measure", "m = mean(jobs)"], "other columns"),
        ("grid", "another grid"),
        ("model", "another model"),
        ("model and notes", "another model"),
    ],
)
def test_resume_refuses_another_sweep_and_leaves_the_file(queue, tmp_path, capsys, change, reason):
    output = tmp_path / "out.csv"
    assert run(["sweep", queue, "--over", "load=1,2", "-o", str(output)]) == 0
    before = output.read_bytes()
    if "model" in change:
        Path(queue).write_text(QUEUE.replace("rate 1", "rate 2"))
    if "notes" in change:
        (tmp_path / "out.csv.resume").unlink()
    flags = ["--over", "load=1,3" if change == "grid" else "load=1,2,3", *(change if isinstance(change, list) else [])]
    assert run(["sweep", queue, *flags, "-o", str(output), "--resume"]) == 2
    assert reason in capsys.readouterr().err
    assert output.read_bytes() == before


@pytest.mark.parametrize("with_notes", [True, False])
def test_resume_takes_new_comments_a_longer_grid_and_a_resaved_file(queue, tmp_path, with_notes):
    output = tmp_path / "out.csv"
    grid = {"spare": "[1, 2]", "fast": "true", "load": "-1,1"}
    srn.load(queue).sweep(grid, output=output)
    output.write_bytes(b"\xef\xbb\xbf" + output.read_bytes().replace(b"\n", b"\r\n").replace(b"true", b"TRUE"))
    if not with_notes:
        (tmp_path / "out.csv.resume").unlink()
    Path(queue).write_text(f"# a comment\n{QUEUE}".replace(" = ", "="))
    sweep = srn.load(queue).sweep({**grid, "load": "-1,1,2"}, output=output, resume=True)
    assert isinstance(sweep[0].failure, srn.ModelError)
    assert [(p["full"].method, p["full"].value) for p in sweep.points[1:]] == [
        ("stored", pytest.approx(0.2)),
        ("gth", pytest.approx(16 / 31)),
    ]


@pytest.mark.parametrize(
    ("name", "old", "new", "reason"),
    [
        ("out.csv", "\n2,", "\n2,x", "line 3 is damaged"),
        ("out.csv", "\n2,", "\n2,0.1,0\n2,", "more rows than this grid"),
        ("out.csv.resume", '"format": 1', '"format": 2', "a later version"),
    ],
)
def test_resume_refuses_a_file_that_it_cannot_trust(tmp_path, name, old, new, reason):
    model = srn.parse(QUEUE)
    model.sweep({"load": [1, 2]}, output=tmp_path / "out.csv")
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(srn.UsageError, match=reason):
        model.sweep({"load": [1, 2]}, output=tmp_path / "out.csv", resume=True)


def test_a_stored_file_of_format_1_resumes(tmp_path):
    for file in STORED.glob("format1.*"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    model = srn.load(tmp_path / "format1.srn").set(room=3)
    sweep = model.sweep({"load": [-1, 1, 2]}, ["full"], output=tmp_path / "format1.csv", resume=True)
    assert "the rate of `arrive`" in str(sweep[0].failure)
    assert (sweep[1]["full"].method, sweep[1]["full"].value) == ("stored", 0.25)
    assert_covers(sweep[2]["full"], 8 / 15)


def test_json_to_a_file_and_never_over_the_model(queue, tmp_path):
    assert run(["sweep", queue, "--over", "load=1", "-o", str(tmp_path / "out.json")]) == 0
    (point,) = json.loads((tmp_path / "out.json").read_text())["points"]
    assert (point["parameters"], point["measures"]["full"]["value"]) == ({"load": 1}, pytest.approx(0.2))
    assert run(["sweep", queue, "--over", "load=1", "-o", queue]) == 2
    assert Path(queue).read_text() == QUEUE


def test_a_plot_has_labels_a_curve_for_each_setting_and_a_log_axis_where_needed():
    sweep = srn.parse(QUEUE).sweep({"load": [0.1, 0.5, 0.9], "room": [3, 6]}, ["full", "busy = prob(jobs > 0)"])
    rare, common = sweep.plot().axes
    assert (rare.get_xlabel(), rare.get_ylabel(), rare.get_yscale(), common.get_yscale()) == (
        "load",
        "full",
        "log",
        "linear",
    )
    assert [text.get_text().strip() for text in rare.get_legend().get_texts()] == ["room = 3", "room = 6"]
    assert list(rare.lines[1].get_ydata()) == pytest.approx([full(load, 6) for load in (0.1, 0.5, 0.9)])


def test_a_family_plots_over_its_index():
    (axes,) = srn.parse(QUEUE).set(room=1).solve(["up[t in [0.01, 0.1, 1, 10]] = prob(jobs == 1, at=t)"]).plot().axes
    assert (axes.get_xlabel(), axes.get_xscale()) == ("t", "log")
    assert list(axes.lines[0].get_ydata()) == pytest.approx([(1 - math.exp(-1.5 * t)) / 3 for t in (0.01, 0.1, 1, 10)])


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_plot_formats(queue, tmp_path, suffix, start):
    assert (
        run(
            [
                "sweep",
                queue,
                "--over",
                "load=-1,0,1,2",
                "--over",
                "fast=true,false",
                "--plot",
                str(tmp_path / f"p.{suffix}"),
            ]
        )
        == 1
    )
    assert (tmp_path / f"p.{suffix}").read_bytes().startswith(start)


def test_a_plot_that_cannot_be_made_is_refused_before_the_work(queue, tmp_path, capsys, monkeypatch):
    assert run(["sweep", queue, "--over", "load=1,2", "--plot", str(tmp_path / "p.bmp")]) == 2
    assert run(["sweep", queue, "--over", "load=1,2", "--plot", str(tmp_path / "absent/p.png")]) == 2
    monkeypatch.setattr("srn.results.plots.find_spec", lambda name: None)
    assert run(["sweep", queue, "--over", "load=1,2", "--plot", str(tmp_path / "p.png")]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.endswith("pip install matplotlib\n")


def test_models_are_listed_and_copied_but_never_over_an_edit(tmp_path, capsys):
    assert run(["models"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert "textbook/finite_queue.srn" in names
    assert run(["models", "--copy", str(tmp_path / "m")]) == 0
    assert all(srn.load(tmp_path / "m" / name).measures for name in names)
    (tmp_path / "m" / names[0]).write_text("mine")
    assert run(["models", "--copy", str(tmp_path / "m")]) == 2
    assert (tmp_path / "m" / names[0]).read_text() == "mine"


def test_certificates_and_notes_are_shown_and_outlast_a_resume(queue, tmp_path, capsys):
    measures = ["full", "v = variance_rate(jobs)"]
    srn.load(queue).sweep({"load": [1]}, measures, certify=True, output=tmp_path / "out.csv")
    (point,) = srn.load(queue).sweep({"load": [1]}, measures, certify=True, output=tmp_path / "out.csv", resume=True)
    assert [(e.method, e.certified) for e in point.measures.values()] == [("stored", True), ("stored", False)]
    assert "`v` is not certified" in point.notes[0]
    assert run(["solve", queue, "--certify", "--csv", *(f"--measure={measure}" for measure in measures)]) == 0
    out, err = capsys.readouterr()
    assert [row["certified"] for row in rows_of(out)] == ["true", "false"]
    assert "note: `v` is not certified" in err
