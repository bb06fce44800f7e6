"""What a user reads when the model is wrong."""

import random
import re

import pytest
from helpers import failure, solve

import srn

# `§` marks where the error must point.
STATIC = [
    ("place p timed t §p -> none rate 1", "Expected `:`"),
    ("place p timed t: p §none rate 1", "`->`"),
    ("place p timed t: p -> §-> rate 1", "a place"),
    ("place p timed t: p -> §2 rate 1", "a place must stand here"),
    ("place p timed t: p -> none §rat 1", "Did you mean `rate`?"),
    ("place p timed t: p -> none §rate2", "rate 2"),
    ("§Place p", "    place p"),
    ("param x = (1 + 2§", "ends too soon"),
    ("param x = 1 §@ 2", "unexpected `@`"),
    ("param x = 1 §\0", "U+0000"),
    ("param x = §1e999", "beyond the range"),
    ("param §in = 1", "reserved word"),
    ("param x = 1 + §if true then 1 else 2", "parentheses"),
    ("param x = 0§,5", "    param x = 0.5"),
    ("place p timed t: p -> none rate 1§,25 when p > 0", "rate 1.25 when p > 0"),
    ("param x = [0,§01, 2]", "[0.01, 2]"),
    ("param x = 1§,000,000", "x = 1000000"),
    ("place a, b timed t: a§, b -> none rate 1", "t: a + b -> none"),
    ("place a, b timed t: none -> a§, b rate 1", "-> a + b rate"),
    ("place a timed t: 2§a -> none rate 1", "t: 2 * a -> none"),
    ("place a timed t: 2§^3 * a -> none rate 1", "t: (2^3) * a -> none"),
    ("place a timed t: a -> rate §1", "a -> none rate 1"),
    ("place p[§3]", "p[i in 1..3]"),
    ("place p[§0..n]", "p[i in 0..n]"),
    ("measure m = §inf(1)", "not a function"),
    ("param x = true §&& false", "true and false"),
    ("place p halt when p §= 1", "p == 1"),
    ("param x = 1§;", "no `;`"),
    ("place idle measure m = mean(§idel)", "unknown name `idel`. Did you mean `idle`?"),
    ("place idle timed t: §Idle -> none rate 1", "unknown place `Idle`. Did you mean `idle`?"),
    ("timed fail: none -> none rate 1 measure m = throughput(§fial)", "Did you mean `fail`?"),
    ("measure m = §sqr(2)", "Did you mean `sqrt`?"),
    ("measure m = §zzz", "Declare it"),
    ("timed t: none -> none rate 1 measure m = §t", "throughput(t)"),
    ("param x = 1\nplace §x", "already declared on line 1"),
    ("let a = §a", "a -> a"),
    ("let f(x) = §f(x - 1)", "f -> f"),
    ("place p timed t: p -> none rate §m measure m = mean(p)", "only through a fixpoint"),
    ("place p measure m = §p", "mean(…)"),
    ("place p let x = p param y = §x", "depends on the marking"),
    ("place p, q[i in 1..§p]", "depends on the marking"),
    ("place p[i in 1..2] measure m = mean(§p)", "p[i]"),
    ("place p timed t: §p[1] -> none rate 1", "takes no index"),
    ("place p timed §t: p -> none", "needs a rate"),
    ("place p timed t: p -> none rate 1 §rate 2", "second `rate`"),
    ("place p timed t: p -> none rate 1 weight §2", "cannot have a `weight`"),
    ("place p immediate t: p -> none rate §2", "cannot have `rate`"),
    ("place p timed t: all p -> none rate 1 servers §2", "none to count"),
    ("place p timed t: all p + §p -> none rate 1", "cannot be combined"),
    ("place p timed t: p -> none rate 1 inhibit all §p", "no meaning"),
    ("place p timed t: p -> none delay §normal(1, 2)", "deterministic(t)"),
    ("place p timed t: p -> none delay deterministic(§p)", "may not read the marking"),
    ("place p timed t: p -> none delay deterministic(1) rate §2", "cannot have `rate` too"),
    ("param k = 1 timed t: §k -> none rate 1", "needs a place"),
    ("measure m = §sqrt(1, 2)", "takes 1 argument, not 2"),
    ("param exp = 1 measure m = §exp(1)", "hides the built-in"),
    ("place p measure m = prob(§p = 1)", "`==`"),
    ("place p measure m = §mean(p, 10)", "`at=t`"),
    ("reward R { rate 1 } measure m = mean(2 * §R)", "stands alone"),
    ("param i = 1 timed u[k in 1..2]: none -> none rate 1 reward R { on §u[i]: 1 }", "new names"),
    ("net n { param k measure m = k } measure m = §n().m", "has no default"),
    ("net n { measure lost = 1 } measure m = §n().lots", "Did you mean `lost`?"),
    ("place p net n { measure m = mean(§p) }", "Pass it as an argument"),
    ('use §"absent.srn" as n', "there is no file"),
    ("place s, up[i in 1..3] timed t: s -> up[§7] rate 1", "no member with the index 7 (it has 1..3)"),
    ("place up[i in [2, 4]] measure m = 1 + mean(up[§3])", "no member with the index 3 (it has 2, 4)"),
    ("place up[i in 1..3] assert up[§0] == 0 or true", "no member with the index 0"),
]

