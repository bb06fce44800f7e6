"""A refusal for size says what stood in the way of a reduction, and commands cope with nets that need one."""

import json
import math
import pickle
from decimal import Decimal

import pytest

import srn
from srn.cli import views
from srn.report.data import queried
from srn.report.data.curves import curves

PUMPS = """
param n = 12
place pump[i in 1..n] = {tokens}, broken[i in 1..n], crew = 1
let down = sum(broken[i] for i in 1..n)
timed fail[i in 1..n]: pump[i] -> broken[i]  {fail}
timed mend[i in 1..n]: broken[i] -> {mended}  {mend}
measure m = {measure}
{more}
"""
PLAIN = {
    "tokens": "1", "fail": "rate 1", "mended": "pump[i]", "mend": "rate 2 / down", "measure": "mean(down)", "more": "",
}  # fmt: skip
STORM = "place storm\ntimed brew: none -> storm rate 1 inhibit storm\ntimed calm: storm -> none rate 1"


def pumps(**changes):
    return srn.parse(PUMPS.format(**PLAIN | changes))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"mend": "rate (if i == 7 then 3 else 2) / down"}, "`pump[7]` differs from the others in the rate of `mend`"),
        ({"fail": "rate 1 when i != 7 or down < 5"}, "`pump[7]` differs from the others in the guard of `fail`"),
        ({"mend": "rate 2 / down when i != 7"}, "`mend[7]` differs from the others"),
        ({"tokens": "if i == 7 then 2 else 1"}, "`pump[7]` differs from the others in its initial tokens"),
        ({"fail": "rate i"}, "the members of `pump` all differ in the rate of `fail`"),
        ({"fail": "rate 1 + broken[i % n + 1]"}, "`fail[1]` uses `broken[2]`, so the members have neighbours"),
        ({"measure": "prob(sum(i * broken[i] for i in 1..n) > 9)"}, "tells members apart"),
        ({"fail": "delay erlang(2, 1)"}, "each member of `fail` has a `delay`"),
        ({"mended": "pump[down]"}, "No reduction could be sought, since `mend` has"),
        ({"fail": "rate i * (1 + storm)", "mend": "rate 1", "more": STORM}, "`fail[1]` reads `storm` in its rate"),
        ({"fail": "rate i", "mend": "rate 1", "more": "halt when down > 9"}, "the `halt` on line 8 stops them all"),
    ],
)
def test_a_refusal_names_the_obstacle(changes, said):
    with pytest.raises(srn.LimitError) as refusal:
        pumps(**changes).solve(max_states=15)
    assert said in str(refusal.value)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


def test_a_reduction_that_was_turned_off_is_offered():
    with pytest.raises(srn.LimitError, match=r"Without --no-reduce.*4,096 tangible markings, solved as 13"):
        pumps().solve(max_states=100, reduce=False)
    assert pumps().solve(max_states=100).reduction["states"] == 13


def test_the_whole_chain_is_refused_without_a_search():
    model = pumps().set(n=80)
    with pytest.raises(srn.LimitError, match=r"about 1\.21e24 markings(.|\n)*needs no whole chain"):
        model.chain()
    found = model.check()
    assert not found.explored and "solved as 81 by symmetry" in found.notes[0]


def test_counts_of_any_length_are_written_exactly():
    result = srn.Result({}, {}, {"tangible": 2**20000, "vanishing": 0})
    assert json.loads(views.to_json(result.to_dict()), parse_int=Decimal)["states"]["tangible"] == 2**20000
    assert "about 3.98e6020 tangible markings" in views.result_table(result)
    assert "3980276840" in repr(result) and "3.98e6020" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result, 0)).states == result.states


def test_a_report_finds_its_tokens_and_curves_by_reductions():
    """With a crew for each, a pump is up with chance 2/3 + exp(-3 t)/3."""
    with pumps(mend="rate 2").set(n=30)._solved(None, {}) as (request, result):
        tokens = queried.distributions(request)
        found = curves(request, result, tokens.shown, is_reduced=True)
    up = tokens.shown[0]
    assert (up.place, len(up.alike), tokens.left_out) == ("pump[1]", 29, 0)
    assert [each.value for each in up.probabilities] == pytest.approx([1 / 3, 2 / 3], rel=1e-6)
    (curve,) = (each for each in found.curves if each.name == "pump[1]")
    expected = [(2 + math.exp(-3 * t)) / 3 for t in found.times]
    assert found.settled and [each.value for each in curve.values] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("event", "rate"), [("down > 0", 465), ("broken[4] > 0", 4)])
def test_a_distribution_is_drawn_from_the_pieces(event, rate):
    model = pumps(fail="rate i", mend="rate 2", measure=f"quantile(time_to({event}), 0.5)").set(n=30)
    (sketch,) = model.solve(max_states=1000)._sketches().drawn
    times, chances = zip(*sketch.views[0].points, strict=True)
    assert [each.value for each in chances] == pytest.approx([-math.expm1(-rate * t) for t in times], abs=1e-3)


def test_a_measure_that_needs_all_the_pieces_is_refused_without_a_search():
    with pytest.raises(srn.LimitError, match="needs too many pieces"):
        pumps(fail="rate i", mend="rate 2", measure="total(down, before=down > 20)").set(n=40).solve()
