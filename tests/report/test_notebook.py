"""What a notebook shows, and the lexer."""

import tomllib
from pkgutil import resolve_name

import pytest
from checks import ROOT
from pygments.token import Error, Keyword, Name, Number, Operator, Text
from view_helpers import HOSTILE, REPAIR, Page, needs_dot

import srn
from srn.report.lexer import SrnLexer


def shown(thing):
    page = Page(thing._repr_html_())
    page.assert_inert()
    return page


@needs_dot
def test_a_model_is_shown_without_solving():
    model = srn.parse("param n  param r = 1 / 3  place p  timed t: none -> p rate r  measure m = prob(p < n)")
    page = shown(model)
    assert [page.row(name)[1] for name in "nrm"] == ["not set", "1 / 3", "prob(p < n)"]
    assert "ellipse" in dict(page.tags) and shown(model.set(n=4)).row("n")[1] == "4"
    assert "<ellipse" in model.graph()._repr_html_()


def test_without_graphviz(monkeypatch):
    monkeypatch.setenv("PATH", "")
    model = srn.parse(REPAIR)
    assert "apt install graphviz" in shown(model).text and "apt install graphviz" in shown(model.graph()).text
    assert shown(model.chain()).rows == [["", "up", "down"], ["0", "1", "0"], ["1", "0", "1"]]


def test_results():
    model, label = srn.parse(REPAIR), f"prob(up<1) # {HOSTILE}"
    assert float(shown(model.solve(label)).row(label)[1]) == pytest.approx(0.25, rel=1e-13)
    assert "Warning: unavailable" in shown(model.solve(tolerance=1e-30, strict=False)).text
    assert "95% confidence, seed 3" in shown(model.simulate(seed=3, precision=0.2, jobs=1)).text
    assert shown(model.sensitivity()).row("mu")[1:4] == ["-0.750", "", "-0.06250"]
    best = shown(model.optimize(minimize="unavailable", over={"mu": [1, 4]}, jobs=1))
    assert "The best unavailable is 0.2" in best.text and best.rows[1][0] == "4"
    none = model.optimize(minimize="unavailable", over={"mu": [1]}, where="mu > 2", jobs=1)
    assert "No point is feasible" in shown(none).text


@needs_dot
def test_a_small_chain_is_drawn():
    assert "π = 0.7500" in shown(srn.parse(REPAIR).chain()).text


def test_what_is_long_is_cut_short():
    sweep = shown(srn.parse(REPAIR).sweep({"mu": range(-7, 33)}, jobs=1))
    assert len(sweep.rows) == 31 and sweep.row("-7")[1] == "failed"
    assert "10 more points" in sweep.text and "2 more messages" in sweep.text
    wide = srn.parse("place " + ", ".join(f"p{k}" for k in range(200)))
    assert "200 nodes" in shown(wide).text and "170 more measures" in shown(wide.solve()).text
    queue = srn.parse("place p  timed t: none -> p rate 1 when p < 99")
    assert "70 more states" in shown(queue.chain()).text


def kinds(text):
    return [(word, kind) for kind, word in SrnLexer().get_tokens(text) if word.strip()]


def test_keywords_are_contextual():
    text = "param rate param start = 1 timed timed: place -> none rate rate when start fixpoint x = start start start"
    keywords = [k for k, (_, kind) in enumerate(kinds(text)) if kind in Keyword]
    assert keywords == [0, 2, 6, 11, 12, 14, 16, 20]
    text = "reward on { rate mtta() on on: prob } halt when when"
    assert [word for word, kind in kinds(text) if kind is Name] == ["on", "on", "prob", "when"]
    assert kinds("let λ = 1..2e-3")[1:] == [
        ("λ", Name), ("=", Operator), ("1", Number), ("..", Operator), ("2e-3", Number),
    ]  # fmt: skip


def test_the_lexer_knows_all_of_the_shipped_models_and_is_registered():
    files = list(ROOT.glob("models/**/*.srn"))
    assert files
    for file in files:
        assert not [word for word, kind in kinds(file.read_text(encoding="utf-8")) if kind in (Error, Text)], file
    entries = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["pygments.lexers"]
    assert resolve_name(entries["srn"]) is SrnLexer
