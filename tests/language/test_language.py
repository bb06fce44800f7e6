"""What the statements, arcs and clauses mean, on both paths."""

from fractions import Fraction as F

import pytest
from checks import assert_exact
from helpers import markings, solve

import srn

pytestmark = pytest.mark.usefixtures("path")

FLIP = "place a = 1, b  timed go: a -> b rate 1  timed back: b -> a rate 3\n"  # in `a` 3/4 of the time

# Each net with the exact values of some measures.
NETS = {
    "any order": ("measure m = x * mean(p) let x = y + 1 param y = w * 2 param w = 2 place p = w", {"m": 10}),
    "functions": (FLIP + "let f(x, y) = x - y + b let g() = 2 let h = f(5, g())", {"mean(h)": F(13, 4)}),
    "arguments hide names": ("param x = 1 let f(x) = x + g(2) let g(y) = x * y", {"f(10)": 12}),
    "indices hide names": ("param i = 9 place p[i in 1..2] = i", {"mean(p[2]) + i": 11}),
    "comments and layout": ("place # x\n\ta\n=\n2#\r\nmeasure\nm=mean(a)#", {"m": 2}),
    "unicode and case": ("param λ = 2 param Λ = 3 place größe = λ, 队列 = Λ", {"mean(größe * 队列)": 6}),
    "accents compose": ("param caf\u00e9 = 2 measure m = cafe\u0301", {"m": 2}),
    "keywords are whole words": ("param iffy = 2 param notes = 3 param rate2 = 4", {"iffy + notes + rate2": 9}),
    "ranges and numbers": ("param n = 3", {"sum(i for i in 1..n)": 6, "sum(i for i in 1..3) + 1. + .5": F(15, 2)}),
    "hidden built-ins": (
        "param inf = 5 let min(a, b) = a + b let prob(x) = 2 * x place exp = 3 let total = 4",
        {"inf": 5, "min(1, 2)": 3, "prob(4)": 8, "mean(exp + total)": 7},
    ),
    "transitions have their own names": (
        "place a = 1, b timed a: a -> b rate 1 timed b: b -> a rate 3", {"throughput(a)": F(3, 4), "mean(b)": F(1, 4)}
    ),
    "a rate ignores the tokens": ("place p = 5 timed t: p -> p rate 2", {"throughput(t)": 2}),
    "servers": (
        "place p = 7, q = 5 timed a: p -> p rate 2 servers 3  timed b: 2 * p + q -> 2 * p + q rate 1 servers inf "
        "timed c: p + p -> 2 * p rate 1 servers inf  timed d: p + 0 * q -> p rate 1 servers inf "
        "timed e: p + all q -> p + all q rate 1 servers inf  timed f: p -> p rate 1 servers q - 5",
        {f"throughput({t})": value for t, value in zip("abcdef", [6, 3, 3, 7, 7, 0], strict=True)},
    ),
    "weights": (
        "place s = 1, a, b immediate x: s -> a immediate y: s -> b weight 3", {"prob(a == 1)": F(1, 4), "mean(s)": 0}
    ),
    "priorities": (
        "place s = 1, a, b, c immediate x: s -> a priority 2 immediate y: s -> b weight 99 "
        "immediate z: s -> c priority 2 weight 3", {"mean(a)": F(1, 4), "mean(b)": 0},
    ),
    "timed priorities": (
        "place s = 1, a, b timed x: s -> a rate 1 timed y: s -> b rate 9 priority 0.5", {"mean(a)": 1}
    ),
    "immediates outrank": (
        "place s = 1, a, b immediate x: s -> a priority -5 timed y: s -> b rate 1 priority 9", {"mean(a)": 1}
    ),
    "zero disables": (
        "place s = 1, a immediate x: s -> none weight 0 timed y: s -> none rate 0 priority 2 timed z: s -> a rate 1",
        {"mean(a)": 1},
    ),
    "a guard comes before the arcs": ("place p timed t: (1 / p) * p -> none rate 1 when p > 0", {"mean(p)": 0}),
    "arcs come before the rate": ("place p timed t: p -> none rate 1 / p", {"throughput(t)": 0}),
    "inhibitors come before the rate": ("place p = 1 timed t: none -> p rate 1 / (1 - p) inhibit p", {"mean(p)": 1}),
    "halt comes first": ("place p timed t: none -> p rate 1 / (2 - p) halt when p == 2", {"mean(p)": 2, "mtta()": 3}),
    "halt stops immediates": ("place p immediate t: none -> p halt when p == 3", {"mean(p)": 3}),
    "outranked rates are not evaluated": (
        "place p = 1 immediate i: p -> none timed t: none -> none rate 1 / (1 - p)"
        " immediate j: p -> none priority 0 weight -1", {"throughput(t)": 1},
    ),
    "unused failures do not count": ("param n = 0 let x = 1 / n", {"if n > 0 then x else 2": 2}),
    "only tangible markings are observed": (
        "place s = 1, p immediate t: s -> p assert p == 1", {"mean(1 / p)": 1, "reach(s == 1)": 0}
    ),
    "a vanishing loop": (
        "place a = 1, b, x, y immediate ab: a -> b weight 2^40 immediate ax: a -> x "
        "immediate ba: b -> a weight 2^40 immediate by: b -> y", {"mean(x)": F(2**40 + 1, 2**41 + 1)},
    ),
    "idle immediate firings count": (
        "place a = 1, b timed go: a -> b rate 2 immediate spin: b -> b weight 3 immediate out: b -> a",
        {"throughput(spin)": 6, "throughput(out)": 2},
    ),
    "rewards add up": (
        FLIP + "reward R { rate 4 * a  rate 1  on go: 8 * a  on back: 100 * a  on go: -4 }", {"mean(R)": 7}
    ),
    "rewards at time 0": (
        "place p = 3 immediate t: p -> none reward R { on t: p }", {"total(R)": 6, "total(R, until=0)": 6, "mean(R)": 0}
    ),
    "rewards of families": (
        "timed u[i in 1..2, k in [10, 20]]: none -> none rate i "
        "reward R { on u[a, b]: if a == 2 then b else 0 } reward S { on u: 1 } reward T {}",
        {"mean(R)": 60, "mean(S)": 6, "mean(T)": 0, "throughput(u)": 6, "throughput(u[2, 10])": 2},
    ),
    "a reward may use a measure": (FLIP + "measure m = mean(a) reward V { rate (a - m) ^ 2 }", {"mean(V)": F(3, 16)}),
    "ragged families": (
        "place p[i in 1..3, j in 2..i] = 10 * i + j, one = 1",
        {"mean(sum(p[i, j] for i in 1..3, j in 2..i))": 87, "mean(p[3, one + 2])": 33},
    ),
    "families over lists": (
        "param ks = [5, -1, 0.5, 6] place p[k in ks] = 2 * abs(k), one = 1",
        {"mean(p[one / 2])": 1, "mean(p[-one])": 2, "mean(p[one + 5])": 12, "mean(sum(p[k] for k in ks))": 25},
    ),
    "empty families": (
        "place p[i in 1..0], q = 1 timed t[i in []]: p[i] -> p[7] rate 1 measure m[i in 2..1] = 1",
        {"throughput(t)": 0, "mean(q + sum(p[i] for i in 1..0))": 1},
    ),
    "a guarded index": (
        "param n = 2 place up[i in 1..n] = 1 timed t: up[3] -> none rate 1 when n > 2",
        {"mean(if n > 2 then up[3] else up[2])": 1, "prob(n > 2 and up[3] > 0)": 0},
    ),
    "a batch of random size": (
        "place busy = 3, s = 1 timed cut[w in 0..busy]: s + w * busy -> none rate choose(busy, w)",
        {"prob(busy == 1)": F(3, 8), "mean(busy)": F(3, 2)},
    ),
    "several closed classes": (
        "place s = 1, a, b, dead timed x: s -> a rate 1 timed y: s -> dead rate 3 "
        "timed go: a -> b rate 1 timed back: b -> a rate 3", {"mean(a)": F(3, 16), "mean(dead)": F(3, 4)},
    ),
    "measures combine": (FLIP + "measure m[k in 1..2] = k * mean(a)", {"m[2] / throughput(go)": 2}),
    "first passage": (
        FLIP + "reward R { rate 2 on go: 5 }", {"time_to(b == 1)": 1, "total(R, before=b == 1)": 7, "reach(b > 1)": 0}
    ),
    "an inner net in a rate": (
        "param c = 2 net inner { param k measure r = c * k + 1 } place p "
        "timed up: none -> p rate inner(k = p).r when p < 2 timed down: p -> none rate 1", {"prob(p == 2)": F(3, 5)},
    ),
    "a fixpoint": (
        "place a = 1, b timed go: a -> b rate x timed back: b -> a rate 1 fixpoint x = 2 * mean(a) start 3", {"x": 1}
    ),
}  # fmt: skip


