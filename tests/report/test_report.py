"""The report: its numbers against closed forms, its reasons for leaving parts out, and the page in a browser."""

import html
import json
import math
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pytest
from checks import assert_covers
from view_helpers import HOSTILE, REPAIR, Page, needs_dot

import srn
from srn import cli
from srn.report.data import gather

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
CURVE = 1e-4  # the relative error that a curve is solved to
QUEUE = """param room = 3  param load = 0.5  place jobs
timed come: none -> jobs rate load when jobs < room  timed go: jobs -> none rate 1
"""


@pytest.fixture(autouse=True)
def in_a_folder_and_no_hurry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gather, "LEAST_SECONDS", 600.0)


def report(model, *measures, **how):
    (srn.parse(model) if isinstance(model, str) else model).report("r.html", measures or None, **how)
    page = Page(Path("r.html").read_text(encoding="utf-8"))
    page.assert_inert()
    return page


def data_of(text, **how):
    with srn.parse(text)._solved(None, how) as (request, result):
        return gather.gather(request, result, 0.0, None)


def test_the_numbers_on_the_page():
    page = report(srn.parse(REPAIR).set(mu=4))
    assert float(page.row("unavailable")[1]) == pytest.approx(0.2, rel=1e-13) and page.row("unavailable")[3] == "gth"
    assert page.row("lambda") == ["lambda", "1", "", "a failure"]
    assert page.row("mu")[1:3] == ["4", "set for this report"]
    assert "upmean 0.800000" in page.sections["tokens"] and "rate lambda" in page.sections["source"]
    assert float(page.row("0.2")[1]) == pytest.approx(0.2 * (1 - math.exp(-1)), rel=1e-5)
    slopes = {row[0]: (row[1], row[3]) for row in page.rows if len(row) == 5}
    assert (slopes["lambda"], slopes["mu"]) == (("0.800", "0.1600"), ("-0.800", "-0.04000"))


def test_distributions_and_wide_ones_in_groups():
    for room, width in ((3, 1), (250, 3)):
        (jobs,) = data_of(QUEUE.replace("= 3", f"= {room}")).distributions.shown
        exact = [0.5 ** (k + 1) / (1 - 0.5 ** (room + 1)) for k in range(room + 1)]
        assert len(jobs.probabilities) == math.ceil((room + 1) / width)
        for k, probability in enumerate(jobs.probabilities):
            assert_covers(probability, sum(exact[k * width : (k + 1) * width]))
        assert_covers(jobs.mean, sum(k * p for k, p in enumerate(exact)))


def test_the_error_of_a_fixpoint_reaches_distributions_and_curves():
    text = "place a = 1, b  timed t: a -> b rate x  timed u: b -> a rate 1  fixpoint x = prob(a == 1) start 5"
    found, x = data_of(text, tolerance=0.5), (math.sqrt(5) - 1) / 2
    a = found.distributions.shown[0]
    assert_covers(a.probabilities[1], x, within=0.5)
    assert abs(a.probabilities[1].value - x) > 1e-9, "the fixpoint is too good to test anything"
    assert len(found.curves.times) == 41
    for time, value in zip(found.curves.times, found.curves.curves[0].values, strict=True):
        assert_covers(value, x + (1 - x) * math.exp(-(1 + x) * time), within=0.5)


def test_curves_go_past_a_plateau_to_a_rare_slow_change():
    found = data_of(
        REPAIR + "place good[i in 2..2] = 1, bad  timed w: good[2] -> bad rate 1e-9  timed m: bad -> good[2] rate 1e-4"
    ).curves
    assert found.logarithmic and found.settled and found.times[0] <= 0.05 and 4e4 < found.times[-1] < 2e5
    curves = {curve.name: curve.values for curve in found.curves}
    assert list(curves) == ["unavailable", "up", "down", "good[2]", "bad"]
    for time, down, bad in zip(found.times, curves["unavailable"], curves["bad"], strict=True):
        assert_covers(down, -math.expm1(-4 * time) / 4, within=CURVE)
        assert_covers(bad, -math.expm1(-1.00001e-4 * time) * 1e-9 / 1.00001e-4, within=CURVE)


