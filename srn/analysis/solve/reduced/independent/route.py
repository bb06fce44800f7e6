"""Chooses how to answer a query on a net of independent pieces.

The pieces that a query does not read are dropped, since they change nothing that it sees. For those that remain there
may be a formula: a mean is the sum of the means of its terms, the chances of a marking are products, and so is the
chance that none of several separate events has come. Otherwise they are solved together, as one net.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import is_dataclass, replace
from typing import Any

from srn.analysis.solve.attempt import Attempt, Target
from srn.analysis.solve.balls import Ball
from srn.analysis.solve.reduced.independent.counts import Counts, of_piece, of_whole
from srn.analysis.solve.reduced.independent.formulas import Asked, Formula, Formulas
from srn.analysis.solve.reduced.independent.nets import Nets, PieceNet
from srn.analysis.solve.reduced.independent.products import Products
from srn.analysis.solve.reduced.independent.sources import Declined
from srn.analysis.solve.reduced.quotients import Solver
from srn.errors import ModelError
from srn.language import queries as q
from srn.markov.distributions.law import Law
from srn.statespace.codegen.operations import Fault
from srn.statespace.codegen.questions import BoundQuery, Observable, parts_of
from srn.statespace.explore import state_limit
from srn.statespace.reductions.combining import TooEntangled
from srn.statespace.reductions.pieces import Group, Pieces
from srn.statespace.reductions.pieces_written import Observed
from srn.statespace.unfold.bound_terms import Earnings
from srn.statespace.unfold.terms import Inexpressible, labels

# These are empirical.
_SEEN_BY_PLACES = 64  # the most markings of a piece that is seen through its places
_MOST_TIGHTENING = 1000  # of the proofs for the pieces, whose widths add up
_SMALL = 200_000  # markings that are solved as one net where a formula misses the tolerance or has no proof

# A formula may evaluate a part of an expression where the whole would not. A true fault is met again in the one net.
_NO_FORMULA = (Declined, TooEntangled, ModelError, Fault)
_OF_A_LAW = (q.Chance, q.Quantile, q.Deviation)  # which have no proof on one net either
_NO_PROOF = "there is no proof for this measure over independent pieces, and they are too large to solve as one"


def independence_of(pieces: Pieces, attempt: Attempt, may_truncate: bool = False) -> Independence | None:
    """It explores each piece, and raises whatever fault or failed assertion that meets."""
    try:
        return Independence(pieces, attempt, may_truncate)
    except (Declined, RecursionError):
        return None


class Independence:
    """Making it raises `Declined` if the markings of the whole cannot be counted.

    If it `may_truncate`, a piece that has `overflowed` is truncated for each query that reads it.
    """

    def __init__(self, pieces: Pieces, attempt: Attempt, may_truncate: bool = False) -> None:
        self._pieces, self._attempt = pieces, attempt
        self._proves = attempt.proves(pieces.net)
        self._nets = Nets(pieces, attempt.tightened(min(len(pieces.all), _MOST_TIGHTENING)), True, may_truncate)
        for number in range(len(pieces.all)):
            self._nets.note_overflow(number)
        self.overflowed = self._nets.overflowed.keys()
        self._counts = [self._count(number) for number in range(len(pieces.all))]
        self._whole_counts = None if self.overflowed else of_whole(self._counts)
        products = Products(pieces, self._nets, self._is_large, self._use)
        self._formulas = Formulas(pieces, products, self._proves, self._answer)
        self._stored: dict[object, dict[str, int]] = {}  # the markings of each chain that an answer rests on
        self.used_symmetry = False

    def _count(self, number: int) -> Counts:
        return self._nets.run(lambda net: of_piece(self._pieces.all[number], net), frozenset([number]))

    def _is_large(self, number: int) -> bool:
        return number in self.overflowed or self._counts[number].tangible > _SEEN_BY_PLACES

    @property
    def counts(self) -> dict[str, int]:
        """The markings of the whole net, or after truncation those that were explored in the pieces."""
        explored = list(self._stored.values()) or [each._asdict() for each in self._counts]
        return self._whole_counts or {kind: sum(each[kind] for each in explored) for kind in ("tangible", "vanishing")}

    @property
    def stored(self) -> int:
        return sum(each["tangible"] for each in self._stored.values())

    @property
    def explored(self) -> int:
        """The tangible markings that counting has stored."""
        nets = {self._nets.run(lambda net: net, frozenset([number])) for number in range(len(self._counts))}
        return sum(net.solver.chain.space.counts["tangible"] for net in nets)

    def _use(self, net: PieceNet) -> Solver:
        space = net.solver.chain.space
        symmetry = space.explored.layout.symmetry
        self._stored[net.bare, symmetry] = space.counts
        self.used_symmetry |= bool(symmetry.classes)
        return net.solver

    def answer(
        self, query: BoundQuery, earnings: Mapping[Observable, Earnings], target: Target, times: set[float]
    ) -> Ball | None:
        """None if the whole net must be solved."""
        self._attempt.cache.lacks_adjoint |= isinstance(query, _OF_A_LAW)
        asked = Asked(query, self._observed(query, earnings), target, times)
        try:
            return self._answer(asked, self._read_by(asked), self._formulas.answer)
        except (Inexpressible, RecursionError):
            return None

    def law(
        self, query: BoundQuery, quantity: Any, earnings: Mapping[Observable, Earnings], target: Target
    ) -> Law | None:
        """The law of the quantity that a query asks about, to draw it. None if the whole net must be solved."""
        asked = Asked(query, self._observed(query, earnings), target, set())

        def on_one_net(net: PieceNet) -> Law:
            own = dict(zip(asked.observed, net.observables, strict=True))
            return net.solver.law(_observing(query, own), _observing(quantity, own), target)

        with suppress(Inexpressible, RecursionError):
            if len(group := self._read_by(asked)) > 1:
                with suppress(*_NO_FORMULA):
                    return self._formulas.law(quantity, asked)
            if (halt := self._halt(asked, group)) or len(group) < len(self._pieces.all):
                return self._nets.run(on_one_net, group, list(asked.observed.values()), halt)
        return None

    def overlooks(self, query: BoundQuery, condition: Observable, earnings: Mapping[Observable, Earnings]) -> bool:
        """Whether the condition holds only in vanishing markings, as far as a small net can show that."""
        observed = self._observed(query, earnings)[condition]
        try:
            group = self._pieces.read_by(observed.earnings.rate)
        except (Inexpressible, RecursionError):
            return False
        if not (self.counts["vanishing"] and group and (len(group) == 1 or self._is_small(group))):
            return False
        return self._nets.run(lambda net: net.solver.overlooks(net.observables[0]), group, [observed])

    def _observed(self, query: BoundQuery, earnings: Mapping[Observable, Earnings]) -> dict[Observable, Observed]:
        functions: dict[object, str] = {}
        for part in parts_of(query):
            if isinstance(part, q.Probability | q.Reach | q.TimeTo | q.Total):
                functions[q.condition_of(part)] = "prob"
            elif isinstance(part, q.Sojourn):
                functions[part.tokens] = "sojourn"
        subjects = self._pieces.terms.flat_net.program.subjects
        return {k: Observed(functions.get(k, "mean"), each, subjects[k].parts[0].at) for k, each in earnings.items()}

    def _read_by(self, asked: Asked) -> Group:
        pieces = self._pieces
        if any(isinstance(part, q.TimeToAbsorption) for part in parts_of(asked.query)):
            return frozenset(range(len(pieces.all)))
        followed = (each.earnings.rate for each in asked.observed.values() if each.function == "sojourn")
        if not pieces.of_place.keys() >= set(labels("place", *followed)):
            raise Inexpressible("a `sojourn` in a place that never changes")
        read: set[int] = set()
        for rate, impulses in (each.earnings for each in asked.observed.values()):
            read.update(
                map(pieces.of_transition.__getitem__, impulses), *map(pieces.read_by, (rate, *impulses.values()))
            )
        return frozenset(read or [0])

    def _is_small(self, group: Group) -> bool:
        """Whether its markings, of both kinds, are few enough to solve at little cost."""
        if not group.isdisjoint(self.overflowed):
            return False
        most = min(_SMALL, state_limit(self._attempt.options.max_states))
        return sum(of_whole([self._counts[number] for number in group]).values()) <= most

    def _answer(self, asked: Asked, group: Group, formula: Formula) -> Ball | None:
        """By the formula if that serves, or else on one net of the group, unless that is the whole."""
        if len(group) > 1:
            before = dict(self._stored), self.used_symmetry
            try:
                found = formula(asked)
            except _NO_FORMULA:
                pass
            else:
                lacks_proof = self._proves and not found.proved and not isinstance(asked.query, _OF_A_LAW)
                if not ((lacks_proof or found.error_over_tolerance(*asked.target) > 1) and self._is_small(group)):
                    return found.unproved(found.reason or _NO_PROOF) if self._proves and not found.proved else found
            self._stored, self.used_symmetry = before
        halt = self._halt(asked, group)
        if len(group) == len(self._pieces.all) and halt is None:
            return None

        def solve(net: PieceNet) -> Ball:
            own = dict(zip(asked.observed, net.observables, strict=True))
            found = net.answer_once(_observing(asked.query, own), asked.target, asked.times)
            self._use(net)
            return found

        return self._nets.run(solve, group, list(asked.observed.values()), halt)

    def _halt(self, asked: Asked, group: Group) -> Observed | None:
        """The condition that the query waits for, if a large group need not be explored beyond it."""
        waits = [part for part in parts_of(asked.query) if isinstance(part, q.Reach | q.TimeTo)]
        if not waits or len(group) == 1 or self._is_small(group) or self._pieces.has_immediates(group):
            return None
        return asked.observed[waits[0].condition]


def _observing(part: Any, observables: Mapping[Observable, Observable]) -> Any:
    """The query with other observables."""
    if isinstance(part, Observable):
        return observables[part]
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{name: _observing(field, observables) for name, field in vars(part).items()})
    return part
