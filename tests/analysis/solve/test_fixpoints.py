"""Fixpoints and nets within nets, against roots found by mpmath and closed forms."""

from fractions import Fraction

import mpmath
import pytest
from checks import assert_covers
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import srn
from srn.analysis.solve import cache, solution

mpmath.mp.dps = 50
mp = mpmath.mpf


def assert_solved(estimate, exact):
    """The error covers the truth, and meets the default tolerance."""
    assert_covers(estimate, mp(exact), known_to=2e-16, within=1e-9)


def erlang_b(servers, load):
    blocking = mp(1)
    for k in range(1, servers + 1):
        blocking = load * blocking / (k + load * blocking)
    return blocking


LOSS = """
net loss {
  param servers
  param load = 3
  place busy
  timed call: none -> busy  rate load  when busy < servers
  timed done: busy -> none  rate 1  servers inf
  measure blocking = prob(busy == servers)
  measure held[k in 0..servers] = prob(busy == k)
}
"""


@pytest.mark.parametrize(
    ("equation", "start", "exact"),
    [
        ("exp(-x)", 0, mpmath.lambertw(1)),
        ("10 - 5 * x", 0, mp(10) / 6),  # plain iteration swings ever wider
        ("3 * x - 4", 0, 2),  # and here runs away
        ("3 * x - 4", 50, 2),
        ("0.999 * x + 1", 0, 1 / (1 - mp(0.999))),  # and here crawls
        ("2 * x * (1 - x)", 0.01, 0.5),  # 0 solves it too, but repels
        ("1e-40 * exp(-1e40 * x)", 1, mpmath.lambertw(mp(1e-40) * mp(1e40)) / mp(1e40)),
        ("1e30 / (1 + x / 1e30)", 1, mp(1e30) * (mpmath.sqrt(5) - 1) / 2),
        ("sqrt(1e-12 * x)", 1, mp(1e-12)),  # lies just before the solution 0
        ("-log(x)", 5, mpmath.lambertw(1)),  # the first step leaves the domain
        ("1 / x", 0, 1),  # the start is outside it
        ("(1 - x) ^ 200", 1, mpmath.findroot(lambda x: (1 - x) ** 200 - x, 0.02)),
        ("if x < 0.3 then 1 else 1 - 2 * x", 0, mp(1) / 3),
        ("-2 - x / 2", 7, mp(-4) / 3),
        ("7", 7, 7),
    ],
)
def test_one_unknown(equation, start, exact):
    assert_solved(srn.parse(f"fixpoint x = {equation} start {start}  measure m = x").solve()["m"], exact)


@pytest.mark.parametrize(
    "equation", ["x / 2", "0.99 * x / (1 + x)", "x ^ 2", "0", "-3 * x", "x / (1 + x)", "x * sqrt(x)"]
)
def test_zero_is_found_exactly(equation):
    found = srn.parse(f"fixpoint x = {equation} start 0.5  measure m = x").solve()["m"]
    assert (found.value, found.error) == (0, 0)


@pytest.mark.parametrize(
    "equation", ["x + 1", "x ^ 2 + 1", "if x < 1 then 2 else 0", "exp(x)", "x + 1e-3 * (2 + 1 / (1 + x * x))"]
)
def test_no_solution_shows_the_last_values(equation):
    with pytest.raises(srn.ModelError, match=r"no solution .* `x`(.|\n)*x = .* gave"):
        srn.parse(f"fixpoint x = {equation} start 0  measure m = x").solve()


def test_coupled_unknowns_of_unlike_size_and_one_that_is_zero():
    result = srn.parse("""
        fixpoint x = 4 - 3 * x - 1e20 * y start 0
        fixpoint y = 1e-20 * x ^ 3 start 1
        fixpoint z = z * x / 10 start 1
        measure mx = x  measure my = y  measure mz = z
    """).solve()
    x = mpmath.findroot(lambda x: 4 - 4 * x - mp(1e20) * mp(1e-20) * x**3, 1)
    assert_solved(result["mx"], x)
    assert_solved(result["my"], mp(1e-20) * x**3)
    assert (result["mz"].value, result["mz"].error) == (0, 0)