def test_only_a_measure_that_is_one_query_of_the_long_run_has_a_curve():
    text = """measure m = mean(up)  measure f = throughput(fail)
    measure timed_one = prob(up == 1, at=1)  measure twice = 2 * mean(up)  measure each[k in 0..1] = prob(up == k)
    measure sum_of = total(up, until=1)  measure reached = reach(down == 1)  measure wait = time_to(down == 1)
    measure life = mtta()  measure spread = variance_rate(up)"""
    curves = data_of(REPAIR + text).curves.curves
    assert [curve.name for curve in curves if not curve.is_place] == ["unavailable", "m", "f"]


def test_derivatives_are_of_single_measures_first_and_of_whole_families():
    text = "measure many[k in 1..11] = k * mu  measure few[k in 1..2] = k * mu  measure last = mu"
    assert set(data_of(REPAIR + text, certify=True).sensitivities) == {"unavailable", "last", "few[1]", "few[2]"}


def test_families_are_drawn_whatever_their_values():
    page = report(
        REPAIR,
        "a[t in [0.01, 0.1, 1, 10], k in 0..1] = prob(up == k, at=t)",
        "flat[i in 1..3] = 0",
        "wild[x in [1e-320, 1, 1e308, inf]] = x",
        "close[i in 1..3] = 1 - i * 1e-15",
    )
    charts = [attributes["aria-label"] for tag, attributes in page.tags if attributes.get("class") == "chart"]
    assert charts[:4] == ["a", "flat", "wild", "close"]
    assert "k = 0" in page.sections["results"] and "Not drawn: 2" in page.sections["results"]


@pytest.mark.parametrize(
    ("text", "reasons"),
    [
        ("let x = 1", {"results": "no measures", "tokens": "no places", "sensitivities": "no parameters"}),
        ("param x = 2  measure y = x ^ 2", {"tokens": "no places", "over-time": "no places", "sensitivities": "2.00"}),
        ("place p = 4", {"tokens": "p = 4", "over-time": "ever changes"}),
        (REPAIR.replace("rate mu", "delay deterministic(1)"), {"tokens": "mean 0.500000", "over-time": "with at=t"}),
        (
            "param r = 1  place p[i in 1..200] = i == 1  timed t[i in 1..199]: p[i] -> p[i + 1] rate r "
            "measure m[i in 1..13] = i",
            {"tokens": "164 more places", "over-time": "more curves", "sensitivities": "family of at most 12"},
        ),
    ],
)
def test_a_part_that_does_not_apply_says_why(text, reasons):
    page = report(text)
    for section, reason in reasons.items():
        assert reason in page.sections[section]


def test_a_part_that_takes_too_long_is_stopped(monkeypatch):
    ticks = iter(range(0, 10**9, 1000))
    monkeypatch.setattr(gather, "monotonic", lambda: next(ticks))
    page = report(QUEUE)
    assert "took more than 600 seconds" in page.sections["sensitivities"]
    assert float(page.row("tokens[jobs]")[1]) == pytest.approx(11 / 15)


