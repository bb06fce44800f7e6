"""Takes the terms of a measure apart along the pieces that they read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from srn.statespace.reductions.pieces import Group, Pieces
from srn.statespace.unfold.bound_terms import Earnings
from srn.statespace.unfold.terms import Apply, Ref, Term, apply, is_known

_ANY_ORDER = ("and", "or", "min", "max")  # these round nothing
_TRUTHS = ("and", "or", "not", "lt", "le", "gt", "ge", "eq", "ne")
_KEEP_WHOLE = ("add", "sub", "mul", "neg", "abs", "min", "max", "if")
_MODEST = 2**20  # sums of whole multiples below this stay far from where doubles round


def summands(pieces: Pieces, earnings: Earnings) -> dict[Group, Earnings]:
    """Rewards that add up to this one, by the pieces that each reads. A mean is the sum of theirs."""
    rates: dict[Group, list[Term]] = {}
    impulses: dict[Group, dict[str, Term]] = {}
    for term in _summands(pieces, earnings.rate):
        rates.setdefault(pieces.read_by(term), []).append(term)
    for transition, amount in earnings.impulses.items():
        impulses.setdefault(pieces.read_by(amount) | {pieces.of_transition[transition]}, {})[transition] = amount
    return {group: Earnings(apply("add", *rates.get(group, ())), impulses.get(group, {})) for group in rates | impulses}


def _summands(pieces: Pieces, term: Term) -> list[Term]:
    """Constant factors are multiplied out. A difference stays whole if its sides read the same pieces."""
    if not isinstance(term, Apply) or len(pieces.read_by(term)) < 2:
        return [term]
    name, operands = term.name, term.operands
    if name == "add":
        return [part for operand in operands for part in _summands(pieces, operand)]
    if name == "neg":
        return [apply("neg", part) for part in _summands(pieces, operands[0])]
    if name == "sub":
        return _summands(pieces, operands[0]) + [apply("neg", part) for part in _summands(pieces, operands[1])]
    varying = [k for k, operand in enumerate(operands) if not is_known(operand)]
    if (name == "mul" and len(varying) == 1) or (name == "div" and varying == [0]):
        [k] = varying
        return [Apply(name, (*operands[:k], part, *operands[k + 1 :])) for part in _summands(pieces, operands[k])]
    return [term]


def alternatives(pieces: Pieces, condition: Term) -> dict[Group, Term]:
    """Conditions on groups that share no piece, of which any holds just where this one does."""
    merged: dict[Group, list[Term]] = {}
    for term in _alternatives(condition, negated=False):
        read = pieces.read_by(term)
        touched = [group for group in merged if group == read or group & read]
        terms = [each for group in touched for each in merged.pop(group)]
        merged[read.union(*touched)] = [*terms, term]
    return {group: apply("or", *terms) for group, terms in merged.items()}


def _alternatives(term: Term, negated: bool) -> Iterator[Term]:
    """By De Morgan's laws. A sum of counts is above 0 if any of them is."""
    name, operands = (term.name, term.operands) if isinstance(term, Apply) else ("", ())
    if name == "not":
        yield from _alternatives(operands[0], not negated)
    elif name == ("and" if negated else "or"):
        for operand in operands:
            yield from _alternatives(operand, negated)
    elif counts := _counts_compared_with_none(name, operands, negated):
        yield from (apply("gt", count, 0.0) for count in counts)
    else:
        yield apply("not", term) if negated else term


def _counts_compared_with_none(name: str, operands: tuple[Term, ...], negated: bool) -> tuple[Term, ...]:
    forms = (("le", 0), ("lt", 1), ("eq", 0)) if negated else (("gt", 0), ("ge", 1), ("ne", 0))
    if len(operands) != 2 or (name, operands[1]) not in forms:
        return ()
    total = operands[0]
    if not (isinstance(total, Apply) and total.name == "add"):
        return ()
    are_counts = all(isinstance(x, Ref) or (isinstance(x, Apply) and x.name in _TRUTHS) for x in total.operands)
    return total.operands if are_counts else ()


class Localised:
    """`term` has the value of the given one, and its places are the labels of `seen`, which lists terms for each piece.

    A small piece is seen through its places. A large one is seen through the largest parts of the term that read
    it alone, such as the number of its members that work, since these may leave it a symmetry.
    """

    def __init__(self, pieces: Pieces, term: Term, is_large: Callable[[int], bool]) -> None:
        self._pieces, self._is_large = pieces, is_large
        self._done: dict[object, tuple[Term, Term]] = {}
        self._whole: dict[int, bool] = {}
        self.seen: dict[int, dict[str, Term]] = {}
        self.term = self._rewritten(term)

    def _rewritten(self, term: Term) -> Term:
        if is_known(term):
            return term
        key = term if isinstance(term, Ref) else id(term)
        if key not in self._done:
            self._done[key] = self._rewrite(term), term
        return self._done[key][0]

    def _rewrite(self, term: Term) -> Term:
        read = self._pieces.read_by(term)
        if len(read) == 1 and (isinstance(term, Ref) or self._is_large(min(read))):
            seen = self.seen.setdefault(min(read), {})
            seen[label := f"{min(read)}.{len(seen)}"] = term
            return Ref("place", label)
        if isinstance(term, Ref):
            return self._pieces.tokens[term.label]
        assert isinstance(term, Apply)
        operands: Iterable[Term] = term.operands
        if term.name in _ANY_ORDER or (term.name == "add" and self._is_whole(term)):
            operands = self._gathered(term)
        return Apply(term.name, tuple(map(self._rewritten, operands)))

    def _gathered(self, term: Apply) -> list[Term]:
        """The operands of a row, with those that read only one large piece made into one."""
        rows: dict[object, list[Term]] = {}
        for position, operand in enumerate(_flattened(term)):
            read = self._pieces.read_by(operand)
            rows.setdefault(read if len(read) == 1 and self._is_large(min(read)) else position, []).append(operand)
        return [row[0] if len(row) == 1 else Apply(term.name, tuple(row)) for row in rows.values()]

    def _is_whole(self, term: Term) -> bool:
        """Whether its value is a whole number, so that a sum of such may be taken in any order."""
        if is_known(term):
            return abs(term) < _MODEST and term % 1 == 0
        if not isinstance(term, Apply) or term.name in _TRUTHS:
            return True
        if id(term) not in self._whole:
            self._whole[id(term)] = term.name in _KEEP_WHOLE and all(map(self._is_whole, term.operands))
        return self._whole[id(term)]


def _flattened(term: Apply) -> Iterator[Term]:
    for operand in term.operands:
        if isinstance(operand, Apply) and operand.name == term.name:
            yield from _flattened(operand)
        else:
            yield operand