@pytest.mark.parametrize(("text", "expected"), NETS.values(), ids=NETS)
def test_meaning(text, expected):
    named = {name if f"measure {name} " in text else f"({name})": value for name, value in expected.items()}
    assert_exact(solve(text, measures=list(named)), named)


@pytest.mark.parametrize(
    ("transition", "after"),
    [
        ("2 * p -> 3 * q", (3, 5)),
        ("k * p + p -> (k + 1) * q + q", (2, 6)),
        ("q * p -> p * q", (3, 7)),
        ("k * q * p -> none", (1, 2)),
        ("all p -> p * q", (0, 7)),
        ("all p + all q -> p", (1, 0)),
        ("none -> all q", (5, 4)),
        ("0 * p -> (p > 9) * q", (5, 2)),
        ("3 * p + 3 * p -> none", None),
        ("6 * p -> 6 * p", None),
        ("p -> none inhibit 2 * q", None),
        ("p -> none inhibit 3 * q", (4, 2)),
        ("p -> none inhibit 2 * q + q", (4, 2)),
        ("p -> none inhibit 9 * p + q", None),
        ("p -> none inhibit 0 * q", (4, 2)),
        ("p -> none inhibit (q - 2) * q", (4, 2)),
    ],
)
def test_arcs(transition, after):
    text = f"param k = 2 place p = 5, q = 2, done timed t: {transition.replace('-> none', '-> 0 * p')} rate 1"
    text = text.replace("->", "-> done +") + " when done == 0"
    assert markings(text) == {(5, 2, 0)} | ({(*after, 1)} if after else set())


