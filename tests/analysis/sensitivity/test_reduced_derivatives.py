"""Derivatives on lumped chains agree with closed forms, and with those on the whole chain."""

import pytest

import srn
from srn.analysis.solve.evaluation import Evaluation

CREW = """
param n = {n}
param a = 0.1
param b = 0.1
param c = 0
param t = 2
param rates = {rates}
param weights = {weights}
{more}
place up[i in 1..n] = 1, down[i in 1..n]
let broken = sum(down[i] for i in 1..n)
timed fail[i in 1..n]: up[i] -> down[i] rate {rate}
timed mend[i in 1..n]: down[i] -> up[i] rate 1 / broken
{measures}
"""
MEASURES = """
measure backlog = mean(broken)
measure worth = mean(sum(weights[i] * up[i] for i in 1..n), at=t)
measure second = prob(down[2] == 1)
measure life = time_to(broken >= 3)
"""
UNIT = """
net unit {
  param x = 1
  place on = 1, off
  timed go: on -> off rate x
  timed back: off -> on rate 1 + t
  measure lost = prob(off == 1)
}
"""


def crew(rate, n=6, more="", measures=MEASURES):
    return srn.parse(CREW.format(n=n, rate=rate, rates=[0.1] * n, weights=[2] * n, more=more, measures=measures))


def forbid_the_whole_chain(monkeypatch):
    build = Evaluation.build_chain

    def only_inner(self):
        assert self.net is not self.attempt.top
        return build(self)

    monkeypatch.setattr(Evaluation, "build_chain", only_inner)


@pytest.mark.parametrize(
    ("rate", "more", "measures"),
    [
        ("rates[i]", "", MEASURES),
        ("if i == 1 then a else b", "", MEASURES),
        ("a * (1 + (if i == 3 then c else 0) * down[1])", "", MEASURES),
        ("a + (if i == 6 then c else 0)", "", MEASURES),
        ("a + c * i", "", "measure m = mean(broken)"),
        ("rates[i] * b", "", "measure m = mean(broken, at=10 * rates[2])"),
        ("rates[i]", "", "measure m[x in [a]] = mean(x * up[1] + b * sum(up[i] for i in 2..n))"),
        ("rates[i]", "", "measure m = variance_rate(broken)\nmeasure f = throughput(fail)"),
        ("min(rates[i], 0.1 * (1 + broken))", "", MEASURES),
        ("if i == 6 then max(a, 0.1) else b", "", MEASURES),
        ("binomial(1, 2, rates[i])", "", MEASURES),
        ("unit(x=rates[i]).lost", UNIT, "measure m = mean(broken)"),
        ("rates[i] * (1 + load)", "fixpoint load = mean(broken) / n start 0", "measure m = mean(broken)"),
        ("a", "timed shock[i in 1..n]: up[i] -> down[i] rate (if i == 1 then c else 0) * down[6]", MEASURES),
    ],
)
def test_agrees_with_the_whole_chain(rate, more, measures):
    model = crew(rate, more=more, measures=measures)
    found, whole = model.sensitivity(), model.sensitivity(reduce=False)
    assert not whole.result.reduction
    assert found.result.reduction or "fixpoint" in more or "shock" in more
    assert not found.warnings
    assert {k: v.reason for k, v in found.structural.items()} == {k: v.reason for k, v in whole.structural.items()}
    for measure in whole.result:
        for name, expected in whole[measure].items():
            got = found[measure][name]
            assert abs(got.derivative - expected.derivative) <= got.error + expected.error + 1e-13 < 1e-6


def backlog(rates):
    """Under a crew that divides its time, k given machines are down with weight k! times their rates' product."""
    sums = [1.0]
    for rate in rates:
        sums = [same + k * rate * fewer for k, (same, fewer) in enumerate(zip([*sums, 0], [0, *sums], strict=True))]
    return sum(k * weight for k, weight in enumerate(sums)) / sum(sums)


@pytest.mark.parametrize(("rate", "name"), [("rates[i]", "rates[7]"), ("(if i == 1 then a else b) + c * i", "a")])
def test_one_of_forty_machines(rate, name, monkeypatch):
    forbid_the_whole_chain(monkeypatch)
    found = crew(rate, n=40, measures="measure m = mean(broken)").sensitivity()
    exact = backlog([0.1 + 1e-30j] + [0.1] * 39).imag / 1e-30
    assert abs(found["m"][name].derivative - exact) <= found["m"][name].error < 1e-7
    assert found.structural["n"].reason == "changes the state space"
    assert "c" not in rate or "too many markings" in found.structural["c"].reason


def test_a_parameter_for_each_slot_of_all_racks(monkeypatch):
    """All at once, these leave only the racks to exchange. One at a time, they leave the other slots too."""
    forbid_the_whole_chain(monkeypatch)
    model = srn.parse("""
        param rates = [0.1, 0.1, 0.1, 0.1, 0.1, 0.1]
        place up[r in 1..2, s in 1..6] = 1, down[r in 1..2, s in 1..6]
        let broken(r) = sum(down[r, s] for s in 1..6)
        timed fail[r in 1..2, s in 1..6]: up[r, s] -> down[r, s] rate rates[s] when broken(1) + broken(2) < 13
        timed mend[r in 1..2, s in 1..6]: down[r, s] -> up[r, s] rate 1 / broken(r)
        measure m = mean(broken(1) + broken(2))
    """)
    exact = 2 * backlog([0.1 + 1e-30j] + [0.1] * 5).imag / 1e-30
    for got in model.sensitivity()["m"].values():
        assert abs(got.derivative - exact) <= got.error < 1e-6


def test_independent_pieces_by_differences(monkeypatch):
    forbid_the_whole_chain(monkeypatch)
    model = srn.parse("""
        param n = 20  param a = 0.1  param b = 0.1  param need = 20
        place up[i in 1..n] = 1, down[i in 1..n]
        timed fail[i in 1..n]: up[i] -> down[i] rate if i == 1 then a else b
        timed mend[i in 1..n]: down[i] -> up[i] rate 1
        measure m = prob(sum(up[i] for i in 1..n) >= need)
    """)
    found = model.sensitivity()
    for name, members in (("a", 1), ("b", 19)):
        assert abs(found["m"][name].derivative + members / 1.1**21) <= found["m"][name].error < 1e-6
    assert found.structural.keys() == {"n", "need"}
    assert found.structural["n"].reason == "changes the state space"
    assert not found.warnings
