"""Symmetry: the orbits that are found, and the numbers of the whole chain where a symmetry only nearly holds."""

import math
import random
import re
from fractions import Fraction

import pytest

import srn
from srn.analysis.solve import cache
from tests.support.checks import assert_covers, load

pytestmark = pytest.mark.usefixtures("always_looking")

CREW = """
    param n = 5
    place up[i in 1..n] = 1, down[i in 1..n]
    let jobs = sum(down[i] for i in 1..n)
    timed fail[i in 1..n]: up[i] -> down[i]  rate 0.25
    timed mend[i in 1..n]: down[i] -> up[i]  rate 2 / jobs
"""


@pytest.fixture
def always_looking(monkeypatch):
    monkeypatch.setattr(cache, "WORTH_LOOKING", 1)


def solved_both_ways(text, measures=None, **how):
    """The reduced result, after holding it to that of the whole chain."""
    model = srn.parse(text)
    reduced, whole = model.solve(measures, **how), model.solve(measures, reduce=False, **how)
    assert reduced.states == whole.states and whole.reduction is None
    for name, truth in whole.items():
        found = reduced[name]
        assert found.value == truth.value or abs(found.value - truth.value) <= found.error + truth.error, (name, text)
    return reduced


def repairman(n):
    """The chances of 0 to n machines being down."""
    weights = [math.perm(n, k) * Fraction(1, 8) ** k for k in range(n + 1)]
    return [each / sum(weights) for each in weights]


@pytest.mark.parametrize("n", [2, 3, 70])
def test_like_machines_are_counted(n, path):
    result = srn.parse(CREW).set(n=n).solve(["idle = prob(jobs == 0)", "mended = throughput(mend)"])
    assert_covers(result["idle"], float(repairman(n)[0]))
    assert_covers(result["mended"], float(2 * (1 - repairman(n)[0])))
    assert result.states == {"tangible": 2**n, "vanishing": 0}
    assert result.reduction == result.to_dict()["reduction"] == {"by": ["symmetry"], "states": n + 1}


def test_a_measure_that_names_a_member_keeps_the_symmetry_of_the_rest():
    result = srn.parse(CREW).set(n=40).solve(["one = prob(down[7] == 1)", "its = throughput(mend[9])"])
    assert_covers(result["one"], float(sum(k * p for k, p in enumerate(repairman(40))) / 40))
    assert_covers(result["its"], float(2 * (1 - repairman(40)[0]) / 40))
    assert result.reduction["states"] == 2 * 40


def test_racks_of_servers(path):
    result = load("racks", racks=2, size=2, need=2).solve()
    truths = {"outage": 4.537064045798e-05, "backlog": 0.033573161272872, "first_degraded": 0.19837296727725}
    for name, truth in truths.items():
        assert_covers(result[name], truth, known_to=1e-12)
    assert result.states["tangible"] == 3**4 * 2**2
    assert load("racks", racks=2, size=2, need=2).solve("outage").reduction["states"] == math.comb(2 * 6 + 1, 2)


def test_the_limit_is_on_what_is_stored():
    assert srn.parse(CREW).set(n=20).solve("m = mean(jobs)", max_states=21).states["tangible"] == 2**20


def test_the_chain_stays_whole():
    assert len(srn.parse(CREW).chain().initial) == 2**5


@pytest.mark.parametrize(
    ("text", "orbits"),
    [
        (  # members that act on one another in pairs
            "place t[i in 1..4] = 1  measure m = prob(max(t[i] for i in 1..4) >= 3)"
            " timed pass[i in 1..4, j in 1..4]: t[i] -> t[j]  rate 1 + t[j]  when i != j",
            5,
        ),
        (  # each reads all the others
            CREW + "timed shock[i in 1..n]: up[i] -> down[i]  rate sum(down[j] * (i != j) for j in 1..n)"
            " measure m = mean(jobs)",
            6,
        ),
        (  # no families, and terms in another order, as in another tool's file
            "place a = 1, b = 1, c = 1, x, y, z, crew = 1, busy  measure m = prob(z + x + y > 1)"
            " timed fa: a -> x rate 1 + y + z  timed fb: b -> y rate z + (x + 1)  timed fc: c -> z rate x + 1 + y"
            " timed rx: x -> a rate 2  timed ry: y -> b rate 2  timed rz: z -> c rate 2",
            4,
        ),
        (  # counts that outgrow their fields
            "place q[i in 1..3], pool = 12, idle[k in 1..45]  measure m = mean(pool)"
            " timed join[i in 1..3]: pool -> q[i] rate 1  timed flush[i in 1..3]: q[i] * q[i] -> q[i] * pool rate 0.1",
            102,
        ),
    ],
    ids=["pairs", "all but one", "flat", "wide"],
)
def test_members_are_found_however_they_are_written(text, orbits, path):
    assert solved_both_ways(text).reduction == {"by": ["symmetry"], "states": orbits}


def test_places_that_always_hold_the_same_are_no_class():
    assert load("kanban", n=1).solve().reduction is None


def test_a_ring_is_no_class():
    ring = CREW + "timed spread[i in 1..n]: up[i] -> down[i]  rate down[i % n + 1]  measure m = prob(jobs == 2)"
    assert solved_both_ways(ring).reduction is None


def test_every_kind_of_query():
    measures = [
        "a = prob(jobs > 2, at=1.5)", "b = total(cost, until=3)", "c = reach(jobs == 4, by=9)",
        "d = time_to(jobs == 3)", "e = variance_rate(cost)", "f = quantile(time_to(jobs == 3), 0.1)",
        "g = prob(total(jobs > 1, until=4) > 1)", "h = deviation(total(cost, before=jobs == 3))",
        "k = quantile(jobs, 0.9)", "l = deviation(sojourn(down[2]))", "m = quantile(sojourn(down), 0.9)",
        "o = sojourn(down)",
    ]  # fmt: skip
    result = solved_both_ways(CREW + "reward cost { rate jobs  on mend: 3 }", measures)
    assert result.reduction["states"] == 10


