"""`srn check`: invariants and bounds against textbooks and against every reachable marking, and each finding."""

import dataclasses
import itertools
import json
import math
import pickle
import random

import exact
import numpy as np
import pytest
from checks import ROOT
from random_nets import PLACES, RandomNet

import srn
from srn import cli

MODELS = ROOT / "models"

KANBAN = """
param n = 50
place cards[i in 1..4] = n, busy[i in 1..4]
timed enter: cards[1] -> busy[1] rate 1
timed fork: busy[1] + cards[2] + cards[3] -> cards[1] + busy[2] + busy[3] rate 1
timed join: busy[2] + busy[3] + cards[4] -> cards[2] + cards[3] + busy[4] rate 1
timed leave: busy[4] -> cards[4] rate 1
"""
PHILOSOPHERS = """
param n = 3
place thinks[i in 1..n] = 1, holds[i in 1..n], eats[i in 1..n], fork[i in 1..n] = 1
timed left[i in 1..n]: thinks[i] + fork[i] -> holds[i] rate 1
timed right[i in 1..n]: holds[i] + fork[i % n + 1] -> eats[i] rate 1
timed done[i in 1..n]: eats[i] -> thinks[i] + fork[i] + fork[i % n + 1] rate 1
"""


def check(text, **options):
    return srn.parse(text, name="m.srn").check(**options)


def equations(found):
    return {
        " + ".join(f"{w} * {p}".removeprefix("1 * ") for p, w in each["weights"].items()) + f" = {each['total']}"
        for each in found.invariants
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (  # readers and writers
            """place idle = 5, reads, writes, key = 3
            timed r: idle + key -> reads rate 1          timed r2: reads -> idle + key rate 1
            timed w: idle + 3 * key -> writes rate 1     timed w2: writes -> idle + 3 * key rate 1""",
            {"idle + reads + writes = 5", "reads + 3 * writes + key = 3"},
        ),
        ("place h = 4, o = 2, w timed t: 2 * h + o -> 2 * w rate 1", {"h + w = 4", "2 * o + w = 4"}),
        ("place a = 3, b timed t: all a -> a * b rate 1 timed u: b -> a rate 1", {"a + b = 3"}),
        ("place a = 3, b timed t: all a -> (2 * a) * b rate 1", {"2 * a + b = 6"}),
        ("place a = 3, b timed t: all a -> b rate 1 when a > 0", set()),
        (
            "place a = 1, b, c timed t: a -> b rate 1 timed u: all a + all b -> c rate 1 when a + b == 1",
            {"a + b + c = 1"},
        ),
        ("place a = 3, b timed t[w in 0..a]: w * a -> w * b rate 1", {"a + b = 3"}),
        ("place a = 3, b, c timed t[w in 0..a]: all a -> w * b + (a - w) * c rate 1", {"a + b + c = 3"}),
        ("place a = 3, b let k = min(a, 2) timed t: k * a -> (min(a, 2)) * b rate 1", {"a + b = 3"}),
        ("place a = 3, b timed t: (min(a, 2)) * a -> (min(a, 3)) * b rate 1", set()),
        ("place a = 3, b timed t: (choose(a, 3)) * a -> (choose(a, 3)) * b rate 1", {"a + b = 3"}),
        (  # the marking picks the members
            "place k = 1, a[i in 1..2] = i, b[i in 1..2] timed t: a[k] -> b[k] rate 1",
            {"k = 1", "a[1] + b[1] = 1", "a[2] + b[2] = 2"},
        ),
        (
            "place a[i in 0..2] = 1 timed t: a[0] -> a[1 + a[1] % 2] rate 1",
            {"a[0] + a[1] + a[2] = 3"},
        ),
        (
            "param leaks = false place a = 1, b timed t: a -> b rate 1 timed u: b -> none rate 1 when leaks",
            {"a + b = 1"},
        ),
        (
            """net inner { param n place p = n timed t: p -> none rate 1 measure m = 1 + mtta() }
            place a = 2, b timed t: a -> b rate inner(n = a).m timed u: b -> a rate x
            fixpoint x = 1 + prob(a == 0) start 1""",
            {"a + b = 2"},
        ),
    ],
)
def test_invariants(text, expected):
    found = check(text)
    assert equations(found) == expected and found.invariants_complete and found.explored


