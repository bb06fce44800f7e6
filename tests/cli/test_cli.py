"""The commands `solve` and `states`, and what all commands share: errors, exit statuses, progress and Ctrl-C."""

import csv
import io
import json
import math
import os
import re
import signal
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import pytest

import srn
from srn import cli

MODEL = """param up = 1 param down = 2 param flags = [true, inf]
place a = 1, b, s
timed go: a -> s rate up
immediate on: s -> b
timed back: b -> a rate down
measure in_a = prob(a == 1)
measure never = time_to(b == 2)
"""
COMMAND = [sys.executable, "-m", "srn"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Returns the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, model=MODEL):
        (tmp_path / "m.srn").write_text(model, encoding="utf-8")
        return cli.run(arguments), *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_table(run):
    status, out, err = run("solve", "m.srn")
    header, in_a, never, _, counts = (line.split() for line in out.splitlines())
    assert (status, err, header) == (0, "", ["measure", "value", "error", "method"])
    assert in_a[1].startswith("0.666666666666") and never[:3] == ["never", "inf", "0"]
    assert " ".join(counts) == "2 tangible markings, 1 vanishing"


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        ("in_a", Fraction(2, 3)),
        ("1e-200 * in_a", Fraction(2, 3 * 10**200)),
        ("in_a - 0.6666666", Fraction(2, 3 * 10**7)),
    ],
)
def test_only_supported_digits_are_shown(run, measure, exact):
    _, shown, error, _ = run("solve", "m.srn", "--measure", f"x = {measure}")[1].splitlines()[1].split()
    unit = Fraction(10) ** Decimal(shown).as_tuple().exponent
    assert abs(Fraction(shown) - exact) <= unit
    assert Fraction(error) <= unit <= 100 * Fraction(error)


def test_json(run):
    status, out, _ = run("solve", "m.srn", "--json", "--set", "up=1/2", "--set", "down = 1.5")
    content = strict_json(out)
    in_a = content["measures"].pop("in_a")
    assert status == 0 and abs(in_a["value"] - 0.75) <= in_a["error"] < 1e-9
    assert content == {
        "parameters": {"up": 0.5, "down": 1.5, "flags": [True, "inf"]},
        "states": {"tangible": 2, "vanishing": 1},
        "measures": {"never": {"value": "inf", "error": 0, "certified": False, "method": "exact"}},
        "warnings": [],
    }


def test_csv(run):
    out = run("solve", "m.srn", "--csv", "--measure", "in_a", "--measure", "m[i in [1], j in [2]] = i / j")[1]
    rows = {row["measure"]: float(row["value"]) for row in csv.DictReader(io.StringIO(out))}
    assert rows == pytest.approx({"in_a": 2 / 3, "m[1,2]": 0.5}, rel=1e-15)


@pytest.mark.parametrize(("flags", "in_b"), [([], 1 / 3), (["--at", "0"], 0), (["--at", "1"], (1 - math.exp(-3)) / 3)])
def test_states(run, flags, in_b):
    header, *rows = csv.reader(io.StringIO(run("states", "m.srn", *flags)[1]))
    assert (header, [row[:3] for row in rows]) == (["a", "b", "s", "probability"], [["1", "0", "0"], ["0", "1", "0"]])
    assert [float(row[3]) for row in rows] == pytest.approx([1 - in_b, in_b], rel=1e-9)
    assert strict_json(run("states", "m.srn", "--json", *flags)[1]) == {
        "places": header[:3],
        "markings": [[1, 0, 0], [0, 1, 0]],
        "probabilities": [float(row[3]) for row in rows],
        "warnings": [],
    }


