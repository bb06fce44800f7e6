"""Exploration: wide and large markings, limits, and nets that grow without bound."""

import math
from fractions import Fraction

import pytest
from checks import assert_exact
from helpers import PATHS, failure, forced, markings, solve

import srn
from srn.runtime import machine
from srn.statespace import explore
from srn.statespace.codegen.runner import Runner

RING = "place p[i in 0..{0} - 1] = {1} * (i == 0) timed t[i in 0..{0} - 1]: p[i] -> p[(i + 1) % {0}] rate 1"


def test_hundreds_of_places(path):
    result = solve(RING.format(200, 1), measures=["mean(p[199])"])
    assert result.states["tangible"] == 200
    assert_exact(result, {"mean(p[199])": Fraction(1, 200)})


def test_fields_widen_in_many_words(path):
    text = "place p[i in 1..70], k timed t: none -> k + ((k + 1)^8) * p[k + 1] rate 1 when k < 70"
    assert markings(text) == {(*(i**8 * (i <= k) for i in range(1, 71)), k) for k in range(71)}


def test_counts_in_the_billions(path):
    text = "place a = 5e9, b timed go: 1e9 * a -> 1e9 * b rate 1 timed back: 1e9 * b -> 1e9 * a rate 1"
    assert markings(text) == {(k * 10**9, (5 - k) * 10**9) for k in range(6)}
    assert_exact(solve(text), {"tokens[b]": 25 * 10**8})


def test_a_place_holds_up_to_two_to_the_53(path):
    text = "place p = 2^53 - 2 timed t: p -> 2 * p rate 1 "
    assert markings(text + "when p < 2^53") == {(2**53 - k,) for k in range(3)}
    assert f"in the marking p = {2**53}" in str(failure(text))


def test_doubling_stops_at_two_to_the_53(path):
    assert "more than 2^53 tokens in `p`" in str(failure("place p = 1 timed t: none -> all p rate 1"))


def test_a_closed_network_has_every_distribution_of_its_tokens(path):
    result = solve(RING.format(5, 9), measures=["prob(p[0] == 9)"])
    assert result.states["tangible"] == math.comb(13, 4)
    assert_exact(result, {"prob(p[0] == 9)": Fraction(1, math.comb(13, 4))})


def test_a_switch_of_path_in_mid_search_changes_nothing(monkeypatch):
    def chain():
        found = srn.parse(RING.format(4, 12)).chain()
        return found.markings.tolist(), found.generator.toarray().tolist()

    plain, compiled = (forced(path)(chain)() for path in PATHS)
    choose, used = Runner.choose_path, []

    def switch_late(runner, seconds_ahead=0.0):
        forced(PATHS[len(used) > 5])(choose)(runner)
        used.append(runner.compiled)

    monkeypatch.setattr(Runner, "choose_path", switch_late)
    assert chain() == plain == compiled
    assert set(used) == {False, True}


def test_a_long_walk_among_vanishing_markings(path):
    text = """place p = 100 immediate up: none -> p when 0 < p < 400 immediate down: p -> none when p < 400
        reward steps { on up: 1 on down: 1 } measure won = prob(p == 400) measure length = total(steps)"""
    result = solve(text)
    assert result.states == {"tangible": 2, "vanishing": 399}
    assert_exact(result, {"won": Fraction(1, 4), "length": 100 * 300})


QUEUE = "place jobs timed serve: jobs -> none rate 2 timed arrive: none -> jobs "
UNBOUNDED = [
    (QUEUE + "rate 1", "arrive adds tokens to `jobs`", "which is the initial one"),
    (QUEUE + "rate 1 / (1 + jobs) when jobs >= 0", "arrive adds tokens to `jobs`", "which is the initial one"),
    (QUEUE + "rate 1 when jobs != 2.5", "arrive adds tokens to `jobs`", "jobs = 3\nreached by firing arrive (3 times)"),
    (
        QUEUE + "rate min(jobs + 1, 300)",
        "arrive adds tokens to `jobs`",
        "jobs = 300\nreached by firing arrive (300 times)",
    ),
    ("place p = 1 timed t: p -> 2 * p rate 1 servers inf", "t adds tokens to `p`", "which is the initial one"),
    ("place p immediate t: none -> p", "t adds tokens to `p`", "which is the initial one"),
    (
        "place s = 1, a, b, x, y timed go: s -> a rate 1 timed ab: a -> b + x rate 1 immediate ba: b -> a + y",
        "ab, ba adds tokens to `x`, `y`",
        "a = 1\nreached by firing go",
    ),
    ("place p[i in 1..2] timed t[i in [2]]: none -> p[i] rate 1", "t[2] adds tokens to `p[2]`", "the initial one"),
]


@pytest.mark.parametrize(("text", "growth", "ending"), UNBOUNDED)
def test_growth_is_proved_from_the_earliest_marking(text, growth, ending, path):
    message = str(failure(text, max_states=2000))
    assert f"grows without bound: firing {growth} and can" in message
    assert message.endswith(ending)


@pytest.mark.parametrize("kind", ["timed t: none -> p rate 1", "immediate t: none -> p"])
def test_growth_without_a_proof_stops_at_the_limit(kind, path):
    message = str(failure(f"place still = 1, p {kind} when p % 2 < 5", srn.LimitError, max_states=500))
    assert "more than 500 markings" in message and "Still growing: `p` (" in message and "--max-states" in message


@pytest.mark.parametrize(
    "bound",
    [
        "rate 1 when jobs < 600",
        "rate 1 when jobs != 600",
        "rate 1 when not 600 - jobs <= 0",
        "rate 1 when jobs * jobs < 360000",
        "rate 1 when jobs % 601 < 600",
        "rate 1 when floor(jobs / 600) == 0",
        "rate 1 when ceil(-jobs / 600) == 0",
        "rate 1 when 1 / (jobs + 1) > 1 / 601",
        "rate 1 when every(jobs != k for k in [600, 900])",
        "rate 1 inhibit 600 * jobs",
        "rate max(0, 600 - jobs)",
        "rate abs(600 - jobs)",
        "rate choose(599, jobs) > 0",
        "rate 1 halt when jobs == 600",
        "rate 1 priority 600 - jobs",
        "rate 1 timed hold: 600 * jobs -> 600 * jobs rate 1 priority 2",
        "rate 1 immediate spill: 601 * jobs -> none",
        "rate 1 immediate spill: all jobs -> none when jobs > 600",
        "rate n(k = jobs >= 600).m net n { param k measure m = 1 - k }",
    ],
)
def test_a_bounded_net_is_not_called_unbounded(bound, path):
    assert markings(QUEUE + bound) == {(k,) for k in range(601)}


@pytest.mark.parametrize("arcs", ["none -> (p < 600) * p", "(p >= 600) * p -> p", "all p -> min(p + 1, 600) * p"])
def test_arcs_may_be_the_bound(arcs, path):
    assert markings(f"place p timed t: {arcs} rate 1") == {(k,) for k in range(601)}


def test_the_limit_counts_all_markings_exactly(path):
    text = QUEUE + "rate 1 when jobs < 99"
    assert solve(text, max_states=100).states["tangible"] == 100
    assert "more than 99 markings" in str(failure(text, srn.LimitError, max_states=99))
    assert "`jobs`" in str(failure(text, srn.LimitError, max_states=1))


def test_the_default_limit_follows_the_memory(monkeypatch):
    monkeypatch.setattr(machine, "total_memory", lambda: 300 * explore.BYTES_PER_MARKING)
    assert "more than 300 markings" in str(failure(QUEUE + "rate 1 when jobs < 1000", srn.LimitError))
