"""Random small nets against their solution in exact fractions."""

from collections import Counter

import exact
from checks import assert_exact
from helpers import PATHS, failure, forced, solve
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_nets import MOST_MARKINGS, RandomNet


def compare(seed):
    """Returns the exact solution, or None for a net that is too large or too dull."""
    net = RandomNet(seed)
    reference = exact.Solution(net.transitions, net.initial, net.halt)
    if not 3 <= len(reference.firings) <= MOST_MARKINGS:
        return None
    measures, text = net.measures(), "\n".join(net.lines)
    try:
        reference.solve()
    except exact.Timeless:
        plain, compiled = (str(forced(path)(failure)(text)) for path in PATHS)
        assert "fire for ever" in plain and plain == compiled, text
        return reference
    plain, compiled = (forced(path)(solve)(text, measures=list(measures)) for path in PATHS)
    assert plain.to_dict() == compiled.to_dict(), text
    vanishing = len(reference.vanishing)
    assert plain.states == {"tangible": len(reference.firings) - vanishing, "vanishing": vanishing}, text
    assert measures
    assert_exact(plain, {name: reference.mean(*rewards) for name, rewards in measures.items()})
    return reference


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_both_paths_agree_with_fractions(seed):
    assume(compare(seed))


def _kinds(seed):
    """What makes this net hard to solve."""
    net = RandomNet(seed)
    reference = exact.Solution(net.transitions, net.initial, net.halt)
    if not 3 <= len(reference.firings) <= MOST_MARKINGS:
        return []
    try:
        reference.solve()
    except exact.Timeless:
        return ["timeless"]
    vanishing = reference.vanishing
    arcs = {(m, after) for m in vanishing for *_, after in reference.firings[m]}
    steps = {(m, after) for m, after in arcs if after in vanishing and after != m}
    found = {
        "vanishing loop": any((b, a) in steps for a, b in steps),
        "vanishing start": net.initial in vanishing,
        "several classes": len(reference.closed) > 1 and max(map(len, reference.closed)) > 1,
        "large class": max(map(len, reference.closed)) > 8,
    }
    return [kind for kind, present in found.items() if present]


def test_each_hard_kind_of_net_is_among_those_compared():
    seen = Counter()
    for seed in range(1000):
        if needed := [kind for kind in _kinds(seed) if seen[kind] < 3]:
            assert compare(seed)
            seen.update(needed)
    assert sorted(seen.values()) == [3] * 5
