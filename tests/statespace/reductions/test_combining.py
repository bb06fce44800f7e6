"""Combinations against enumeration in exact fractions, and against recurrences where that would be too long."""

import itertools
import math
import random
from collections import Counter
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest

from srn.statespace.codegen.operations import OPERATIONS, Fault, holds
from srn.statespace.reductions.combining import Combination, TooEntangled, combination, is_monotone, joining
from srn.statespace.unfold.terms import Apply, Ref

LIMIT = 20_000_000
COMPARISONS = ["lt", "le", "gt", "ge", "eq", "ne"]


def op(name, *operands):
    return Apply(name, operands)


def switches(n):
    """Pieces of one place each, which is empty in local state 0."""
    return [Ref("place", f"x{k}") for k in range(n)], [{f"x{k}": np.array([0, 1])} for k in range(n)]


def columns(ups):
    return [np.array([[1 - up], [up]], float) for up in ups]


def plain(term, marking):
    if isinstance(term, Ref):
        return marking[term.label]
    if not isinstance(term, Apply):
        return term
    values = (plain(each, marking) for each in term.operands)
    if term.name == "if":
        return plain(term.operands[1 if holds(next(values)) else 2], marking)
    if term.name == "not":
        return not holds(next(values))
    if term.name in ("and", "or"):
        return (all if term.name == "and" else any)(map(holds, values))
    if term.name in ("add", "mul", "min", "max"):
        return reduce(OPERATIONS[term.name], values)
    return OPERATIONS[term.name](*values)


def enumerated(term, pieces):
    """The value in each combination of local states."""
    values = {}
    for states in itertools.product(*(range(len(next(iter(piece.values())))) for piece in pieces)):
        marking = {
            label: float(row[k]) for piece, k in zip(pieces, states, strict=True) for label, row in piece.items()
        }
        values[states] = float(plain(term, marking))
    return values


def check(term, pieces, rng):
    try:
        values = enumerated(term, pieces)
    except Fault:
        with pytest.raises(Fault):
            Combination(term, pieces, LIMIT)
        return
    local = []
    for piece in pieces:  # they add up to exactly 1, and products of them round
        cuts = sorted(rng.randrange(2**40) >> rng.choice([0, 30]) for _ in next(iter(piece.values()))[1:])
        local.append(np.diff([0, *cuts, 2**40]).tolist())
    expected = Counter()
    for states, value in values.items():
        expected[value] += math.prod(each[k] for each, k in zip(local, states, strict=True))
    combined = Combination(term, pieces, LIMIT)
    assert combined.values.tolist() == sorted(expected)
    chances = combined.chances([np.array(each)[:, None] / 2**40 for each in local])
    for value, (chance,) in zip(sorted(expected), chances, strict=True):
        exact = Fraction(expected[value], 2 ** (40 * len(pieces)))
        assert abs(Fraction(chance) - exact) <= exact * Fraction(combined.roundings, 2**53 - combined.roundings)


class RandomTerms:
    """Terms with shared parts. With `wild` they also round, fault, and guard against faults."""

    def __init__(self, rng, wild):
        self.rng, self.wild = rng, wild
        sizes = [rng.choice([1, 2, 2, 2, 3]) for _ in range(rng.randint(2, 6))]
        self.pieces = [
            {f"{name}{k}": np.array([rng.randrange(4) for _ in range(size)]) for name in "pq"}
            for k, size in enumerate(sizes)
        ]
        self.places = [Ref("place", label) for piece in self.pieces for label in piece]
        self.numbers, self.conditions = list(self.places), []

    def constant(self):
        return self.rng.choice(
            [0.0, 1.0, 2.0, 3.0, 5.0, -2.0, *([0.1, 0.3, 0.7, 1e308, math.inf] if self.wild else [])]
        )

    def number(self, depth):
        rng = self.rng
        if depth <= 0 or rng.random() < 0.15:
            return rng.choice([self.constant(), rng.choice(self.numbers), *rng.choices(self.places, k=3)])
        names = ["add", "add", "add", "mul", "min", "max", "sub", "neg", "abs", "if", "truth"]
        name = rng.choice(
            names + (["div", "floor", "ceil", "sqrt", "pow", "weighted", "weighted"] if self.wild else [])
        )
        if name == "truth":
            return self.condition(depth - 1)
        if name == "weighted":
            term = op("add", *(op("mul", rng.randint(-3, 7) / 10, each) for each in rng.choices(self.places, k=5)))
        elif name == "if":
            term = op("if", self.condition(depth - 1), self.number(depth - 1), self.number(depth - 1))
        else:
            count = 2 if name in ("sub", "div", "pow") else rng.randint(2, 4) if name in names[:6] else 1
            term = op(name, *(self.number(depth - 1) for _ in range(count)))
        self.numbers.append(term)
        return term

    def condition(self, depth):
        rng = self.rng
        name = rng.choice(["and", "or", "and", "or", "not", "compare", "compare", "old"]) if depth > 0 else "compare"
        if name == "old" and self.conditions:
            return rng.choice(self.conditions)
        if name in ("and", "or", "not"):
            term = op(name, *(self.condition(depth - 1) for _ in range(1 if name == "not" else rng.randint(2, 3))))
        elif self.wild and rng.random() < 0.03:
            return self.number(depth - 1)
        else:
            other = self.constant() if rng.random() < 0.6 else self.number(depth - 1)
            term = op(rng.choice(COMPARISONS), *rng.sample([self.number(depth - 1), other], 2))
        self.conditions.append(term)
        return term


