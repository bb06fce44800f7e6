"""Drawings of nets and chains."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import pytest
from checks import ROOT
from view_helpers import HOSTILE, REPAIR, needs_dot

import srn
from srn import cli
from srn.report import graphviz

EVERYTHING = """
param n
param k = 7
place idle = n, pool = k, few = 3, up[i in 1..n] = 1, done
timed work: 2 * idle + pool -> done + pool  rate 1 / k  when done < 5  inhibit 3 * few
immediate pass[i in 1..n - 1]: up[i] -> up[i + 1]  weight 2
timed reset: all done -> none  delay deterministic(4)
timed wear: few -> none  delay weibull(2, 1)
net inner { place idle = 1  timed go: idle -> none rate 1 }
"""


def line(dot, start):
    (found,) = (each for each in map(str.strip, dot.split("\n")) if each.startswith(start))
    return found


def words(dot, start):
    return re.sub("<[^<>]*>", " ", line(dot, start).partition("label=<")[2][:-2]).split()


def texts(svg):
    return [node.text for node in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.srn").write_text(REPAIR)
    return "m.srn"


def test_the_notation_with_a_parameter_unset():
    dot = srn.parse(EVERYTHING).graph().dot
    assert words(dot, '"idle" [') == ["idle", "n"] and words(dot, '"pool" [') == ["pool", "7", "k"]
    assert words(dot, '"few" [') == ["few", "●", "●", "●"] and words(dot, '"done" [') == ["done"]
    assert words(dot, '"up" [') == ["up", "[i", "in", "1..n]", "●"] and "peripheries=2" in line(dot, '"up" [')
    assert " ".join(words(dot, '"work:" [')) == "work 1 / k when done &lt; 5"
    bars = [re.search('<td port="bar".*?>', line(dot, f'"{t}:" ['))[0] for t in ("work", "pass", "reset", "wear")]
    assert len(set(bars)) == 4 and "white" in bars[0] and 'width="4"' in bars[1]
    assert words(dot, '"idle" -> "work:"') == ["2"] and "dir=both" in line(dot, '"pool" -> "work:"')
    assert words(dot, '"few" -> "work:"') == ["3"] and "arrowhead=odot" in line(dot, '"few" -> "work:"')
    assert words(dot, '"done" -> "reset:"') == ["all"] and words(dot, '"pass:":bar:c -> "up"') == ["[i", "+", "1]"]
    assert '"inner.idle" -> "inner.go:"' in dot.partition('subgraph "cluster inner."')[2]


def test_an_inhibitor_beside_another_arc_has_a_label_that_keeps_them_apart():
    dot = srn.parse("place p, q  timed t: none -> p rate 1 inhibit p + q").graph().dot
    assert words(dot, '"p" -> "t:"') == ["1"] and "label" not in line(dot, '"q" -> "t:"')


def test_what_is_set_is_shown():
    dot = srn.parse(EVERYTHING).set(n=2).graph().dot
    assert words(dot, '"idle" [') == ["idle", "●", "●", "n"] and "with n = 2" in dot


def test_a_chain_through_vanishing_markings():
    text = """place up = 1, fault, soft, hard
    timed fail: up -> fault rate 4   timed a: soft -> up rate 3   timed b: hard -> up rate 0.5
    immediate x: fault -> soft weight 3   immediate y: fault -> hard"""
    dot = srn.parse(text).graph(chain=True).dot
    states = {words(dot, f"{k} [")[0]: k for k in range(3)}
    up, soft, hard = (states[f"{name}=1"] for name in ("up", "soft", "hard"))
    assert [words(dot, f"{k} [")[-1] for k in (up, soft, hard)] == ["0.2500", "0.2500", "0.5000"]
    assert [words(dot, f"{up} -> {k} ") for k in (soft, hard)] == [["fail", "3"], ["fail", "1"]]
    assert words(dot, f"{hard} -> {up} ") == ["b", "0.5"] and f"start -> {up}\n" in dot


def test_chains_with_delays():
    text = "place a = 1, b  timed go: a -> b delay {}  timed back: b -> a rate 1"
    dot = srn.parse(text.format("erlang(2, 4)")).graph(chain=True).dot
    assert " ".join(words(dot, "0 [")) == "a=1 phase 1 of 2 π = 0.1667"
    with pytest.raises(srn.UsageError, match="no Markov chain"):
        srn.parse(text.format("uniform(1, 2)")).graph(chain=True)


def test_what_is_too_large_is_refused(tmp_path):
    queue = srn.parse("param n  place p  timed t: none -> p rate 1 when p < n  timed u: p -> none rate 1")
    with pytest.raises(srn.LimitError, match=r"101 states.*--set"):
        queue.set(n=100).graph(chain=True)
    with pytest.raises(srn.LimitError, match="over 10,000 markings"):
        queue.set(n=1e12).graph(chain=True)
    assert "p=100" in queue.set(n=100).graph(chain=True, max_states=101).dot
    wide = srn.parse("place " + ", ".join(f"p{k}" for k in range(1001))).graph(tmp_path / "wide.dot")
    with pytest.raises(srn.LimitError, match=r"1,001 nodes.*sfdp"):
        graphviz.render(wide._dot)


@needs_dot
@pytest.mark.parametrize(("name", "start"), [("n.svg", b"<?xml"), ("n.PNG", b"\x89PNG"), ("n.pdf", b"%PDF")])
def test_formats(model, name, start, capsys):
    assert cli.run(["graph", model, "-o", name, "--json"]) == 0
    assert Path(name).read_bytes().startswith(start) and json.loads(capsys.readouterr().out)["files"] == [name]


def test_the_command(model, capsys):
    assert cli.run(["graph", model]) == 0 and capsys.readouterr().out == srn.load(model).graph().dot
    assert cli.run(["graph", model, "-o", "n.jpg"]) == cli.run(["graph", model, "-o", "no/n.dot"]) == 2
    Path("m.dot").write_text(REPAIR)
    assert cli.run(["graph", "m.dot", "-o", "m.dot"]) == 2 and Path("m.dot").read_text() == REPAIR


def test_without_graphviz_dot_is_written_and_nothing_is_lost(model, monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    Path("n.dot").write_text("mine")
    for _ in range(2):
        assert cli.run(["graph", model, "-o", "n.svg"]) == 3
        assert re.search(r"apt install graphviz.*\nWrote n\.2\.dot", capsys.readouterr().err)
    assert sorted(path.name for path in Path().iterdir()) == ["m.srn", "n.2.dot", "n.dot"]
    assert Path("n.dot").read_text() == "mine" and Path("n.2.dot").read_text().startswith("digraph")


@pytest.mark.parametrize(("script", "said"), [("exec /bin/sleep 9", "no layout in"), ("echo bad >&2; exit 1", "bad")])
def test_a_layout_that_hangs_or_fails(tmp_path, monkeypatch, script, said):
    (tmp_path / "dot").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "dot").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(srn.LimitError, match=said):
        graphviz.render(srn.parse(REPAIR).graph()._dot, seconds=0.1 if "sleep" in script else 30)


@needs_dot
def test_text_stays_text(tmp_path):
    name = "<b>\\N&lt;\\G'-->\\.srn"
    (tmp_path / name).write_text("place node = 1")
    srn.parse(f'use "{name}" as graph  place edge', folder=tmp_path).graph(tmp_path / "a.svg")
    assert {f"net graph ({name})", "node", "edge"} <= set(texts(tmp_path / "a.svg"))
    label = graphviz.graph([f"{graphviz.quoted(HOSTILE)} [label=<{graphviz.text(HOSTILE)}>]"], 1, 0)
    graphviz.write(label, tmp_path / "b.svg")
    assert texts(tmp_path / "b.svg") == [HOSTILE]
    pnml = f'<pnml><net id="n"><page id="g"><place id={quoteattr(HOSTILE)}/></page></net></pnml>'
    srn.parse(pnml).graph(tmp_path / "c.svg")
    assert texts(tmp_path / "c.svg")[0].startswith("script_style_title_b_q_d_N")


@needs_dot
def test_nets_from_elsewhere(tmp_path):
    net = srn.Net().place("p", 2).timed("t", "p -> none", rate=lambda marking: marking.p)
    net.build().graph(tmp_path / "a.svg")
    assert "<function>" in texts(tmp_path / "a.svg")
    workshop = srn.load(ROOT / "tests/data/formats/workshop.PNPRO")
    workshop.graph(tmp_path / "b.svg")
    assert set(workshop.chain().places) <= set(texts(tmp_path / "b.svg"))
    srn.parse("measure one = 1").graph(tmp_path / "c.svg")
    assert texts(tmp_path / "c.svg") == ["formulas only, no places"]
