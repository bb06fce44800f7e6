"""Coloured nets from GreatSPN, PNML and PIPE."""

import contextlib
import math
import random
import re
from fractions import Fraction

import coloured_nets as nets
import pytest
from checks import assert_covers
from coloured_nets import ALL, FIRST, ODD, PAIR, X, Y, element, machines, term, times

import srn

# The tangible markings and the mean tokens in Q, from GreatSPN's own unfolder and solver.
BY_GREATSPN = {
    "servers for each colour": (27, 1.8333333333),
    "two servers": (8, 1.1209677419),
    "a formula has one server": (18, 2.2806366048),
    "servers for some colours": (27, 2.5142857143),
    "terms that meet": (18, 2.6631044099),
    "a union is a set": (18, 2.8646818290),
    "successor": (234, 1.2585348166),
    "all but one": (27, 2.3045305917),
    "a difference": (27, 1.9489191136),
    "signs": (15, 2.0),
    "subclass": (9, 1.1677018634),
    "guard": (8, 1.0970297030),
    "guarded term": (27, 1.7777777778),
    "factor": (64, 2.3866471020),
    "inhibitor": (19, 1.2561681226),
    "idle variable": (8, 1.4),
    "filter": (64, 2.2945054945),
    "product": (216, 3.0414322251),
}
SIZE = element("template", name="N", type="INTEGER", **{"last-binding": "3"})


def working(size):
    """The mean number of machines that are up, by the closed form for one repairer."""
    weights = [Fraction(math.perm(size, down), 4**down) for down in range(size + 1)]
    return float(sum((size - down) * weight for down, weight in enumerate(weights)) / sum(weights))


def markings(text):
    return srn.parse(text).solve(["prob(true, at=0)"]).states["tangible"]


@pytest.mark.parametrize("name", BY_GREATSPN)
def test_agrees_with_greatspn_and_with_its_own_text(name):
    count, tokens = BY_GREATSPN[name]
    model = srn.parse(nets.GREATSPN[name])
    result = model.solve(["tokens[Q]"])
    assert result.states["tangible"] == count
    assert float(result["tokens[Q]"]) == pytest.approx(tokens, abs=1e-10)
    assert float(srn.parse(model.to_text()).solve(["tokens_Q"])["tokens_Q"]) == pytest.approx(tokens, abs=1e-10)


def test_a_template_sizes_the_class_and_the_symmetry_is_used():
    model = srn.parse(machines("N", more=SIZE))
    assert "timed fail[x in 1..N]:" in model.to_text()
    result = model.set(N=12).solve(["tokens[Up]", "throughput[fail]"])
    assert result.reduction["by"] == ["symmetry"]
    assert_covers(result["tokens[Up]"], working(12))
    assert_covers(result["throughput[fail]"], working(12))


def test_measures_count_colours():
    result = srn.parse(machines(measures=["E{#Up}", "E{Card[#Up]}", "X{fix}", "E{Card[#Up - <m1 + m2>]}"])).solve()
    for number, share in enumerate((1, 1, 1, 1 / 3), 1):
        assert_covers(result[f"measure{number}"], working(3) * share)


@pytest.mark.parametrize("given", [{"take": "<All - x>"}, {"marking": "<m3>"}])
def test_a_size_that_the_translation_does_not_hold_for_is_refused(given):
    with pytest.raises(srn.ModelError):
        srn.parse(machines("N", more=SIZE, **given)).set(N=4 if "take" in given else 2).solve()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"size": "9999999999"}, "may unfold into 1,000,000 places"),
        ({"size": "2000", "fail": {"guard": "x != y"}}, "1,000,000 transitions"),
        ({"size": "200000", "take": "<All>"}, "100,000 terms"),
        ({"size": "N", "take": "<All>", "more": element("template", name="N", type="INTEGER")}, "give their number"),
        ({"take": "<x++>"}, "needs a circular class"),
        ({"take": "<x, y>"}, "is no multiset of `M`"),
        ({"take": "2"}, "is no multiset of `M`"),
        ({"take": "<m4>"}, "no colour or variable `m4`"),
        ({"marking": "<x>"}, "only in a transition or an arc"),
        ({"fail": {"delay": "x"}}, "is a colour"),
        ({"fail": {"guard": "@ == x"}}, "only in a filter"),
        ({"marking": "a", "more": element("constant", name="a", domain="M", value="a + a")}, "may need itself"),
    ],
)
def test_greatspn_refusals(given, message):
    with pytest.raises(srn.ModelError, match=message):
        srn.parse(machines(**given))