def test_coupled_unknowns_with_no_solution():
    with pytest.raises(srn.ModelError, match="`x`, `y`"):
        srn.parse("fixpoint x = y + 1 start 0  fixpoint y = x start 0  measure m = x").solve()


@settings(max_examples=60)
@given(st.lists(st.integers(-40, 40), min_size=12, max_size=12))
def test_linear_systems_whatever_plain_iteration_does(numbers):
    a = mpmath.matrix([[mp(n) / 8 for n in numbers[k : k + 3]] for k in (0, 3, 6)])
    b = [abs(n) + 1 for n in numbers[9:]]
    assume(abs(mpmath.det(mpmath.eye(3) - a)) >= 0.1)
    exact = mpmath.lu_solve(mpmath.eye(3) - a, b)
    rows = [" + ".join(f"({float(a[i, j])}) * x{j}" for j in range(3)) for i in range(3)]
    text = "".join(f"fixpoint x{i} = {rows[i]} + {b[i]} start 1  measure m{i} = x{i}\n" for i in range(3))
    result = srn.parse(text).solve(abs_tolerance=1e-11)
    for i in range(3):
        assert abs(result[f"m{i}"].value - exact[i]) <= result[f"m{i}"].error + 1e-40
        assert result[f"m{i}"].error <= max(1e-9 * abs(result[f"m{i}"].value), 1e-11)


RETRIALS = """
param fresh = 3
place busy
timed call: none -> busy  rate fresh + retries  when busy < 5
timed done: busy -> none  rate 1  servers inf
fixpoint retries = 0.8 * (fresh + retries) * blocking start 0
measure blocking = prob(busy == 5)
"""


def test_fixpoint_through_the_chain_explores_once(path, monkeypatch):
    explorations = []
    monkeypatch.setattr(cache, "Exploration", lambda *a, real=cache.Exploration: explorations.append(1) or real(*a))
    load = mpmath.findroot(lambda a: 3 + mp(0.8) * a * erlang_b(5, a) - a, 3)
    assert_solved(srn.parse(RETRIALS).solve()["blocking"], erlang_b(5, load))
    assert len(explorations) == 1


def test_a_fixpoint_that_is_set_is_held(path):
    assert_solved(srn.parse(RETRIALS).set(retries=1).solve()["blocking"], erlang_b(5, mp(4)))


def test_a_trial_value_at_which_the_net_is_invalid(path):
    result = srn.parse("""
        place up = 1, down
        timed fail: up -> down  rate 1
        timed mend: down -> up  rate x
        fixpoint x = 10 - 12 * prob(up == 1) start 40
        measure m = x
    """).solve()
    assert_solved(result["m"], 2)


def test_inner_nets_in_rates_and_rewards_are_solved_once_each(path, monkeypatch):
    solved = []
    real = solution.Solution.__init__
    monkeypatch.setattr(solution.Solution, "__init__", lambda self, *a: solved.append(1) or real(self, *a))
    result = srn.parse(f"""{LOSS}
        place up = 8, down
        timed fail: up -> down  rate 1 - loss(servers = up).blocking
        timed mend: down -> up  rate 0.5
        measure lost = mean(loss(servers = up).blocking)
        measure idle = mean(loss(servers = up).held[0])
    """).solve()
    weights = [mp(1)]
    for up in range(1, 9):
        weights.append(weights[-1] * 0.5 / (1 - erlang_b(up, 3)))
    idle = [1 / sum(mp(3) ** k / mpmath.factorial(k) for k in range(up + 1)) for up in range(9)]
    assert_solved(result["lost"], mpmath.fdot(weights, [erlang_b(up, 3) for up in range(9)]) / sum(weights))
    assert_solved(result["idle"], mpmath.fdot(weights, idle) / sum(weights))
    assert len(solved) == 1 + 9