def test_all_never_disables():
    assert markings("place p, q timed t: all p -> q rate 1 inhibit q") == {(0, 0), (0, 1)}


def test_terms_on_one_member_add_up():
    text = "place p[i in 1..2] = i timed t[i in 1..2, j in 1..2]: p[i] + p[j] -> none rate 1"
    assert markings(text) == {(1, 2), (0, 1), (1, 0)}


KEYWORDS = "param let place timed immediate reward measure fixpoint start net use as halt assert rate servers weight"
KEYWORDS += " priority when delay inhibit on time lambda gamma m out const v1 f0 def None"


@pytest.mark.parametrize("word", KEYWORDS.split())
def test_a_keyword_is_an_ordinary_name(word):
    text = f"""place {word} = 2, other
        timed {word}: {word} -> {word} rate {word} when {word} > 0 inhibit 3 * {word} servers {word}
        reward R {{ rate {word} on {word}: {word} }} let f({word}) = {word}
        measure result = mean(R) + throughput({word}) + sum(f({word}) for {word} in 1..2)"""
    assert solve(text)["result"].value == 17


def test_names_of_members():
    result = solve("measure m[t in [1, 0.1, 1e20, 1 / 3]] = t measure n[i in 2..2, j in i..3] = 1")
    assert list(result) == ["m[1]", "m[0.1]", "m[1e+20]", "m[0.333333333333333]", "n[2,2]", "n[2,3]"]


def test_default_measures():
    result = solve("param mean = 1 place p[i in 1..2] = i, q timed t[i in 1..2]: none -> none rate i")
    expected = {"tokens[p[1]]": 1, "tokens[p[2]]": 2, "tokens[q]": 0, "throughput[t[1]]": 1, "throughput[t[2]]": 2}
    assert {name: found.value for name, found in result.items()} == expected


@pytest.mark.parametrize("text", ["param x = 1", "place p[i in 1..0]"])
def test_nothing_to_measure(text):
    result = solve(text)
    assert (len(result), result.states) == (0, {"tangible": 1, "vanishing": 0})


def test_a_used_file_is_relative_to_its_user(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/leaf.srn").write_text("param k measure m[i in 1..2] = i * k")
    (tmp_path / "parts/mid.srn").write_text('use "leaf.srn" as leaf param k = 1 measure m = leaf(k = k).m[2]')
    (tmp_path / "top.srn").write_text('use "parts/mid.srn" as mid param k = 9 measure m = mid().m + mid(k = 5).m')
    assert srn.load(tmp_path / "top.srn").solve()["m"].value == 12


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    assert solve("param é = 2\r\nmeasure m = é\r".encode(encoding))["m"].value == 2


LONG = {
    "else if": (
        "place p = 700 measure m = mean(" + "".join(f"if p == {k} then {k} else " for k in range(800)) + "0)", 700
    ),
    "sum": ("place p = 1 measure m = mean(" + " + ".join(["p"] * 1500) + ")", 1500),
    "or": ("place p = 499 measure m = prob(" + " or ".join(f"p == {k}" for k in range(500)) + ")", 1),
    "list": (f"place p = 2000 measure m = mean({list(range(1, 3001))}[p])", 2000),
    "list of the marking": ("place p = 1 measure m = mean(sum([" + "p, " * 1000 + "]))", 1000),
    "parentheses": ("place p = 1 measure m = mean(" + "(" * 3000 + "p" + ")" * 3000 + ")", 1),
    "nesting": ("place p = 1 measure m = mean(" + "1 + (" * 90 + "p" + ")" * 90 + ")", 91),
    "lets": ("measure m = x0 let x2000 = 0 " + " ".join(f"let x{k} = x{k + 1} + 1" for k in range(2000)), 2000),
    "lets of the marking": (
        "place x90 = 1 measure m = mean(x0) " + " ".join(f"let x{k} = x{k + 1} + 1" for k in range(90)), 91
    ),
    "transitions": (
        "place a = 1, b measure m = mean(b) timed back: b -> a rate 250 "
        + " ".join(f"timed t{k}: a -> b rate 0.5" for k in range(500)), 0.5,
    ),
    "members": ("timed t[i in 1..5000]: none -> none rate i measure m = throughput(t)", 5000 * 5001 / 2),
}  # fmt: skip


@pytest.mark.parametrize(("text", "expected"), LONG.values(), ids=LONG)
def test_long_texts(text, expected):
    assert_exact(solve(text), {"m": expected})