BEFORE_RUNNING = [
    ("param §x measure m = x", "--set x="),
    ("param x = 1 §/ 0", "division by zero"),
    ("place p = §-1", "whole number"),
    ("let f(x) = §exp(x) measure m = f(0.1 * 7200)", "where x = 720"),
    ("let f(xs) = §exp(xs[1]) measure m = f([mtta() + 0.1 * 7200])", "where xs = [720]"),
    ("place p = §0.5", "`floor`"),
    ("place p = §2^53 + 2", "2^53"),
    ("place §p[i in [1, 1]]", "declared twice"),
    ("place §p[i in [0.3, 0.1 + 0.2]]", "`p[0.3]` is declared twice"),
    ("place p[i in §1..1e9]", "steps"),
    ("param n = 3 place s, up[i in 1..n] timed t: s -> up[§n + 1] rate 1", "index 4 (it has 1, 2, 3)"),
    ("measure §m = [1, 2]", "must be a number"),
    ("measure a[i in 1..2] = i measure b = §a[3]", "no `a[3]`"),
    ("timed t[i in 1..2]: none -> none rate 1 measure m = §throughput(t[3])", "no `t[3]`"),
    ("place p timed t[i in 0..p]: p -> p rate 1 measure m = throughput(t[§[1]])", "a list stands"),
    ("place p measure m = §mean(p, at=-1)", "0 or more"),
    ("fixpoint §x = x + 1 start 0", "no solution"),
]

# `p` counts up to 3, and each fault arises where p = 2.
COUNTER = "place p, q, up[i in 0..1]\ntimed step: none -> p rate 1 when p < 3\n"
IN_A_MARKING = [
    ("timed t: none -> none rate §1.5 - p", "the rate of `t` is -0.5"),
    ("timed t: none -> none rate §if p == 2 then inf else 1", "the rate of `t` is inf"),
    ("immediate t: none -> none weight §-1 when p == 2", "the weight of `t` is -1"),
    ("timed t: none -> none rate 1 §/ (2 - p)", "division by zero"),
    ("timed t: (§p / 4) * q -> none rate 1 when p > 1", "the multiplicity of `q` in `t` is 0.5"),
    ("timed t: none -> (§1 - p) * q rate 1 when p > 1", "is -1"),
    ("timed t: up[§p] -> none rate 1", "no member with the index 2"),
    ("timed t[i in 0..p]: up[§i] -> none rate 1", "where i = 2"),
    ("timed t: all up[0] + §up[p != 2] -> none rate 1", "cannot be combined"),
    ("timed t: (2 - p) * q -> none rate 1 servers §2", "multiplicity 0"),
    ("timed t: p -> p rate 1 servers §1 - p", "the number of servers"),
    ("timed t: none -> none rate 1 when §p", "true or false"),
    ("timed §t: none -> (2^53) * q + q rate 1 when p == 2", "more than 2^53 tokens in `q`"),
    ("§assert p != 2", "assertion"),
    ("measure m = mean(1 §/ (p - 2))", "division by zero"),
    ("reward R { on step: §log(2 - p) } measure m = mean(R)", "undefined"),
    ("let f(x) = §sqrt(x) measure m = mean(f(1 - p))", "where x = -1"),
    ("immediate §spin: none -> none when p == 2", "fire for ever"),
    ("net n { param k measure m = 1 §/ k } timed t: none -> none rate n(k = abs(2 - p)).m", "`n(k = 0)`"),
]