@pytest.mark.parametrize(
    "outer",
    [
        "measure m = (inner().p - 0.3333333333) * 1e10",
        "place a = 1  measure m = mean(a * (inner().p - 0.3333333333) * 1e10)",
        "place a = 1, b  timed t: a -> b rate 1e-10 / (inner().p - 0.3333333333)  measure m = mtta()",
        "net middle { param v  measure w = v * 1e10 }  measure m = middle(v = inner().p - 0.3333333333).w",
        "fixpoint x = x / 2 + (inner().p - 0.3333333333) * 5e9 start 1  measure m = x",
    ],
)
def test_the_error_of_an_inner_net_is_carried(path, outer):
    inner = "net inner { place u = 1, d  timed f: u -> d rate 1  timed r: d -> u rate 2  measure p = prob(d == 1) }"
    found = srn.parse(f"{inner}\n{outer}").solve(strict=False)["m"]
    miss = abs(Fraction(found.value) - (Fraction(1, 3) - Fraction(0.3333333333)) * 10**10)
    assert 1e-8 < miss <= found.error < 1e-3


def test_a_decision_that_the_error_leaves_open_is_a_warning(path):
    model = srn.parse(f"{LOSS} measure m = if loss(servers = 1).blocking >= 0.75 then 10 else 20")
    with pytest.raises(srn.ToleranceError) as caught:
        model.solve()
    assert 10 <= caught.value.result["m"].error < 11  # the distance between the two outcomes


def test_blocks_see_what_is_around_them_at_any_depth(path):
    result = (
        srn.parse("""
        param k = 2
        let double(x) = k * x
        net sibling { param v  measure m = double(v) }
        net a {
          param k = 100
          net b { net c { measure m = k + sibling(v = 5).m + y } measure m = c().m }
          measure m = b().m
        }
        fixpoint y = 7 start 0
        measure m = a().m + a(k = 0).m
    """)
        .set(k=3)
        .solve()
    )
    assert_solved(result["m"], 100 + 2 * (15 + 7))


def test_an_error_inside_names_the_call():
    with pytest.raises(
        srn.ModelError, match=r"rate of `call` is -1(.|\n)*while solving `loss\(servers = 2, load = -1\)`"
    ):
        srn.parse(f"{LOSS} measure m = loss(servers = 2, load = -1).blocking").solve()


def test_a_block_may_not_read_the_marking_around_it():
    with pytest.raises(srn.ModelError, match="Pass it as an argument"):
        srn.parse("place p = 1  net a { measure m = mean(p) }  measure m = a().m")


def test_used_files_are_relative_and_see_only_their_arguments(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/leaf.srn").write_text("param k = 1  measure m = 2 * k")
    (tmp_path / "parts/mid.srn").write_text('use "leaf.srn" as leaf  param j  measure m = leaf(k = j).m + leaf().m')
    (tmp_path / "top.srn").write_text('use "parts/mid.srn" as mid  param k = 10  measure m = mid(j = k).m')
    assert srn.load(tmp_path / "top.srn").solve()["m"].value == 22


def test_a_cycle_of_use_is_an_error(tmp_path):
    (tmp_path / "a.srn").write_text('use "b.srn" as b  measure m = b().m')
    (tmp_path / "b.srn").write_text('use "a.srn" as a  measure m = a().m')
    with pytest.raises(srn.ModelError, match=r"a\.srn -> b\.srn -> a\.srn"):
        srn.load(tmp_path / "a.srn")


def test_nets_nest_as_deep_as_the_limit():
    text = "place p = 1  measure m = mean(p)"
    for _ in range(64):
        text = f"net n {{ {text} }}  place p = 1, q  timed t: p -> q rate 1 / n().m  measure m = 1 + mtta()"
    assert_solved(srn.parse(text).solve()["m"], 65)