@pytest.fixture(params=["joined", "decided"])
def route(request, monkeypatch):
    """Small terms take the routes that only large ones need."""
    monkeypatch.setattr(joining, "_FEW_ROWS", 0)
    if request.param == "decided":
        monkeypatch.setattr(combination, "_TRIAL", math.inf)
        monkeypatch.setattr(combination, "suits", lambda nodes: True)


@pytest.mark.parametrize("wild", [False, True])
def test_random_terms_agree_with_enumeration(wild, route, seeds=range(100)):
    for seed in seeds:
        rng = random.Random(seed)
        terms = RandomTerms(rng, wild)
        check(rng.choice([terms.number, terms.condition])(rng.randint(1, 4)), terms.pieces, rng)


@pytest.mark.parametrize("wild", [False, True])
def test_monotony_is_decided_exactly(wild, route, seeds=range(60)):
    answers = set()
    for seed in seeds:
        rng = random.Random(seed)
        terms = RandomTerms(rng, wild)
        term = terms.condition(rng.randint(1, 3))
        sizes = [len(piece[f"p{k}"]) for k, piece in enumerate(terms.pieces)]
        arcs = [[pair for pair in itertools.combinations(range(size), 2) if rng.random() < 0.6] for size in sizes]
        try:
            values = enumerated(term, terms.pieces)
            expected = set(values.values()) <= {0, 1} and all(
                values[(*states[:k], target, *states[k + 1 :])] >= value
                for states, value in values.items()
                for k, pairs in enumerate(arcs)
                for source, target in pairs
                if source == states[k]
            )
        except Fault:
            expected = False
        moves = [tuple(np.array(pairs, np.int64).reshape(-1, 2).T) for pairs in arcs]
        assert is_monotone(term, terms.pieces, moves) == expected, seed
        answers.add(expected)
    assert answers == {False, True}


def chance(term, pieces, ups, limit=LIMIT):
    combined = Combination(term, pieces, limit)
    assert combined.values.tolist() == [0, 1]
    return combined.chances(columns(ups))[1, 0]


def weighted(weights, places):
    return op("add", *(op("mul", float(weight), place) for weight, place in zip(weights, places, strict=True)))


def convolved(weights, ups):
    """The chance of each sum of whole weights."""
    chances = np.ones(1)
    for weight, up in zip(weights, ups, strict=True):
        chances = np.pad(chances * (1 - up), (0, weight)) + np.pad(chances * up, (weight, 0))
    return chances


def test_a_vote_of_many_unlike_pieces_keeps_few_counts_and_a_tiny_chance():
    places, pieces = switches(1200)
    ups = [1e-6 * (1 + k % 7) for k in range(1200)]
    combined = Combination(op("ge", op("add", *places), 20.0), pieces, LIMIT)
    assert combined.size < 30 * 1200
    assert combined.chances(columns(ups))[1, 0] == pytest.approx(
        convolved([1] * 1200, ups)[20:].sum(), rel=1e-11, abs=0
    )