def test_five_philosophers_have_three_states_each():
    assert markings(nets.philosophers(5)) == 3**5


def copies(inscription=X, condition="", **rest):
    """The tokens that the one firing puts into Q are those of the inscription."""
    places = {"Once": ("Dot", "<dotconstant/>"), "Q": (rest.pop("domain", "C"), "")}
    return nets.symmetric(places, {"T": ({"Once": times(1, "<dotconstant/>")}, {"Q": inscription}, condition)}, **rest)


BOTH = term("tuple", X, Y)
PARITY = term("partitionelementof", X).replace(">", ' refpartition="parity">', 1)


@pytest.mark.parametrize(
    ("given", "outcomes"),
    [
        ({"inscription": term("subtract", ALL, X)}, 3),
        ({"inscription": term("subtract", times(2, X), Y, FIRST)}, 6),
        ({"inscription": term("subtract", ODD, X)}, 3),
        ({"condition": term("equality", PARITY, ODD)}, 2),
        ({"condition": term("equality", term("successor", X), FIRST)}, 1),
        ({"inscription": BOTH, "domain": "CC", "condition": term("lessthan", X, Y)}, 3),
        ({"inscription": PAIR, "domain": "CC", "condition": term("inequality", PAIR, term("tuple", FIRST, FIRST))}, 8),
        ({"inscription": term("tuple", ALL, X), "domain": "CC"}, 3),
        ({"condition": term("imply", term("greaterthan", X, FIRST), '<booleanconstant value="false"/>')}, 1),
        ({"inscription": term("successor", X), "sort": '<finiteintrange start="-2" end="4"/>'}, 7),
    ],
)
def test_terms_of_symmetric_nets(given, outcomes):
    assert markings(copies(**given)) == 1 + outcomes


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"inscription": BOTH}, r"of the sort `C \* C`, where `C` is needed"),
        ({"inscription": ""}, "must say which colours"),
        ({"inscription": term("addition", X, Y)}, "cannot read this `addition`"),
        ({"sort": "<integer/>"}, "cannot unfold the sort `integer`"),
        ({"sort": '<usersort declaration="CC"/>'}, "none may hold itself|cannot unfold"),
        ({"sort": '<finiteintrange start="1" end="99999999999"/>'}, "1,000,000 places"),
    ],
)
def test_symmetric_refusals(given, message):
    with pytest.raises(srn.ModelError, match=message):
        srn.parse(copies(**given))


@pytest.mark.parametrize(
    ("given", "red", "blue"),
    [
        ({}, 1, 3 / 4),
        ({"servers": "true"}, 6 / 5, 3 / 4),
        ({"rate": "#(A, Red)"}, 6 / 5, 3 / 4),
        ({"capacity": 1}, 1 / 5, 3 / 5),
        ({"capacity": 1, "rate": "#(A)"}, 3 / 7, 3 / 7),
    ],
)
def test_classes_of_token_in_pipe(given, red, blue):
    model = srn.parse(nets.pipe(**given))
    assert_covers(model.solve(["tokens[B]"])["tokens[B]"], red + blue)
    assert_covers(srn.parse(model.to_text()).solve(["red = mean(B[Red])"])["red"], red)


def damaged(generator):
    """One of the nets, with a few words or signs of its values or tags replaced by others."""
    others = [nets.philosophers(3), copies(condition=term("equality", PARITY, ODD)), nets.pipe(1, "#(A, Red)")]
    text = generator.choice(generator.choice([list(nets.GREATSPN.values()), others]))
    words = re.findall(r"&\w+;|\w+|[-+*,@#!\[\](){}.]", text)
    for _ in range(generator.randint(1, 3)):
        spot = generator.choice(list(re.finditer(r'(?<==")[^"]*(?=")|(?<=<value>)[^<]+|<[^<>]*/>', text)))
        if spot[0].startswith("<"):
            new = generator.choice(["", *re.findall("<[^<>]*/>", text)])
        else:
            parts = re.findall(r"&\w+;|\w+|.", spot[0])
            at = generator.randrange(len(parts) + 1)
            parts[at : at + generator.randrange(2)] = generator.choice(["", "0", "9" * 20, *generator.sample(words, 9)])
            new = "".join(parts)
        text = text[: spot.start()] + new + text[spot.end() :]
    return text


def test_damaged_files_give_no_traceback():
    generator = random.Random(19)
    for _ in range(200):
        with contextlib.suppress(srn.ModelError):
            srn.parse(damaged(generator))
