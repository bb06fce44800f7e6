"""Loops are refused exactly when they pass the limit, and before their work is done."""

import pytest

import srn
from srn.statespace.codegen import operations, program
from srn.statespace.unfold.unfolder import Unfolder

NET = "place p = 1, q, z\ntimed back: q -> p rate 1\nimmediate never: z -> none\nmeasure m = mean(p)\n"


@pytest.fixture
def spent(monkeypatch):
    """One entry for each range that is begun, in earnest or to be counted."""
    calls, span = [], operations.Loops.span
    monkeypatch.setattr(operations.Loops, "span", lambda *given: calls.append(1) or span(*given))
    return calls


@pytest.mark.parametrize(
    "text",
    [
        "measure m = sum(sum(i * j for j in 1..5000) for i in 1..4001)",
        "measure m = max(a for a in 1..20, b in 1..20, c in 1..20, d in 1..20, e in 1..20, f in 1..20)",
        "let f(i) = if i > 5 then sum(j for j in 1..i) else 0\nmeasure m = sum(f(i) for i in 1..7000)",
        "place p[i in 1..1001, j in 1..1000]\nmeasure m = 1",
        NET + "timed t: p -> q rate sum(i * p for i in 1..5000 * p, j in 1..5000)",
        NET + "timed t[i in 1..5000, j in 1..5000]: p -> q rate 1 when i == j",
    ],
)
def test_nested_ranges_are_refused_after_little_work(text, spent):
    with pytest.raises(srn.ModelError, match=r"more than (20,000,000 steps|1,000,000 members)"):
        srn.parse(text).solve()
    assert len(spent) < 30_000


@pytest.mark.parametrize(
    ("text", "turns", "value"),
    [
        ("measure m = sum(1 for i in 1..40, j in 1..i)", 40 + 820, 820),
        ("measure m = sum(if i < 4 then sum(1 for j in 1..200) else 0 for i in 1..300)", 300 + 600, 600),
        ("measure m = any(sum(1 for j in 1..100) + i > 104 for i in 1..300)", 300 + 500, 1),
        ("let f(n) = sum(1 for k in 1..n)\nmeasure m = sum(f(f(i)) for i in [30, 40, 50])", 3 + 240, 120),
        ("measure m = sum(1 for i in 1..9, j in 1..0, k in 1..99) + sum(1 for i in 1..9, j in 1..9)", 9 + 90, 81),
        (NET + "timed t[i in 1..30]: p -> q rate sum(p for j in 1..100) / 200 when i < 3", 30 + 200, 0.5),
    ],
)
def test_the_limit_is_exact(text, turns, value, monkeypatch):
    monkeypatch.setattr(program, "STEPS_BEFORE_COUNTING", 5)
    monkeypatch.setattr(operations, "MAX_STEPS", turns)
    assert srn.parse(text).solve().measures["m"].value == pytest.approx(value, rel=1e-12)
    monkeypatch.setattr(operations, "MAX_STEPS", turns - 1)
    with pytest.raises(srn.ModelError, match="steps"):
        srn.parse(text).solve()


@pytest.mark.parametrize(
    "text",
    [
        "timed t[i in 1..900]: p -> q rate sum(sum(p for j in 1..900) for k in 1..3000)",
        "timed t: p -> q rate sum(p for i in 1..3000, j in 1..i)",
    ],
)
def test_nested_ranges_are_not_written_out_past_the_limit(text, tmp_path, monkeypatch):
    calls, term = [], Unfolder.term
    monkeypatch.setattr(Unfolder, "term", lambda *given: calls.append(1) or term(*given))
    with pytest.raises(srn.LimitError, match="terms"):
        srn.parse(f"place p = 1, q\n{text}").convert(tmp_path / "net.sm")
    assert len(calls) < 10_000
