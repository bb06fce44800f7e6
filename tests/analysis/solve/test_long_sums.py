"""A long sum is added up on arrays, with the value and the error that the loop gives."""

import mpmath
import pytest

import srn
from srn.analysis.solve import balls, long_sums

NET = "place p = 1, q\ntimed a: p -> q rate 1\ntimed b: q -> p rate 3\nmeasure u = prob(p == 1)\n"


@pytest.mark.parametrize(
    "term",
    [
        "k * k",
        "1 / k - u",
        "u ^ k * log(k)",
        "exp(-u * k) / sqrt(k + u)",
        "abs(k - 99.5) * (-1) ^ k",
        "0.1 * k",
        "sin(u * k) + cos(k / 7) * log2(k)",
    ],
)
def test_arrays_give_what_the_loop_gives(term, monkeypatch):
    text = f"{NET}measure m = sum({term} for k in 1..300)"
    monkeypatch.setattr(long_sums, "_BLOCK", 128)
    totals, total = [], long_sums.total
    monkeypatch.setattr(long_sums, "total", lambda *given: totals.append(total(*given)) or totals[-1])
    fast = srn.parse(text).solve().measures["m"]
    assert totals and totals[-1] is not None
    monkeypatch.setattr(long_sums, "total", lambda *_: None)
    slow = srn.parse(text).solve().measures["m"]
    assert (fast.value, fast.method) == (slow.value, slow.method)
    assert fast.error == pytest.approx(slow.error, rel=1e-4, abs=0)


def test_a_fault_in_a_term_names_its_index():
    with pytest.raises(srn.ModelError, match=r"(?s)division by zero.*k = 250"):
        srn.parse("measure m = sum(1 / (k - 250) for k in 1..300)").solve()


def test_a_fixpoint_over_the_minutes_of_a_year(monkeypatch):
    calls, ball, n = [], balls.ball, 525600
    monkeypatch.setattr(balls, "ball", lambda number: calls.append(1) or ball(number))
    text = f"fixpoint x = sum(exp(-x * k / {n}) for k in 1..{n}) / {n} start 0.5\nmeasure m = x"
    found = srn.parse(text).solve().measures["m"]
    exact = mpmath.findroot(lambda x: -mpmath.expm1(-x) / mpmath.expm1(x / n) / n - x, 0.7)
    assert abs(found.value - exact) <= found.error < 1e-9
    assert len(calls) < 1000
