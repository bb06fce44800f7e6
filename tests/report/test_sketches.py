"""The drawings of distributions: their points against closed forms, and their way into reports and plots."""

import gc
import math
import pickle
from pathlib import Path

import pytest
from view_helpers import Page

import srn
from srn import cli
from srn.analysis.solve import outline
from srn.report.data import gather
from srn.statespace.space import StateSpace

LIFE = "place up = 1, down  timed fail: up -> down rate 2  let life = time_to(down == 1)\n"
# An arrival finds 0 or 1 ahead of it with chances 2/3 and 1/3, so P(wait > x) = exp(-2 x) / 3.
QUEUE = """place waiting, busy
timed come: none -> waiting rate 1 when waiting < 1
immediate begin: waiting -> busy when busy == 0
timed go: busy -> none rate 2
"""


@pytest.fixture(autouse=True)
def in_a_folder_and_no_hurry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gather, "LEAST_SECONDS", 600.0)


def sketched(text):
    return srn.parse(text).solve()._sketches()


def assert_follows(view, exact):
    assert len(view.points) > 20 and [x for x, _ in view.points] == sorted(x for x, _ in view.points)
    for x, estimate in view.points:
        assert estimate.value == pytest.approx(exact(x), rel=2e-3, abs=0 if view.is_tail else 1e-4)


def section(text):
    srn.parse(text).report("r.html")
    page = Page(Path("r.html").read_text(encoding="utf-8"))
    page.assert_inert()
    return page.sections.get("distributions")


def test_one_quantity_has_one_curve_in_the_units_written():
    text = "measure a = prob(60 * life + 5 > 35)  measure b = quantile(60 * time_to(down == 1) + 5, 0.5)"
    (sketch,), remarks = sketched(LIFE + text)
    (view,) = sketch.views
    assert sketch.quantity == "60 * life + 5" and not remarks and view.points[-1][1].value > 0.99
    assert_follows(view, lambda x: -math.expm1(-(x - 5) / 30))
    assert [mark.label for mark in view.marks] == ["P(X > 35) = 0.3679", "50% quantile = 25.79"]
    assert view.marks[1].points == [pytest.approx((5 + 30 * math.log(2), 0.5), rel=1e-3)]


def test_small_chances_get_their_tails():
    (sketch,), _ = sketched(LIFE + "measure late = prob(life > 15)  measure early = prob(life < 1e-9)")
    _, early, late = sketch.views
    assert early.log_x and early.points[0][0] < 1e-9 and late.above and late.points[-1][0] > 15
    assert_follows(early, lambda x: -math.expm1(-2 * x))
    assert_follows(late, lambda x: math.exp(-2 * x))


def test_a_quantity_that_is_turned_round():
    (sketch,), _ = sketched(LIFE + "measure m = prob(1 - life < -9)")
    assert [view.above for view in sketch.views] == [False, False]
    for view in sketch.views:
        assert_follows(view, lambda x: math.exp(-2 * (1 - x)))


def test_atoms_are_steps():
    wait, count = sketched(QUEUE + "measure w = sojourn(waiting)  measure n = deviation(waiting + busy)").drawn
    foot, *rest = wait.views[0].points
    assert (foot[0], foot[1].value, rest[0][0]) == (0, 0, 0)
    assert_follows(wait.views[0]._replace(points=rest), lambda x: 1 - math.exp(-2 * x) / 3)
    steps = [(x, 7 * estimate.value) for x, estimate in count.views[0].points]
    assert steps == [pytest.approx(each, abs=1e-3) for each in [(0, 0), (0, 4), (1, 4), (1, 6), (2, 6), (2, 7)]]


def test_a_time_that_may_never_come():
    (sketch,), _ = sketched(LIFE + "timed leave: up -> none rate 6  measure m = prob(life < 0.1)")
    assert_follows(sketch.views[0], lambda x: -math.expm1(-8 * x) / 4)
    assert sketch.views[0].marks[-1].label == "P(X = inf) = 0.7500"


def test_members_and_arguments_that_change_the_quantity():
    text = """place p = 2  timed t: p -> none rate 1  let left(k) = time_to(p == k)
    measure a[j in 0..1] = deviation(left(j))  measure b[t in 1..20] = prob(mtta() > t / 10)"""
    first, second, third = sketched(text).drawn
    assert (first.quantity, second.quantity) == ("left(j) in a[0]", "left(j) in a[1]")
    assert_follows(first.views[0], lambda x: 1 - (1 + x) * math.exp(-x))
    assert_follows(second.views[0], lambda x: -math.expm1(-x))
    assert len(third.views[0].marks) == 6


def test_a_plain_solve_draws_nothing_and_its_result_keeps_no_markings(monkeypatch):
    def spaces():
        gc.collect()
        return sum(isinstance(each, StateSpace) for each in gc.get_objects())

    before = spaces()
    with monkeypatch.context() as patch:
        patch.delattr(outline.Outline, "at")
        result = srn.parse(LIFE + "param k = 1  measure m[t in 1..2] = prob(k * life > t)").set(k=3).solve()
    assert spaces() <= before
    family, curve = pickle.loads(pickle.dumps(result)).plot().axes
    assert family.get_ylabel() == "m" and curve.get_title() == "X = k * life"
    xs, ys = curve.lines[0].get_data()
    assert ys == pytest.approx([-math.expm1(-2 * x / 3) for x in xs], abs=1e-3)


def test_the_command_plots_a_distribution():
    Path("m.srn").write_text(LIFE + "measure b10 = quantile(life, 0.1)")
    assert cli.run(["solve", "m.srn", "--plot", "m.svg"]) == 0
    assert "10% quantile = 0.05268" in Path("m.svg").read_text()


def test_the_section_of_the_report():
    shown = section(LIFE + "measure m = prob(life > 15)  measure same = quantile(up + down, 0.5)")
    assert "P(X > 15) = 9.358e-14" in shown and "50% quantile = 1" in shown
    assert section(LIFE + "measure m = life") is None


def test_what_is_not_drawn_is_named():
    only_a_mean = QUEUE.replace("rate 2", "delay deterministic(1)") + "measure w = sojourn(waiting)"
    assert "sojourn(waiting) is not drawn" in section(only_a_mean)
    with pytest.raises(srn.UsageError, match="srn simulate"):
        srn.parse(only_a_mean).solve().plot()
    assert "inner nets" in section(f"net part {{ {LIFE} measure m = deviation(life) }}  measure m = part().m")


def test_a_report_that_runs_out_of_time_says_so(monkeypatch):
    monkeypatch.setattr(gather, "LEAST_SECONDS", 0.0)
    with srn.parse(LIFE + "measure m = deviation(life)")._solved(None, {}) as (request, result):
        (remark,) = gather.gather(request, result, 0.0, None).sketches.remarks
    assert "`srn solve --plot` has no such limit" in remark
