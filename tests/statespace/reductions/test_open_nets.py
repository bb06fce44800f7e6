"""Drift conditions for open nets, held to known stability boundaries and to the firings of the flat net."""

import random

import numpy as np
import pytest

import srn
from srn.statespace.orbits import NO_SYMMETRY
from srn.statespace.reductions.drift.evidence import Doubt, Evidence
from srn.statespace.reductions.drift.open_nets import find_drift
from srn.statespace.reductions.symmetry.blocks import find_symmetry
from srn.statespace.reductions.symmetry.circuit import Circuit
from srn.statespace.unfold.bound_terms import BoundTerms


def queue(come="rate 1", go="rate 2", more=""):
    return f"place n\n timed come: none -> n {come}\n timed go: n -> none {go}\n {more}"


def jackson(load, servers=1, size=5):
    """A row of stations. The last sends 30% back to the first, and each other one 20% to the one before it."""
    routes = np.diag([1.0] + [0.8] * (size - 2), 1) + np.diag([0.2] * (size - 2) + [0.0], -1)
    routes[-1, 0] = 0.3
    flows = np.linalg.solve(np.eye(size) - routes.T, np.eye(size)[0])
    lines = [f"place q[i in 0..{size - 1}]", "timed come: none -> q[0] rate 1"]
    for i in range(size):
        targets = {f"q[{j}]": routes[i, j] for j in range(size) if routes[i, j]} | {"none": 0.7 * (i == size - 1)}
        for k, (target, share) in enumerate(targets.items()):
            lines.append(
                f"timed t{i}_{k}: q[{i}] -> {target} rate {share * flows[i] / load / servers} servers {servers}"
            )
    return "\n".join(lines)


def tandem(first, second):
    return f"place a, b\n timed come: none -> a rate 1\n timed on: a -> b {first}\n timed go: b -> none {second}"


def retrial(load):
    return f"""place busy, orbit
        timed call: none -> busy rate {load} inhibit busy
        timed blocked: none -> orbit rate {load} when busy == 1
        timed retry: orbit -> busy rate 0.1 servers inf inhibit busy
        timed finish: busy -> none rate 1"""


def breakdowns(come, fail=0.1, mend=0.4):
    more = f"place up = 1, down\n timed fail: up -> down rate {fail}\n timed mend: down -> up rate {mend}"
    return queue(f"rate {come}", "rate 1 when up == 1", more)


def shortest(come):
    return f"""place a, b
        timed to_a: none -> a rate {come} when a <= b
        timed to_b: none -> b rate {come} when b < a
        timed go_a: a -> none rate 1
        timed go_b: b -> none rate 2"""


def priorities(low):
    return f"""place hi, lo
        timed come_hi: none -> hi rate 1
        timed come_lo: none -> lo rate {low}
        timed go_hi: hi -> none rate 2
        timed go_lo: lo -> none rate 4 inhibit hi"""


def begun(come, staff=3):
    return f"""place waiting, idle = {staff}, busy, done
        timed come: none -> waiting rate {come}
        immediate begin: waiting + idle -> busy
        timed serve: busy -> idle + done rate 1 servers inf
        immediate again: done -> waiting weight 1
        immediate leave: done -> none weight 3"""


def fork_join(come):
    return f"""place a, b, a_done, b_done
        timed fork: none -> a + b rate {come}
        timed do_a: a -> a_done rate 1
        timed do_b: b -> b_done rate 1.5
        immediate join: a_done + b_done -> none"""


def farm(size, come):
    return f"""place jobs, idle[i in 1..{size}] = 1, busy[i in 1..{size}]
        timed come: none -> jobs rate {come}
        immediate begin[i in 1..{size}]: jobs + idle[i] -> busy[i]
        timed end[i in 1..{size}]: busy[i] -> idle[i] rate 1"""


def sharing(come):
    return f"""place a, b
        timed come_a: none -> a rate 0.3
        timed come_b: none -> b rate {come}
        timed go_a: a -> none rate a / (a + b)
        timed go_b: b -> none rate 2 * b / (a + b)"""


def batches(come):
    return f"place n\n timed come: none -> 3 * n rate {come}\n timed go: min(n, 5) * n -> none rate 1 when n > 0"