def test_an_empty_file_is_an_error_but_a_net_without_places_is_not(run):
    status, out, err = run("solve", "m.srn", model="# nothing yet\n")
    assert (status, out, "m.srn:1:1: the model is empty" in err) == (1, "", True)
    assert run("states", "m.srn", model="param x = 1") == (0, "probability\n1.0\n", "")
    assert strict_json(run("solve", "m.srn", "--json", model="param x = 1")[1])["measures"] == {}


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("solve m.srn --set up=-1", 1, "m.srn:3:"),
        ("states m.srn --set up=[1]", 1, "m.srn:3:"),
        ("solve", 2, "MODEL"),
        ("slove m.srn", 2, "No such command"),
        ("solve m.srn --jsno", 2, "--json"),
        ("solve absent.srn", 2, "cannot read absent.srn"),
        ("solve .", 2, "cannot read"),
        ("solve m.srn --set up", 2, "NAME=VALUE"),
        ("solve m.srn --set upp=1", 2, "Did you mean `up`?"),
        ("solve m.srn --set up=0,5", 2, "0.5"),
        ("solve m.srn --set up=down", 2, "unknown name"),
        ("solve m.srn --measure in_b", 2, "Did you mean `in_a`?"),
        ("solve m.srn --measure mean(c)", 2, "unknown name `c`"),
        ("solve m.srn --json --csv", 2, "choose one"),
        ("solve m.srn --tolerance nan", 2, "between 0 and 1"),
        ("solve m.srn --max-states 1.5", 2, "whole number"),
        ("solve m.srn --max-states inf", 2, "whole number"),
        ("solve m.srn --max-states -1", 2, "1 or more"),
        ("states m.srn --at -1", 2, "0 or more"),
        ("states m.srn --at nan", 2, "0 or more"),
        ("solve m.srn --max-states 2 --no-reduce", 3, "more than 2 markings"),
        ("states m.srn --max-states 2e0", 3, "more than 2 markings"),
    ],
)
def test_failures(run, line, status, words):
    found, out, err = run(*line.split())
    assert (found, out) == (status, "")
    assert words in err


@pytest.mark.parametrize("command", ["solve", "states"])
def test_a_missed_tolerance_still_prints(run, command):
    status, out, err = run(command, "m.srn", "--tolerance", "1e-20", "--json")
    assert status == 3 and "0.66666666" in out
    assert err == f"warning: {strict_json(out)['warnings'][0]}\n"


def test_version(run):
    assert run("--version") == (0, f"srn {srn.__version__}\n", "")


def test_standard_input():
    done = subprocess.run([*COMMAND, "solve", "-"], input="\nplace größe = y".encode(), capture_output=True)
    assert (done.returncode, done.stdout) == (1, b"")
    assert done.stderr.startswith(b"<stdin>:2:15: unknown name `y`")


def test_help_loads_no_numerics():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "srn", "--help"], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "solve" in done.stdout and "click" in imported
    assert imported.isdisjoint({"numpy", "numba", "scipy", "llvmlite", "lark"})


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal_and_ctrl_c_stops_it(tmp_path):
    slow = "place p timed t: none -> p rate sum(1 + p % i for i in 1..3000) when p < 1e7"
    (tmp_path / "m.srn").write_text(slow)
    screen, terminal = os.openpty()
    with subprocess.Popen([*COMMAND, "solve", tmp_path / "m.srn"], stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        try:
            shown = b""
            while b"Exploring" not in shown:
                shown += os.read(screen, 1000)
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60)[0], process.returncode) == (b"", 130)
        finally:
            process.kill()
            os.close(screen)


def test_ctrl_c_that_lands_in_a_finalizer_still_stops_the_command(tmp_path):
    script = """if True:
        import signal, srn.cli
        class Garbage:
            def __del__(self):
                signal.raise_signal(signal.SIGINT)
        load = srn.load
        srn.load = lambda *given, **named: (Garbage(), load(*given, **named))[1]
        srn.cli.main()"""
    (tmp_path / "m.srn").write_text("param x = 1 measure m = x")
    command = [sys.executable, "-c", script, "sweep", tmp_path / "m.srn", "--over=x=1:100000", "--jobs=1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.strip()) == (130, "")


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_a_net_that_will_not_fit_is_refused_with_an_estimate():
    net = "place q[i in 1..9]  timed t[i in 1..9]: none -> q[i] rate 1 when q[i] % 31 < 30"  # hides the cap
    srn.parse(net.replace("30", "3")).solve(["mean(q[1])"])  # so that the kernels are in the cache
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)); from srn.cli import main; main()"
    )
    for limit in (["--no-reduce"], ["--no-reduce", "--max-states", "1e9"]):
        done = subprocess.run(
            [sys.executable, "-c", script, "solve", "-", *limit], input=net, capture_output=True, text=True
        )
        assert done.returncode == 3
        assert re.search(r"markings.* [.\d]+ GB.*`q\[1\]`", done.stderr)
