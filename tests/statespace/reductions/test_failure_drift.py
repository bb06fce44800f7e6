"""The drift condition for few failures, held against the real firings in every marking of small nets."""

import random

import numpy as np
import pytest

import srn
from srn.statespace.orbits import NO_SYMMETRY
from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.reductions.drift.failures import find_drift
from srn.statespace.unfold.bound_terms import BoundTerms

PARTS = "place up[i in 1..n] = 1, down[i in 1..n] let jobs = sum(down[i] for i in 1..n) "
FAIL = "timed fail[i in 1..n]: up[i] -> down[i] rate i / 1e7 "
MEND = "timed mend[i in 1..n]: down[i] -> up[i] rate 1 / (2 + i / n) "
SHARED = MEND + "/ jobs "
STORM = "place calm = 1, storm timed brew: calm -> storm rate {} timed clear: storm -> calm rate 0.1 "
CREW = """place fixing[i in 1..n], idle = {} immediate begin[i in 1..n]: down[i] + idle -> fixing[i] {}
    timed finish[i in 1..n]: fixing[i] -> up[i] + idle {} """
SHOCK = """place quiet = 1, hit timed shock: quiet -> hit rate 1e-7 immediate over: hit -> quiet
    immediate kill[i in 1..n]: hit + up[i] -> hit + down[i] priority 2 """