def test_a_lumped_chain_is_certified():
    result = srn.parse(CREW).set(n=30).solve("idle = prob(jobs == 0)", certify=True)
    assert result["idle"].certified and result.reduction
    assert_covers(result["idle"], float(repairman(30)[0]))


def test_a_sweep_passes_through_a_symmetry():
    text = CREW.replace("rate 0.25", "rate if i == 1 then odd else 0.25") + "param odd = 1  measure m = mean(jobs)"
    model = srn.parse(text).set(n=3)
    reduced, whole = (model.sweep({"odd": [0.1, 0.25, 0.25, 0.5]}, jobs=1, reduce=each) for each in (True, False))
    assert [point.reduction["states"] for point in reduced] == [6, 4, 4, 6]
    assert [point["m"].value for point in reduced] == pytest.approx([point["m"].value for point in whole], rel=1e-12)


def test_the_path_to_a_fault_is_one_that_the_net_can_take():
    with pytest.raises(srn.ModelError) as caught:
        srn.parse(CREW + "assert jobs < 3  measure m = mean(jobs)").solve()
    marking, path = str(caught.value).split("reached by firing")
    assert sorted(re.findall(r"down\[(\d)\] = 1", marking)) == sorted(re.findall(r"fail\[(\d)\]", path))
    assert len(re.findall("fail", path)) == 3


# What may stand in each gap of `TEMPLATE`. The first of each keeps every symmetry, and the others may break some.
CHOICES = {
    "start": ["1", "if s == 2 then 0 else 1", "1 + (r == 1 and s == 1)"],
    "rate": ["0.3", "0.3 + (s == 2 and r == 1) / 8", "0.1 * s", "0.1 * r", "0.1 + down[r, s % 3 + 1]",
             "0.1 + down[3 - r, s]", "0.1 + sum(down[r, k] * (k != s) for k in 1..3)", "[0.3, 0.3, 0.4][s]",
             "0.1 + max(0, down[r, 1] - down[r, 2])", "0.2 + down[1, 1] / (1 + down[1, 2])"],
    "guard": ["true", "s != 3 or jobs == 0", "down[r, 1] == 0", "down[r, 1] <= down[r, 2]", "r == 1 or jobs < 2"],
    "inhibit": ["9 * jam", "(1 + (s == 1)) * jam", "down[r, 4 - s]"],
    "priority": ["1", "s", "1 + (r == 2 and s == 3)", "1 + down[r, 1]"],
    "weight": ["1", "s", "1 + (r == s)"],
    "back": ["up[r, s]", "up[r, s % 3 + 1]", "up[3 - r, s]", "up[r, if s == 3 then 3 else 3 - s]"],
    "mend": ["rate 2", "rate 2 servers s", "delay erlang(2, 4)"],
    "shock": ["rate 0.5", "delay erlang(2, 1)", "rate 0.5 + up[2, 2]"],
    "rule": ["", "halt when down[1, 2] > 0 and jobs > 2", "halt when jobs > 3"],
    "watch": ["jobs >= 2", "down[2, 3] > 0", "any(down[r, 1] + down[r, 2] == 2 for r in 1..2)",
              "sum(s * down[r, s] for r in 1..2, s in 1..3) > 2", "down[1, 1] > down[1, 2]",
              "any(every(down[r, s] > 0 for r in 1..2) for s in 1..3)"],
    "pay": ["1", "s", "down[r, 1]", "r == 2"],
}  # fmt: skip
TEMPLATE = """
    place up[r in 1..2, s in 1..3] = {start}, down[r in 1..2, s in 1..3], fixing[r in 1..2, s in 1..3], crew = 1, jam
    let jobs = sum(down[r, s] + fixing[r, s] for r in 1..2, s in 1..3)
    timed fail[r in 1..2, s in 1..3]: up[r, s] -> down[r, s]  rate {rate}  when jobs < 4 and ({guard})
        inhibit {inhibit}
    immediate begin[r in 1..2, s in 1..3]: down[r, s] + crew -> fixing[r, s]  weight {weight}  priority {priority}
    timed mend[r in 1..2, s in 1..3]: fixing[r, s] -> {back} + crew  {mend}
    timed block: none -> jam  {shock}  inhibit jam
    timed clear: jam -> none  rate 1 + jobs
    {rule}
    reward cost {{ rate jam  on begin[r, s]: {pay} }}
    measure a = prob({watch})
    measure b = total(cost, until=2)
    measure c = reach({watch}, by=1)
"""


def nearly_symmetric(seed):
    chooser = random.Random(seed)
    odd = chooser.sample(sorted(CHOICES), chooser.choice([1, 1, 2, 3]))
    return TEMPLATE.format(
        **{gap: chooser.choice(each[1:]) if gap in odd else each[0] for gap, each in CHOICES.items()}
    )


@pytest.mark.parametrize(("gap", "text"), [(gap, text) for gap, each in CHOICES.items() for text in each[1:]])
def test_one_odd_member_changes_no_answer(gap, text):
    solved_both_ways(TEMPLATE.format(**{name: each[0] for name, each in CHOICES.items()} | {gap: text}))


@pytest.mark.parametrize("seed", range(10))
def test_several_odd_members_change_no_answer(seed):
    solved_both_ways(nearly_symmetric(seed))