MODES = "place calm = 1, rush\n timed up: calm -> rush rate 0.01\n timed down: rush -> calm rate 0.03"
HYSTERESIS = (
    "place slow\n immediate trip: none -> slow when n > 400 inhibit slow\n immediate reset: slow -> none when n < 9"
)

STABLE = {
    "0.999": queue("rate 0.999", "rate 1"),
    "slow": queue("rate 1e-7", "rate 1.1e-7"),
    "300 servers": queue("rate 295", "rate 1 servers 300"),
    "endless servers": queue("rate 500", "rate 1 servers inf"),
    "erlang a": queue("rate 120", "rate 1 servers 100", "timed quit: n -> none rate 0.1 * max(n - 100, 0)"),
    "balking": queue("rate 50 / (1 + n)"),
    "immigration": queue("rate 3 + 0.9 * n", "rate n"),
    "crowding": queue("rate 1 + 20 * n", "rate 0.5 * n * n"),
    "capped": queue("rate 1 inhibit 1e12 * n"),
    "a bad stretch": queue(go="rate if n > 400 and n < 450 then 0.5 else 2"),
    "catastrophes": queue("rate 5", more="timed wipe: all n -> none rate 0.01"),
    "bursts": queue("rate 1 + 3.9 * rush", more=MODES),
    "deterministic": queue(go="delay deterministic(0.95)"),
    "erlang arrivals": queue("delay erlang(3, 5.9)"),
    "batches": batches(1.6),
    "pairs": "place n\n timed come: none -> 2 * n rate 5\n timed go: 2 * n -> none rate 1 servers 6",
    "tandem": tandem("rate 1.05", "rate 1.02"),
    "delay station": tandem("rate 0.1 servers inf", "rate 1.2"),
    "large stations": tandem("rate 0.02 servers 60", "rate 0.011 servers 100"),
    "jackson": jackson(0.6),
    "jackson with servers": jackson(0.6, 2, 4),
    "retrial": retrial(0.98),
    "breakdowns": breakdowns(0.79),
    "stiff": breakdowns(0.9, 1e-7, 1e3),
    "shortest": shortest(2.9),
    "priorities": priorities(1.9),
    "immediates": begun(2.2),
    "fork and join": fork_join(0.9),
    "farm": farm(40, 38),
    "many sources": "place free = 1e6, n\n timed come: free -> n rate 1e-6 servers inf\n timed go: n -> free rate 2",
    "saturating": queue(go="rate 2 * n / (n + 10)"),
    "discouraged": queue("rate 10 * exp(-n / 50)"),
    "sharing": sharing(1.3),
    "blocking": tandem("rate 2 inhibit 100 * b", "rate 1.5"),
    "finite": "place free = 5, n\n timed come: free -> n rate 3\n timed go: n -> free rate 2",
}
DELAYED = {("deterministic", "go"): 1 / 0.95, ("erlang arrivals", "come"): 5.9 / 3}
RUNNING_AWAY = {
    "1.01": (queue("rate 1.01", "rate 1"), "n"),
    "1": (queue("rate 1", "rate 1"), "n"),
    "1 with servers": (queue("rate 8", "rate 1 servers 8"), "n"),
    "400": (queue(go="rate if n < 400 then 2 else 0.5"), "n"),
    "1e12": (queue(go="rate 2 inhibit 1e12 * n"), "n"),
    "scaled": (queue(go="rate 2 when 0.001 * n < 1000.5"), "n"),
    "smooth": (queue(go="rate 2 / (1 + n / 500)"), "n"),
    "very smooth": (queue(go="rate 2 / (1 + n / 1e9)"), "n"),
    "storm": (queue("rate 1 + 1e-6 * n"), "n"),
    "hysteresis": (queue(go="rate 2 - 1.5 * slow", more=HYSTERESIS), "n"),
    "sharing": (sharing(1.5), "a"),
    "births": (queue("rate 3 + 1.1 * n", "rate n"), "n"),
    "bursts": (queue("rate 1 + 4.1 * rush", more=MODES), "n"),
    "deterministic": (queue(go="delay deterministic(1.05)"), "n"),
    "batches": (batches(1.7), "n"),
    "second station": (tandem("rate 2", "rate 0.9"), "b"),
    "retrial": (retrial(1.02), "orbit"),
    "breakdowns": (breakdowns(0.81), "n"),
    "shortest": (shortest(3.1), "a"),
    "priorities": (priorities(2.1), "lo"),
    "immediates": (begun(2.3), "waiting"),
    "fork and join": (fork_join(1.1), "a"),
}
DOUBTFUL = {
    "halt": queue(more="halt when n > 1000"),
    "full at a million": queue("rate 3 inhibit 1e6 * n"),
    "a long bad stretch": queue(go="rate if n > 400 and n < 1e9 then 0.5 else 2"),
    "remainder": queue(go="rate 2 when n % 1000 != 999"),
    "interrupted": queue(go="delay deterministic(0.5) when calm == 1", more=MODES),
    "two barriers": tandem("rate 2", "rate 2 when a + b < 1e6"),
}