def test_weighted_sums_are_convolved():
    places, pieces = switches(60)
    weights, ups = [20 + 37 * k % 181 for k in range(60)], [0.9 + k / 1000 for k in range(60)]
    supply, exact = weighted(weights, places), convolved(weights, ups)
    assert chance(op("lt", supply, 5000.0), pieces, ups) == pytest.approx(exact[:5000].sum(), rel=1e-12)
    short = Combination(op("max", 0.0, op("sub", 5000.0, supply)), pieces, LIMIT)
    mean = short.values @ short.chances(columns(ups))[:, 0]
    assert mean == pytest.approx((5000 - np.arange(5000)) @ exact[:5000], rel=1e-12)
    # Tenths round, but no sum is near this bound, so they take no more room than whole numbers.
    tenths = op("lt", weighted([weight / 10 for weight in weights], places), 499.95)
    assert chance(tenths, pieces, ups, limit=400_000) == pytest.approx(exact[:5000].sum(), rel=1e-12)
    # Two sums are compared without pairing their values.
    first, second = convolved(weights[:30], ups[:30]), convolved(weights[30:], ups[30:])
    less = op("lt", weighted(weights[:30], places[:30]), weighted(weights[30:], places[30:]))
    expected = sum(p * second[k + 1 :].sum() for k, p in enumerate(first))
    assert chance(less, pieces, ups, limit=600_000) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", COMPARISONS)
@pytest.mark.parametrize("bound", [0.6, 1.2, 1.25])
def test_roundings_decide_a_tie_as_they_do_in_one_marking(name, bound):
    places, pieces = switches(8)
    check(op(name, weighted([0.1, 0.2, 0.3, 0.7, 0.1, 0.4, 0.6, 0.3], places), bound), pieces, random.Random(1))


def test_a_ladder_whose_bridges_share_supplies_stays_narrow():
    places, pieces = switches(6 * 40 + 1)
    supplies, stages = places[200:], []
    for k in range(40):
        a, b, c, d, e = places[k:200:40]
        crossed = op("or", op("and", a, d), op("and", b, e), op("and", a, c, e), op("and", b, c, d))
        stages += [crossed, op("gt", op("add", supplies[k], supplies[k + 1]), 0.0)]
    p = Fraction(7, 8)
    live, dead = p, 1 - p
    for _ in range(40):
        live, dead = (live + dead) * p, live * (1 - p)
    expected = (2 * p**2 + 2 * p**3 - 5 * p**4 + 2 * p**5) ** 40 * (live + dead)
    assert chance(op("and", *stages), pieces, [0.875] * 241, 200_000) == pytest.approx(float(expected), rel=1e-13)


def test_pieces_that_meet_late_in_the_term_are_joined_first():
    places, pieces = switches(80)
    pairs = (op("and", a, b) for a, b in zip(places[:40], places[40:], strict=True))
    term = op("and", op("ge", op("add", *places[:40]), 20.0), op("or", *pairs))
    expected = sum(Fraction(math.comb(40, k), 2**40) * (1 - Fraction(1, 2**k)) for k in range(20, 41))
    assert chance(term, pieces, [0.5] * 80, 2_000_000) == pytest.approx(float(expected), rel=1e-13)


def test_a_vote_written_as_its_cut_sets():
    places, pieces = switches(14)
    term = op("or", *(op("and", *cut) for cut in itertools.combinations(places, 3)))
    expected = 1 - (1 + 14 + math.comb(14, 2)) / 2**14
    assert chance(term, pieces, [0.5] * 14, 1_000_000) == pytest.approx(expected, rel=1e-14)


def test_a_deep_term_with_shared_parts_needs_no_recursion():
    places, pieces = switches(1100)
    parity = places[0]
    for place in places[1:]:
        parity = op("if", place, op("not", parity), parity)
    assert chance(parity, pieces, [0.001] * 1100) == pytest.approx((1 - 0.998**1100) / 2, rel=1e-11)


def test_a_fault_counts_only_where_no_guard_stops_it():
    (a, b, c), pieces = switches(3)
    n = op("add", a, b)
    assert Combination(op("if", op("gt", n, 0.0), op("div", c, n), 0.0), pieces, LIMIT).values.tolist() == [0, 0.5, 1]
    with pytest.raises(Fault, match="division by zero"):
        Combination(op("if", op("lt", n, 2.0), op("div", c, n), 0.0), pieces, LIMIT)
    with pytest.raises(Fault, match="must be true or false"):
        Combination(op("or", c, n), pieces, LIMIT)


def test_columns_are_separate_and_a_skipped_piece_counts_as_one():
    (a, b, _), pieces = switches(3)
    local = [np.array([[0.5, 0.0], [0.25, 1.0]]), np.array([[0.125, 3.0], [0.5, 3.0]]), np.zeros((2, 2))]
    assert Combination(op("or", a, b), pieces, LIMIT).chances(local).tolist() == [[0.0625, 0], [0.5, 1]]
    assert Combination(2.0, pieces, LIMIT).chances(local).tolist() == [[1, 1]]


def test_too_many_values_are_refused():
    places, pieces = switches(50)
    with pytest.raises(TooEntangled, match="more than 100,000 ways"):
        Combination(weighted([2**k for k in range(50)], places), pieces, 100_000)