def test_a_python_function_is_one_unknown():
    def half(m):
        return m["a"] // 2

    for other, expected in ((half, {"a + b = 4"}), (lambda m: m["a"] // 4, set())):
        net = srn.Net()
        net.place("a", 4)
        net.place("b")
        net.place("seen", 0)
        net.timed("t", {"a": half}, {"b": other}, rate=lambda m: 1 + m["seen"])
        found = net.build().check()
        assert equations(found) == expected | {"seen = 0"} and not found.unused


def test_the_structure_is_given_when_the_net_is_too_large(tmp_path, capsys):
    (file := tmp_path / "m.srn").write_text(KANBAN)
    assert cli.run(["check", str(file), "--max-states", "100"]) == 3
    found = srn.load(file).check(max_states=100)
    assert capsys.readouterr().out == f"{found}\n" and "more than 100 markings" in str(found)
    pairs = [(1, 1), (2, 2), (2, 3), (3, 2), (3, 3), (4, 4)]
    assert equations(found) == {f"cards[{i}] + busy[{j}] = 50" for i, j in pairs}
    assert not found.explored and set(found.bounds.values()) == {50} and "tangible" not in found.counts


def test_an_unbounded_net_is_a_finding_with_a_warning():
    found = check("place a = 1, q, b timed t: a -> a + q rate 1 timed u: 2 * a -> b rate 1")
    assert "without bound" in found.warnings[0] and found.never_fire == ("u",)
    assert found.bounds == {"a": 1, "q": None, "b": 0}


def minimal_supports(matrix):
    """By brute force: the sets of rows whose only dependence has one sign throughout."""
    for size in range(1, len(matrix) + 1):
        for rows in itertools.combinations(range(len(matrix)), size):
            if np.linalg.matrix_rank(part := matrix[list(rows)]) == size - 1:
                vector = np.linalg.svd(part)[0][:, -1]
                if (vector * vector[0] > 1e-9).all():
                    yield rows


def test_every_minimal_invariant_is_found_and_no_other():
    draw, seen = random.Random(1), 0
    for _ in range(25):
        matrix = np.array([[draw.choice([-2, -1, -1, 0, 0, 1, 1, 2]) for _ in range(3)] for _ in range(7)])
        lines = ["place p[i in 0..6] halt when true"]
        for k, column in enumerate(matrix.T):
            sides = (" + ".join(f"{max(0, sign * n)} * p[{i}]" for i, n in enumerate(column)) for sign in (-1, 1))
            lines.append(f"timed t{k}: {' -> '.join(sides)} rate 1")
        weights = [[each["weights"].get(f"p[{i}]", 0) for i in range(7)] for each in check("\n".join(lines)).invariants]
        assert sorted(tuple(np.flatnonzero(row)) for row in weights) == sorted(minimal_supports(matrix))
        assert all(not (row @ matrix).any() and math.gcd(*row) == 1 for row in weights)
        seen += len(weights)
    assert seen > 50


def test_a_list_of_invariants_that_would_explode_is_partial_and_still_bounds_every_place():
    found = check(
        """place p[i in 0..19, j in 1..3] = i == 0
        timed t[i in 0..19]: p[i, 1] + p[i, 2] + p[i, 3]
            -> p[(i + 1) % 20, 1] + p[(i + 1) % 20, 2] + p[(i + 1) % 20, 3] rate 1"""
    )
    assert not found.invariants_complete and "cut short" in str(found) and set(found.bounds.values()) == {1}
    assert {(len(each["weights"]), each["total"]) for each in found.invariants} == {(20, 1)}


def test_families_too_large_to_write_out_still_give_their_sums(monkeypatch):
    monkeypatch.setattr("srn.statespace.unfold.symbolic.MAX_STEPS", 500)
    found = check("place p[i in 1..20] = i == 1 timed t[i in 1..20, j in 1..20]: p[i] -> p[j] rate 1")
    assert [len(each["weights"]) for each in found.invariants] == [20] and not found.invariants_complete


@pytest.mark.parametrize(
    ("transitions", "bounds"),
    [
        ("timed t: none -> a rate 1 when a < 7", (7, 1)),
        ("timed t: none -> 3 * a rate 1 when not a > 6.5", (9, 1)),
        ("timed t: none -> 2 * a rate 1 inhibit 4 * a", (5, 1)),
        ("timed t: none -> a rate 1 inhibit 2 * a + 3 * a", (5, 1)),
        ("timed t: none -> a rate 1 inhibit 0 * a", (None, 1)),
        ("timed t: none -> a rate 1 halt when a >= 4", (4, 1)),
        ("timed t: none -> a rate 1 when a < 4 or b > 0", (None, 1)),
        ("timed t: none -> a rate 1 when a + b < 5 timed u: a -> b rate 1", (5, 5)),
        ("timed t: none -> a rate 1 when a < 2 * b timed u: none -> b rate 1 when b <= 2", (6, 3)),
        ("timed t[k in 1..6 - a]: none -> k * a rate 1", (6, 1)),
        ("timed t: none -> (min(4, 6 - a)) * a rate 1", (6, 1)),
        ("timed t: all a -> 4 * a rate 1", (4, 1)),
        ("timed t: b -> 3 * a rate 1 timed u: 4 * a -> b rate 1", (3, 1)),  # a + 3 * b never grows
    ],
)
def test_bounds(transitions, bounds):
    assert check(f"place a, b = 1 {transitions}", max_states=50).bounds == dict(zip("ab", bounds, strict=True))


class TamerNet(RandomNet):
    """Few random nets have an invariant, so most transitions here give back what they take, some of it elsewhere."""

    def add_transition(self, name):
        self._taken = None
        super().add_transition(name)

    def side(self, family, fixed=False):
        if self._taken is None:
            self._taken = super().side(family, fixed)
            return self._taken
        if self.chance(0.1) or any(times is None for *_, times in self._taken):
            return super().side(family, fixed)
        places = [self.place(family) for _ in self._taken]
        pairs = zip(self._taken, places, strict=True)
        return [(text[: text.rindex("p[")] + place, at, times) for (text, _, times), (place, at) in pairs]


def compare(net):
    """Returns the findings, or None for a net in which time stops."""
    reference, text = exact.Solution(net.transitions, net.initial, net.halt), "\n".join(net.lines)
    try:
        found = check(text)
    except srn.ModelError as error:
        assert "fire for ever" in str(error), text
        return None
    markings, names = np.array(list(reference.firings)), [f"p[{k}]" for k in range(PLACES)]
    for each in found.invariants:
        assert set(markings @ [each["weights"].get(name, 0) for name in names]) == {each["total"]}, text
    assert found.most_tokens == dict(zip(names, markings.max(axis=0), strict=True)), text
    assert all(bound is None or bound >= found.most_tokens[name] for name, bound in found.bounds.items()), text
    dead = [m for m, firings in reference.firings.items() if not firings]
    assert (found.counts["dead"], found.counts["halted"]) == (len(dead), sum(map(net.halt, dead))), text
    fired = {t.name for firings in reference.firings.values() for t, *_ in firings}
    assert {name for name in found.never_fire if "[" not in name} == set(net.names) - fired, text
    structural = check(text, max_states=1)
    assert not fired & set(structural.never_fire) and structural.never_change.items() <= found.never_change.items()
    return found


def test_what_is_reported_holds_in_every_marking_of_random_nets(path):
    seeds = range(40) if path == "plain" else range(1, 11, 2)
    found = [each for seed in seeds if (each := compare((RandomNet, TamerNet)[seed % 2](seed)))]
    assert sum(len(each["weights"]) > 1 for one in found for each in one.invariants) >= max(1, len(seeds) // 10)


def guarded_net(seed):
    """With the guards, ranges and indices that the bounds reason about. They cannot use its `halt`."""
    draw = random.Random(seed)
    pick = draw.choice

    def place():
        return f"p[{pick(['0', '1', '2'] * 3 + ['p[0] % 3', 'min(p[1], 2)'])}]"

    def amount():
        return pick([place(), f"{place()} + {place()}", f"2 * {place()} - {place()}", "w", f"{place()} + w"])

    def guard():
        return f"{amount()} {pick(['<', '<=', '==', '>', '>=', '!='])} {pick([1, 2, 2.5, 4, amount(), 'min(3, p[2])'])}"

    lines = [f"place p[k in 0..2] = {[pick([0, 1, 3]) for _ in range(3)]}[k + 1]"]
    for number in range(draw.randint(1, 4)):
        times = [1, 1, 1, 2, "w", "w", place(), f"min(2, {place()})", f"max(0, 3 - {place()})"]
        same = pick(times)
        inputs, outputs = (
            pick(["none", f"all {place()}", *[f"({same}) * {place()}"] * 4, f"({pick(times)}) * {place()} + {place()}"])
            for _ in range(2)
        )
        when = pick([guard(), f"{guard()} and {guard()}", f"not ({guard()} or {guard()})", f"{guard()} or {guard()}"])
        lines.append(f"timed t{number}[w in {pick(['1..2', '0..p[0]', '1..4 - p[1]'])}]: {inputs} -> {outputs} rate 1")
        lines.append(f"when {when}" + pick(["", "", f" inhibit 2 * {place()}", f" inhibit {place()} + 2 * {place()}"]))
    return "\n".join([*lines, "halt when any(sqrt(p[k]) > 3 for k in 0..2)"])


def compare_guarded(seed):
    """Returns how many bounds are reached in a place that grows, and is in no invariant."""
    model = srn.parse(text := guarded_net(seed))
    found, markings = model.check(), model.chain().markings
    names, structural = list(found.bounds), model.check(max_states=1)
    for each in found.invariants:
        assert set(markings @ [each["weights"].get(name, 0) for name in names]) == {each["total"]}, text
    most = dict(zip(names, markings.max(axis=0), strict=True))
    assert all(bound is None or bound >= most[name] for name, bound in found.bounds.items()), text
    assert {name for name in structural.never_fire if "[" not in name} <= set(found.never_fire), text
    assert structural.never_change.items() <= found.never_change.items(), text
    free = [name for name in names if not any(name in each["weights"] for each in found.invariants)]
    return sum(found.bounds[name] == most[name] > markings[0, names.index(name)] for name in free)


def test_bounds_from_guards_hold_in_every_marking_of_random_nets():
    assert sum(map(compare_guarded, range(40))) >= 3


def test_the_labels_of_another_tools_file_are_not_unused_names():
    place = '<place id="p"><name><text>idle</text></name></place>'
    arcs = '<transition id="t"/><arc id="a" source="p" target="t"/>'
    model = srn.parse(f'<pnml><net id="n"><page id="g">{place}{arcs}</page></net></pnml>')
    assert "let idle = p" in model.to_text() and not model.check().unused
    assert [each["name"] for each in check(model.to_text()).unused] == ["idle"]


def test_the_philosophers_deadlock(path):
    found = check(PHILOSOPHERS)
    assert found.deadlock["marking"] == {f"holds[{i}]": 1 for i in (1, 2, 3)} and found.halt is None
    assert sorted(found.deadlock["sequence"].split(", ")) == ["left[1]", "left[2]", "left[3]"]
    assert (found.counts["tangible"], found.counts["transient"], found.class_sizes) == (14, 13, (1,))
    assert len(found.invariants) == 6 and "holds[2] + eats[1] + eats[2] + fork[2] = 1" in equations(found)


def test_halts_deadlocks_and_closed_classes_are_told_apart(path):
    found = check(
        """place s = 1, v, x, y, stuck, down
        timed a: s -> v rate 1   immediate b: v -> x   immediate c: v -> stuck   timed d: s -> down rate 1e-7
        timed e: x -> y rate 20 timed f: y -> x rate 2 timed g: down -> s rate 1 timed spin: x -> x rate 1e9
        halt when down > 0"""
    )
    counts = {"tangible": 5, "vanishing": 1, "dead": 2, "halted": 1, "transient": 1, "arcs": 6}
    assert found.counts == {"places": 6, "transitions": 8, **counts} and found.never_fire == ("g",)
    assert found.deadlock == {"marking": {"stuck": 1}, "firings": 2, "sequence": "a, c"}
    assert found.halt == {"marking": {"down": 1}, "firings": 1, "sequence": "d"}
    assert found.class_sizes == (2, 1, 1) and found.class_examples == ({"x": 1}, {"down": 1}, {"stuck": 1})
    assert found.stiffness == {"fastest": "e", "fastest_rate": 20, "slowest": "d", "slowest_rate": 1e-7, "ratio": 2e8}


def test_members_that_never_fire_are_found_block_by_block(monkeypatch, path):
    monkeypatch.setattr("srn.analysis.structure.activity._ARCS_A_BLOCK", 20)
    found = check(
        """place a = 9, b
        timed t[k in 1..11]: k * a -> k * b rate k when k != 2   timed u[w in 10..b]: w * b -> none rate 1"""
    )
    assert found.never_fire == ("t[10]", "t[11]", "u") and found.stiffness["fastest"] == "t[9]"


def test_delays_of_any_kind():
    found = check(
        """place a = 1, b timed t: a -> b delay deterministic(1) timed u: a -> b delay weibull(2, 1)
        timed v: b -> a delay erlang(3, 6) timed w: b -> a rate 2 halt when b > 1"""
    )
    assert found.counts["tangible"] == 2 and found.stiffness["ratio"] == 3 and "run together" in found.notes[0]
    racing = "place a timed t: none -> a delay deterministic(1) timed u: none -> a delay uniform(1, 2)"
    assert not check(racing).explored


def test_unused_names():
    found = check(
        """param used = 1 param idle = 2 param outer = 3
        let f(lonely) = lonely
        place p = used, lonely, watched
        reward R { rate p }
        net inner { param n = 1
            param k = outer measure m = k }
        net spare { measure m = 1 }
        timed t: p -> none rate inner(n = 2).m when watched == 0"""
    )
    assert [(each["kind"], each["name"], each["net"], each["line"]) for each in found.unused] == [
        ("param", "idle", None, 1), ("let", "f", None, 2), ("place", "lonely", None, 3), ("reward", "R", None, 4),
        ("net", "spare", None, 7), ("param", "n", "inner", 5),
    ]  # fmt: skip


PASSING = """place a = 1, v, b
timed t: a -> v rate 1   immediate u: v -> b   timed w: b -> a rate 1
measure hit = time_to(v > 0)
measure level[k in 0..2] = prob(b == k)
measure spent = total(a, before = v == 1)
measure fine = prob(b > 0, at = 0)"""


def test_conditions_that_no_tangible_marking_meets(path):
    found = [tuple(each.values()) for each in check(PASSING).never_hold]
    assert found == [("hit", "time_to", 3, True), ("level[2]", "prob", 4, False), ("spent", "total", 5, True)]
    result = srn.parse(PASSING, name="m.srn").solve()
    assert result["hit"].value == math.inf and not result.warnings
    assert sorted(note.split(": ")[0] for note in result.notes) == ["m.srn:3", "m.srn:5"]


@pytest.mark.parametrize(
    "text",
    [
        "place a = 2 timed t: a -> none rate a - 1.5",
        "place a = 1, b immediate t: a -> b immediate u: b -> a timed v: a -> none rate 1",
        "place a = 1 timed t: a -> none rate 1 assert a > 0",
        "place a[i in 1..2] = 1 timed t[i in 1..2]: a[i] -> a[i + 1] rate 1",
        "param n place a = n",
    ],
)
def test_a_model_error_is_the_one_that_solve_gives(text):
    model, errors = srn.parse(text), []
    for method in (model.solve, model.check):
        with pytest.raises(srn.ModelError) as caught:
            method()
        errors.append(str(caught.value))
    assert errors[0] == errors[1]


def test_the_result_is_frozen_picklable_and_what_the_command_prints(capsys):
    file = MODELS / "textbook" / "finite_queue.srn"
    found = srn.load(file).set(room=4).check()
    assert isinstance(found, srn.Check) and pickle.loads(pickle.dumps(found)) == found and found.bounds == {"jobs": 4}
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.explored = False
    assert cli.run(["check", str(file), "--set", "room=4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == found.to_dict()
    assert str(check("param x = 1 measure m = x")) == "0 places, 0 transitions"
