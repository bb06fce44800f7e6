"""Exploration: wide and large markings, many rates, two threads, and limits."""

import math
from fractions import Fraction

from checks import assert_exact
from helpers import PATHS, failure, forced, markings, solve

import srn
from srn.runtime import machine
from srn.statespace import explore
from srn.statespace.codegen.runner import Runner

QUEUE = "place jobs timed serve: jobs -> none rate 2 timed arrive: none -> jobs "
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


def test_more_rates_than_a_byte_tells_apart(path):
    chain = srn.parse("place p timed t: none -> p rate p + 1 when p < 700").chain()
    assert chain.generator.diagonal(1).tolist() == list(range(1, 701))


def test_a_second_thread_changes_nothing(monkeypatch):
    def chain(cores):
        monkeypatch.setattr(machine, "cores", lambda: cores)
        with forced("compiled"):
            found = srn.parse(RING.format(6, 12) + " + p[i] measure m = mean(p[0])").chain()
        return found.markings.tolist(), found.generator.indices.tolist(), found.generator.data.tolist()

    copy, copies = Runner.for_another_thread, []
    monkeypatch.setattr(Runner, "for_another_thread", lambda runner: copies.append(runner) or copy(runner))
    monkeypatch.setattr(explore, "_WIDE", 10)
    alone = chain(1)
    assert not copies
    assert chain(2) == alone
    assert copies


def test_a_long_walk_among_vanishing_markings(path):
    text = """place p = 100 immediate up: none -> p when 0 < p < 400 immediate down: p -> none when p < 400
        reward steps { on up: 1 on down: 1 } measure won = prob(p == 400) measure length = total(steps)"""
    result = solve(text)
    assert result.states == {"tangible": 2, "vanishing": 399}
    assert_exact(result, {"won": Fraction(1, 4), "length": 100 * 300})


def test_the_limit_counts_all_markings_exactly(path):
    text = QUEUE + "rate 1 when jobs < 99"
    assert solve(text, max_states=100).states["tangible"] == 100
    assert "more than 99 markings" in str(failure(text, srn.LimitError, max_states=99, reduce=False))
    assert "`jobs`" in str(failure(text, srn.LimitError, max_states=3, reduce=False))


def test_the_default_limit_follows_the_memory(monkeypatch):
    monkeypatch.setattr(machine, "total_memory", lambda: 300 * explore.BYTES_PER_MARKING)
    assert "more than 300 markings" in str(failure(QUEUE + "rate 1 when jobs < 1000", srn.LimitError, reduce=False))