def test_without_graphviz(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "apt install graphviz" in report(REPAIR).sections["net"]


def test_the_command_and_its_status(capsys):
    Path("m.html").write_text(REPAIR)
    assert cli.run(["report", "m.html", "-o", "r.html", "--json", "--certify"]) == 0
    assert json.loads(capsys.readouterr().out)["files"] == ["r.html"] and "gth, certified" in Path("r.html").read_text()
    assert cli.run(["report", "m.html", "-o", "r.html", "--tolerance", "1e-30"]) == 3
    assert "misses the tolerance" in capsys.readouterr().err
    assert "Warning: unavailable is 0.25" in Page(Path("r.html").read_text()).sections["results"]
    for output in ("m.html", "r.txt", "no/r.html"):
        assert cli.run(["report", "m.html", "-o", output]) == 2
    assert cli.run(["report", "m.html", "-o", "bad.html", "--set", "mu=-1"]) == 1
    assert sorted(os.listdir()) == ["m.html", "r.html"] and Path("m.html").read_text() == REPAIR
    with pytest.raises(srn.ToleranceError):
        srn.parse(REPAIR).report("strict.html", tolerance=1e-30)
    assert Path("strict.html").exists()


def hostile_model():
    name = HOSTILE.replace("/", "")
    Path(name).write_text(f"# {HOSTILE}\n" + REPAIR.replace("a failure", HOSTILE + "\x1b\x00"))
    return srn.load(name)


def test_text_stays_text():
    page = report(hostile_model(), "prob(down<up)", f"prob(up>0) # {HOSTILE}")
    assert page.row("lambda")[-1].strip() == HOSTILE and page.sections["source"].count(HOSTILE) == 2
    assert page.row("prob(down<up)") and page.row(f"prob(up>0) # {HOSTILE}") and "\x1b" not in page.text
    assert page.text.startswith("\n" + HOSTILE.replace("/", "")) and ("b", {}) not in page.tags


def test_other_tools_files_and_python_functions():
    pnml = f'<pnml><net id="n"><page id="g"><place id={quoteattr(HOSTILE)}/></page></net></pnml>'
    assert "place script_style" in report(pnml).sections["source"]
    cspl = f"""double r = 3;
    void net() {{ place("a"); init("a", 1); place("b"); rateval("t", 1); rateval("u", r);
        iarc("t", "a"); oarc("t", "b"); iarc("u", "b"); oarc("u", "a"); }}
    double f() {{ return mark("a"); }}
    void ac_final() {{ solve(INFINITY); pr_expected({json.dumps(HOSTILE)}, f); }}"""
    page = report(cspl)
    assert float(page.row(HOSTILE)[1]) == pytest.approx(0.75) and "void ac_final()" in page.sections["source"]
    assert "amean 0.750000" in page.sections["tokens"] and "0.06250" in page.sections["sensitivities"]
    net = srn.Net().param("r", 1).place("p", 1).timed("t", "p -> none", rate=lambda marking: 2 * marking.p)
    page = report(net.timed("u", "none -> p", rate="r", when="p == 0").build())
    assert "rate <function>" in page.sections["source"] and "mean 0.333333" in page.sections["tokens"]


PROBE = """<script>onload = () => { document.body.textContent = JSON.stringify(Array.from(frames, frame => {
    const page = frame.document, all = selector => [...page.querySelectorAll(selector)];
    return {
        spill: page.documentElement.scrollWidth - frame.innerWidth,
        fetched: frame.performance.getEntriesByType("resource").length + all("script, img").length,
        charts: all(".chart polyline, .chart rect").filter(mark => mark.getBoundingClientRect().height > 20).length,
        columns: new Set(all("#over-time figure").map(figure => figure.offsetLeft)).size,
        circles: all(".drawing ellipse").filter(circle => circle.getBoundingClientRect().width > 20).length,
        links: all("nav a").filter(link => page.querySelector(link.getAttribute("href"))).length,
        keyword: frame.getComputedStyle(page.querySelector(".source .kd")).color,
        title: page.title,
    };
})); }</script>"""


@needs_dot
@pytest.mark.skipif(not BROWSER, reason="no browser: install chromium to see the report laid out")
def test_in_a_browser_at_desktop_and_phone_width(tmp_path):
    hostile_model().report("r.html")
    page = html.escape(Path("r.html").read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width="{width}" height="800" srcdoc="{page}"></iframe>' for width in (1200, 360))
    (tmp_path / "frames.html").write_text(f'<meta charset="utf-8">{PROBE}{frames}', encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    done = subprocess.run([*command, (tmp_path / "frames.html").as_uri()], capture_output=True, timeout=120)
    body = re.search(r"<body>(\[.*\])</body>", done.stdout.decode())
    assert body, done.stderr.decode()[-2000:]
    for seen, columns in zip(json.loads(html.unescape(body[1])), (3, 1), strict=True):
        assert seen.pop("spill") <= 0 and seen.pop("title") == HOSTILE.replace("/", "")
        drawn = {"charts": 7, "circles": 2, "columns": columns, "keyword": "rgb(31, 95, 168)"}
        assert seen == drawn | {"fetched": 0, "links": 7}
