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
from srn.statespace.reductions.combining import Combination, is_monotone, joining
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
    combination = Combination(term, pieces, LIMIT)
    assert combination.values.tolist() == sorted(expected)
    chances = combination.chances([np.array(each)[:, None] / 2**40 for each in local])
    for value, (chance,) in zip(sorted(expected), chances, strict=True):
        exact = Fraction(expected[value], 2 ** (40 * len(pieces)))
        assert abs(Fraction(chance) - exact) <= exact * Fraction(combination.roundings, 2**53 - combination.roundings)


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


@pytest.mark.parametrize("wild", [False, True])
def test_random_terms_agree_with_enumeration(wild, monkeypatch, seeds=range(120)):
    monkeypatch.setattr(joining, "_FEW_ROWS", 0)
    for seed in seeds:
        rng = random.Random(seed)
        terms = RandomTerms(rng, wild)
        check(rng.choice([terms.number, terms.condition])(rng.randint(1, 4)), terms.pieces, rng)


@pytest.mark.parametrize("wild", [False, True])
def test_monotony_is_decided_exactly(wild, seeds=range(100)):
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