GROUPS = """place up[i in 1..n] = 3, down[i in 1..n] let jobs = sum(down[i] for i in 1..n)"""
GOOD = {
    "one crew": PARTS + FAIL + SHARED,
    "two shared crews": PARTS + FAIL + MEND + "* min(1, 2 / jobs)",
    "counted from the top": PARTS + FAIL + MEND + "/ (n - sum(up[k] for k in 1..n))",
    "own crews": PARTS + FAIL + MEND,
    "random choice": PARTS + FAIL + CREW.format(1, "", "rate 1 / (2 + i / n)"),
    "crews with priorities": PARTS + FAIL + CREW.format(2, "priority i", "rate 1 / (2 + i / n)"),
    "guards": PARTS + FAIL + MEND + "when sum(down[k] for k in 1..i - 1) == 0",
    "timed priorities": PARTS + FAIL + MEND + "priority 1 + i",
    "wear": PARTS + SHARED + "place worn[i in 1..n] timed wear[i in 1..n]: up[i] -> worn[i] rate 1e-6 "
    "timed fail[i in 1..n]: worn[i] -> down[i] rate 0.01",
    "coverage": PARTS + SHARED + """place hit[i in 1..n], running = 1, booting
        timed fail[i in 1..n]: up[i] -> hit[i] rate 1e-5 when running == 1
        immediate cover[i in 1..n]: hit[i] -> down[i] weight 0.99
        immediate crash[i in 1..n]: hit[i] + running -> down[i] + booting weight 0.01
        timed boot: booting -> running rate 6""",
    "repairs that fail": PARTS + FAIL + """place tried[i in 1..n]
        timed mend[i in 1..n]: down[i] -> tried[i] rate 1 / jobs
        immediate good[i in 1..n]: tried[i] -> up[i] weight 9  immediate bad[i in 1..n]: tried[i] -> down[i]""",
    "spares": """place up[i in 1..n] = 2, spare[i in 1..n] = 1, down[i in 1..n] let jobs = sum(down[i] for i in 1..n)
        immediate swap[i in 1..n]: spare[i] -> up[i] when up[i] < 2
        timed mend[i in 1..n]: down[i] -> spare[i] rate down[i] / jobs """ + FAIL + "servers inf",
    "groups": GROUPS + " " + FAIL + "servers inf " + MEND + "* down[i] / jobs",
    "groups with own crews": GROUPS + " " + FAIL + "servers inf " + MEND + "servers 2",
    "storm": PARTS + SHARED + STORM.format(1e-4) + FAIL + "* (if storm == 1 then 100 else 1)",
    "load": PARTS + SHARED + STORM.format(0.2) + FAIL + "* (1 + 3 * storm)",
    "no repairs at night": PARTS + FAIL + STORM.format(0.1) + SHARED + "when storm == 0",
    "shocks": PARTS + FAIL + SHARED + "timed shock[i in 1..n - 1]: all up[i] + all up[i + 1] -> "
    "up[i] * down[i] + up[i + 1] * down[i + 1] rate 1e-6",
    "shocks by immediates": PARTS + FAIL + SHARED + SHOCK,
    "no failures while down": PARTS + SHARED + FAIL + "when jobs < 3",
    "a flag for the system": PARTS + SHARED + FAIL + """when off == 0 place on = 1, off
        immediate stop: on -> off when jobs >= 2  immediate start: off -> on when jobs < 2""",
    "mild cascade": PARTS + SHARED + FAIL + "* (1 + jobs / n)",
    "all down at first": PARTS.replace("= 1, down[i in 1..n]", ", down[i in 1..n] = 1") + FAIL + SHARED,
}  # fmt: skip
BAD = {
    "`halt`": PARTS + FAIL + SHARED + "halt when jobs >= 15",
    "`mend[1]` may be unable": PARTS + FAIL + SHARED + "when jobs < 15",
    "too slow": PARTS + FAIL + SHARED + "* (if jobs < 15 then 1 else 1e-9)",
    "failures such as `fail": PARTS + SHARED + FAIL + "* 2 ^ jobs",
    "`scrap`": PARTS + FAIL + SHARED + "place scrap timed lose: down[1] -> scrap rate 1e-9 when jobs > 14",
    "may be unable": PARTS + FAIL + """place a = 1, b = 1, has_a[i in 1..n], has_b[i in 1..n]
        timed take_a[i in 1..n]: down[i] + a -> has_a[i] rate 1
        timed then_b[i in 1..n]: has_a[i] + b -> up[i] + a + b rate 1
        timed take_b[i in 1..n]: down[i] + b -> has_b[i] rate 1
        timed then_a[i in 1..n]: has_b[i] + a -> up[i] + a + b rate 1""",
    "interrupt": PARTS + FAIL + "timed mend[i in 1..n]: down[i] -> up[i] delay erlang(3, 1) when jobs < 2 or i == 1",
    "for ever": PARTS + FAIL + SHARED + """place on = 1, off
        immediate stop: on -> off when jobs >= 15  immediate start: off -> on when jobs <= 15""",
    "`spin`": PARTS + FAIL + SHARED + "immediate spin: down[1] -> down[1] when jobs > 14",
    "no bound": "place jobs timed come: none -> jobs rate 1 timed go: jobs -> none rate 2",
}  # fmt: skip


def search(text, n):
    with srn.parse(f"param n = {n} {text} measure m = 1")._request(None, {}) as request:
        terms = BoundTerms(request.unsolved(request.given))
    return terms.flat_net, find_drift(terms, NO_SYMMETRY, np.array([terms.flat_net.places.initial], np.int64))


def assert_holds(net, evidence):
    """The true mean times to the core, from the generator of all the markings, are at most the bounds."""
    core = set(map(tuple, evidence.core.tolist()))
    markings = [tuple(net.places.initial)]
    numbers, arcs = {markings[0]: 0}, []
    for marking in markings:
        arcs.append([])
        for firing in net.firings(marking):
            after = tuple(firing.apply(marking))
            if numbers.setdefault(after, len(markings)) == len(markings):
                markings.append(after)
            arcs[-1].append((numbers[after], firing.rate, firing.transition.immediate))
    bound = evidence.time_to_core(np.array(markings, np.int64))
    assert (bound >= 0).all()
    for k, marking in enumerate(markings):
        drift = sum(rate * (bound[to] - bound[k]) for to, rate, _ in arcs[k])
        if arcs[k] and arcs[k][0][2]:
            assert drift <= 0, marking
        else:
            assert marking in core or drift <= -1, marking