def assert_points_at_mark(error, marked, words):
    before = marked.partition("§")[0].split("\n")
    line, column = len(before), len(before[-1]) + 1
    head, shown, caret = str(error).split("\n")[:3]
    assert (error.file, error.line, error.column) == ("m.srn", line, column), error
    assert head.startswith(f"m.srn:{line}:{column}: ")
    assert shown.strip() == marked.replace("§", "").split("\n")[line - 1].strip(" \0")
    assert caret.index("^") == 3 + column
    assert words in str(error)


@pytest.mark.parametrize(("marked", "words"), STATIC)
def test_static_errors_need_no_solving(marked, words):
    with pytest.raises(srn.ModelError) as caught:
        srn.parse(marked.replace("§", ""), name="m.srn")
    assert_points_at_mark(caught.value, marked, words)


@pytest.mark.parametrize(("marked", "words"), BEFORE_RUNNING)
def test_errors_outside_any_marking(marked, words):
    error = failure(marked.replace("§", ""))
    assert_points_at_mark(error, marked, words)
    assert "in the marking" not in str(error)


@pytest.mark.parametrize(("marked", "words"), IN_A_MARKING)
def test_errors_show_the_marking_and_the_way_there(marked, words, path):
    error = failure(COUNTER + marked.replace("§", ""))
    assert_points_at_mark(error, COUNTER + marked, words)
    assert str(error).endswith("\nin the marking p = 2\nreached by firing step (2 times)")


def test_the_firing_sequence_is_a_shortest_one(path):
    text = """place p timed crawl: none -> p rate 1 when p < 9
        timed leap[k in [4]]: none -> k * p rate 1 when p == 1 assert p != 6"""
    assert str(failure(text)).endswith("reached by firing crawl, leap[4], crawl")


def test_a_loop_without_exit_is_shown(path):
    text = "place s = 1, a, b timed go: s -> a rate 1 immediate ab: a -> b immediate ba: b -> a"
    assert re.search(r"never passes: (ab, ba|ba, ab), and so on.*reached by firing go", str(failure(text)), re.DOTALL)


def test_a_net_without_places_has_no_marking_to_show(path):
    assert "marking" not in str(failure("timed t: none -> none rate -1"))


def test_static_errors_come_together_in_order():
    lines = ["place up[i in 1..2]", "let a = a", "timed t: upp -> none", "measure m = mean(up[7])", "param up = 1"]
    error = failure("\n".join(lines))
    assert [each.line for each in error.errors] == [2, 3, 3, 4, 5]
    assert str(error) == "\n".join(map(str, error.errors))


def test_bad_arcs_come_together():
    text = "param n = 1 place s, up[i in 1..n]\ntimed a: s -> up[2] rate 1\ntimed b: s + up[3] -> none rate 1"
    assert [each.line for each in failure(text).errors] == [2, 3]


def test_a_cycle_is_shown_whole():
    assert re.search(
        "a -> b -> c -> a|b -> c -> a -> b|c -> a -> b -> c", str(failure("let a = b let b = c let c = a"))
    )


def test_files_that_use_each_other(tmp_path):
    (tmp_path / "a.srn").write_text('use "b.srn" as b')
    (tmp_path / "b.srn").write_text('use "a.srn" as a')
    with pytest.raises(srn.ModelError, match=r"a\.srn -> b\.srn -> a\.srn"):
        srn.load(tmp_path / "a.srn")


def test_many_errors_and_long_lines_stay_readable():
    error = failure("measure m = " + " + ".join(f"unknown{k}" for k in range(500)))
    assert len(error.errors) == 500
    assert str(error).endswith("... and 480 more errors")
    assert max(map(len, str(error).split("\n"))) < 200