def search(text):
    with srn.parse(text + "\nmeasure one = 1")._request(None, {}) as request:
        terms = BoundTerms(request.unsolved(request.given))
        symmetry = find_symmetry(Circuit(terms))
        seen = np.array(walk(terms.flat_net, random.Random(1), 60), np.int64)
        return terms.flat_net, symmetry, find_drift(terms, symmetry, seen)


def walk(net, chance, steps, favourite=None):
    """Reachable markings. Firings that add to the favourite place are preferred, which leads far out."""
    markings = [list(net.places.initial)]
    for _ in range(steps):
        if not (firings := net.firings(markings[-1])):
            break
        weights = [20 if dict(each.moves).get(favourite, 0) > 0 else 1 for each in firings]
        markings.append(chance.choices(firings, weights)[0].apply(markings[-1]))
    return markings


@pytest.mark.parametrize("name", STABLE)
def test_the_time_to_the_core_falls_as_time_passes(name):
    net, symmetry, found = search(STABLE[name])
    assert isinstance(found, Evidence), found
    assert len(found.core) < 60_000

    def sorted_(marking):
        return tuple(int(marking[place]) for place in symmetry.sorting(marking))

    core, chance = set(map(sorted_, found.core.tolist())), random.Random(2)
    for favourite in range(min(len(net.places.initial), 3)):
        for marking in chance.sample(walk(net, chance, 500, favourite), 15):
            if sorted_(marking) not in core:
                firings = net.firings(marking)
                times = found.time_to_core(np.array([marking, *(each.apply(marking) for each in firings)], np.int64))
                drift = np.array([DELAYED.get((name, each.name), each.rate) for each in firings]) @ (
                    times[1:] - times[0]
                )
                assert times.min() >= 0 and drift < (0 if firings[0].transition.immediate else -1 + 1e-6), marking


@pytest.mark.parametrize("name", RUNNING_AWAY)
def test_a_net_that_runs_away_is_shown_to(name):
    text, place = RUNNING_AWAY[name]
    found = search(text)[2]
    assert isinstance(found, Doubt) and found.runs_away and f"`{place}`" in found.reason, found


@pytest.mark.parametrize("name", DOUBTFUL)
def test_what_cannot_be_shown_is_doubted(name):
    found = search(DOUBTFUL[name])[2]
    assert isinstance(found, Doubt) and found.runs_away == (name == "two barriers"), found


def test_a_place_that_is_left_out_of_the_marking_holds_nothing():
    with srn.parse("place served = 2\n" + queue().replace("n -> none", "n -> served"))._request(None, {}) as request:
        terms = BoundTerms(request.unsolved(request.given))
        found = find_drift(terms, NO_SYMMETRY, np.zeros((0, 2), np.int64), ignored=[0])
    assert found.core.tolist() == [[0, 0]]


def test_the_time_of_a_single_queue_is_near_the_true_one():
    found = search(queue("rate 0.99", "rate 1"))[2]
    assert found.core.tolist() == [[0]]
    assert 1000 / 0.01 <= found.time_to_core(np.array([[1000]]))[0] <= 5 * 1000 / 0.01


def test_the_core_keeps_to_the_invariants_and_the_strides():
    a, b, a_done, b_done = search(fork_join(0.9))[2].core.T
    assert (a + a_done == b + b_done).all()
    assert not (search(STABLE["pairs"])[2].core % 2).any()