@pytest.mark.parametrize("name", GOOD)
def test_the_drift_holds_in_every_marking(name):
    net, evidence = search(GOOD[name], 4)
    assert isinstance(evidence, Evidence), evidence
    assert len(evidence.core) <= 4
    assert_holds(net, evidence)


@pytest.mark.parametrize("words", BAD)
def test_a_hidden_trap_gets_a_doubt(words):
    doubt = search(BAD[words], 40)[1]
    assert isinstance(doubt, Doubt) and words in doubt.reason and not doubt.runs_away


def test_the_shares_of_one_crew_add_up():
    evidence = search(GOOD["one crew"], 60)[1]
    assert evidence.core.tolist() == [[1] * 60 + [0] * 60]
    five_down = np.array([[1] * 55 + [0] * 60 + [1] * 5])
    work = sum(2 + i / 60 for i in range(56, 61))
    assert work <= evidence.time_to_core(five_down)[0] <= 1.1 * work


def test_a_delay_that_nothing_interrupts_counts_by_its_mean():
    evidence = search(PARTS + FAIL + CREW.format(1, "", "delay erlang(3, 0.5)"), 3)[1]
    assert "exponential" in evidence.rests_on
    assert evidence.time_to_core(np.array([[0, 1, 1, 0, 0, 0, 1, 0, 0, 0]]))[0] == pytest.approx(6, rel=0.01)


def random_net(rng):
    def read():
        return rng.choice(["jobs", "jobs", "up[1]", "down[2]", "worn[i]", "idle", "storm", "down[i]", "(3 - jobs)"])

    def extras(rate):
        scale = ["", "", "", f"/ max(1, {read()})", f"* (1 + abs({read()}))", f"* (if {read()} > 1 then 0.1 else 2)"]
        more = [f"when {read()} {rng.choice(['<', '>=', '!=', '=='])} {rng.randrange(4)}", "servers 2", "priority 2"]
        return (
            f"rate {rate * rng.uniform(0.5, 2)} {rng.choice(scale)} {rng.choice([*more, 'inhibit storm', *[''] * 9])}"
        )

    each = "[i in 1..n]"
    lines = [
        f"place up{each} = {rng.choice([1, 2])}, worn{each}, down{each}, fixing{each}, idle = {rng.choice([1, 2])}",
        "let jobs = sum(down[i] for i in 1..n)",
        STORM.format(rng.choice([1e-3, 0.1])),
        f"timed fail{each}: up[i] -> {rng.choice(['down', 'worn'])}[i] {extras(rng.choice([1e-3, 0.02]))}",
        f"timed worsen{each}: worn[i] -> down[i] {extras(0.5)}",
        rng.choice(
            [
                f"timed mend{each}: down[i] -> up[i] rate {rng.choice(['1', 'down[i]', 'i'])} / jobs",
                f"timed mend{each}: down[i] -> up[i] {extras(1)}",
                f"timed mend{each}: all down[i] -> down[i] * up[i] rate 1",
                f"immediate begin{each}: down[i] + idle -> fixing[i] weight i",
            ]
        ),
        f"timed finish{each}: fixing[i] -> up[i] + idle {extras(1)}",
        rng.choice(["", f"timed slip{each}: fixing[i] -> down[i] + idle {extras(0.1)}"]),
        rng.choice(["", "", "immediate drop: worn[1] + storm -> down[1] + storm"]),
        rng.choice(["", "", "immediate trip: up[2] -> down[2] when down[1] > 0"]),
        rng.choice(["", "", f"{SHOCK} when {read()} < 2"]),
    ]
    return "\n".join(lines)


def test_evidence_for_random_nets_is_true():
    rng, proved = random.Random(17), 0
    for _ in range(30):
        net, found = search(random_net(rng), 2)
        if isinstance(found, Evidence):
            assert_holds(net, found)
            proved += 1
    assert proved >= 5