NESTINGS = {
    "calls": lambda n: "place p measure m = " + "abs(" * (n // 2) + "-" * (n % 2) + "mtta()" + ")" * (n // 2),
    "signs": lambda n: "place p measure m = mean(" + "-" * n + "p)",
    "lists": lambda n: "place p measure m = mean(len(" + "[" * n + "p" + "]" * n + "))",
    "ifs": lambda n: "place p measure m = mean(" + "if p == 0 then " * n + "1" + " else 0" * n + ")",
    "folds": lambda n: "place p measure m = mean(" + "sum(" * n + "p" + " for i in 1..1)" * n + ")",
    "nets": lambda n: "net n { " * n + "timed t: none -> none rate 1" + "}" * n,
    "functions": lambda n: "let f0(x) = x " + "".join(f"let f{k + 1}(x) = f{k}(x) " for k in range(n)),
    "measures": lambda n: "measure m0 = mtta() " + "".join(f"measure m{k + 1} = m{k} " for k in range(n)),
}


@pytest.mark.parametrize("nested", NESTINGS.values(), ids=NESTINGS)
def test_deep_nesting_is_solved_or_refused(nested):
    assert solve(nested(10)).states["tangible"] == 1
    for depth in (17, 44, 45, 46, 65, *range(93, 103)):
        assert_solved_or_explained(nested(depth))
    assert re.search("deep|inside", str(failure(nested(1500))))


@pytest.mark.parametrize(("kind", "deepest"), [("folds", 16), ("nets", 64), ("ifs", 44)])
def test_the_documented_depths(kind, deepest):
    assert solve(NESTINGS[kind](deepest)).states["tangible"] == 1
    assert "deep" in str(failure(NESTINGS[kind](deepest + 1)))


def test_other_documented_limits():
    doubling = "place p let f0 = p " + "".join(f"let f{k + 1} = f{k} + f{k} " for k in range(30))
    assert "over 1,000,000 calls" in str(failure(doubling))
    terms = " + ".join(["p"] * 301)
    assert "300 terms" in str(failure(f"place p timed t: {terms} -> none rate 1"))
    assert "above 1e290" in str(failure("place p = 1 timed t: p -> none rate 1e291", srn.LimitError))


def assert_solved_or_explained(text):
    try:
        result = solve(text, max_states=300, strict=False)
    except srn.ModelError as error:
        assert re.match(r"m\.srn:[1-9]\d*:[1-9]\d*: \S", str(error)), text
    except srn.LimitError as error:
        assert re.search("markings|units", str(error)), text
    else:
        assert all(found.value == found.value and found.error >= 0 for found in result.values()), text


SEED = """param n = 2 param ks = [ 1 , 2 ] let f ( x ) = x + up [ 1 ] let g = sum ( up [ i ] for i in 1 .. n )
    place up [ i in 1 .. n ] = 1 , down , s
    timed fail [ i in ks ] : up [ i ] -> s rate f ( i ) / 2 when g > 0 and true servers inf
    immediate sort : all s -> s * down weight 2 priority 1 when s > 0
    timed mend [ i in 1 .. n ] : 1 * down -> up [ i ] inhibit up [ i ] rate inner ( k = down ) . m
    net inner { param k = 1 measure m = k * n } reward R { rate g on fail [ j ] : if j == 1 then 2 else 0 }
    halt when down > 5 assert down <= n
    measure a [ t in ks ] = mean ( R , at = t ) + throughput ( fail [ 1 ] )
    measure b = total ( g , before = down == 2 ) / prob ( not down < 1 ) + a [ 1 ]"""
GROUPS = [
    "0 1 2 0.5 -1 inf 1e308 true [] [1,2] n ks g down s i k t x R b f up inner fail mtta() f(ks) up[n]",
    "+ - * / % ^ < == > <= and or",
    "mean prob total reach time_to variance_rate throughput sum min any len f inner",
    "rate weight priority when servers delay inhibit",
    "param let place measure timed immediate",
]


def mutated(generator):
    words = SEED.split()
    for _ in range(generator.choice([1, 1, 2])):
        at = generator.randrange(len(words))
        alike = next((group.split() for group in GROUPS if words[at] in group.split()), None)
        words[at] = generator.choice(alike if alike and generator.random() < 0.9 else [*words, *[""] * 200])
    return " ".join(words)


def test_mutations_never_give_a_traceback(path):
    assert len(solve(SEED)) == 3
    generator = random.Random(path)
    for _ in range(150):
        assert_solved_or_explained(mutated(generator))


def test_an_assertion_on_parameters_comes_before_what_it_protects():
    model = srn.parse("param xs = [1]  assert len(xs) == 2  place p = xs[2]  measure m = mean(p)")
    with pytest.raises(srn.ModelError, match="assertion does not hold") as caught:
        model.solve()
    assert "marking" not in str(caught.value)


def test_a_list_that_doubles_is_refused():
    text = "let x0 = 1" + "".join(f" let x{k + 1} = [x{k}, x{k}]" for k in range(60))
    with pytest.raises(srn.ModelError, match="a list may hold"):
        srn.parse(f"{text} measure m = len(x60)").solve()


def test_an_index_may_not_hide_its_family():
    with pytest.raises(srn.ModelError, match="Rename the index"):
        srn.parse("place p[p in 1..2]")
