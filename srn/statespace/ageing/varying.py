"""The chain of a net whose rates read `time`, and the rewards on it.

Its markings were explored with 1 for each such rate. So a firing's listed rate is its number of busy servers, which
the formula of the rate now multiplies. Weights cannot read the time, so what vanishing markings lead to stays the same.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from srn.language.source import Position
from srn.markov.censoring import Censored, censor
from srn.markov.rates import Mask, RateMatrix
from srn.markov.varying.chain import Reward, VaryingChain
from srn.markov.vectors import sum_by
from srn.runtime.native.kernel import F64, I64
from srn.statespace.ageing.formulas import Formulas, factored
from srn.statespace.ageing.timeline import Shape, Timeline
from srn.statespace.codegen.operations import Fault, amount, finite
from srn.statespace.codegen.questions import Observable
from srn.statespace.earnings import impulses
from srn.statespace.graph import VANISHING
from srn.statespace.grouping import grouped
from srn.statespace.space import StateSpace
from srn.statespace.unfold.terms import Term, apply, is_known
from srn.statespace.unfold.unfolded_net import fault_at


class VaryingSpace:
    """`chain` is over the tangible states of the space, which must have no clock but those of Erlang delays."""

    def __init__(self, space: StateSpace) -> None:
        self._space, self._graph, self.timeline = space, space.graph, Timeline()
        self._program = space.graph.flat_net.program
        self._formulas = Formulas(space.graph.flat_net)
        self._firings = firings = space.firings
        self._is_vanishing = self._graph.kinds == VANISHING
        self._number = np.cumsum(~self._is_vanishing) - 1  # of each tangible state
        self._is_timed = ~self._is_vanishing[firings.source]
        self._rate, self._shape = self._rates()
        changes = None
        if self._graph.flat_net.places.schedules:
            from srn.statespace.ageing.changes import Changes

            changes, rows = Changes(space, self.timeline), np.flatnonzero(firings.transition == self._program.change)
            self._shape[rows] = changes.shapes_of(firings.source[rows], firings.target[rows])
        rows, shapes = np.flatnonzero(self._is_timed), len(self.timeline)
        keys, outlet = np.unique(self._number[firings.source[rows]] * shapes + self._shape[rows], return_inverse=True)
        size = len(keys), len(self._number)
        arcs = scipy.sparse.csr_array((self._rate[rows], (outlet, firings.target[rows])), shape=size)
        arcs = arcs @ self._ends() if space.vanishing else arcs
        self.chain = VaryingChain(self.timeline, keys // shapes, keys % shapes, arcs, changes)

    def _rates(self) -> tuple[F64, I64]:
        """The constant and the shape of each firing."""
        firings, net = self._firings, self._program.net
        rate, shape = firings.rate.copy(), np.zeros(len(firings.rate), np.int64)
        for name in net.ageing:
            number, node = self._program.transition_numbers[name], net.transitions[name].rate
            assert node
            rows = np.flatnonzero(firings.transition == number)
            group, terms = grouped(
                self._graph, firings.source[rows], firings.indices[rows], partial(self._formulas.rate, number)
            )
            constants, shapes = self._split(terms, True, f"the rate of `{name}`", node.at)
            rate[rows] *= constants[group]
            shape[rows] = shapes[group]
        return rate, shape

    def _split(self, terms: Sequence[Term], is_rate: bool, subject: str, at: Position) -> tuple[F64, I64]:
        found: dict[Term, tuple[float, int]] = {}
        for term in dict.fromkeys(terms):
            try:
                constant, shape = factored(term)
                if is_rate and constant < 0 and not is_known(shape):
                    constant, shape = -constant, apply("neg", shape)
                (amount if is_rate else finite)(constant)
            except Fault as fault:
                raise fault_at(at, fault, subject) from None
            found[term] = constant, self.timeline.number(Shape(shape, is_rate, constant, subject, at))
        pairs = [found[term] for term in terms]
        return np.array([pair[0] for pair in pairs], float), np.array([pair[1] for pair in pairs], np.int64)

    def _entered(self, earned: F64 | None = None) -> Censored:
        """After the tangible states comes a new one for each state of the graph, which leads to it at the rate 1."""
        firings, size, rows = self._firings, len(self._number), ~self._is_timed
        states = np.flatnonzero(self._is_vanishing)
        source, target = np.append(firings.source[rows], size + states), np.append(firings.target[rows], states)
        rates = RateMatrix.from_arcs(2 * size, source, target, np.append(firings.rate[rows], np.ones(len(states))))
        none = np.zeros(size, bool)
        return censor(rates, np.append(self._is_vanishing, none), None if earned is None else np.append(earned, none))

    def _ends(self) -> Any:
        """For each state of the graph, the chance of each tangible state to be the first from there on."""
        rates, tangible = self._entered().rates, np.flatnonzero(~self._is_vanishing)
        source = np.append(rates.pattern.sources() - len(tangible), tangible)
        target = np.append(rates.pattern.target, np.arange(len(tangible)))
        chances = np.append(rates.arc_rates(), np.ones(len(tangible)))
        return scipy.sparse.csr_array((chances, (source, target)), shape=(len(self._number), len(tangible)))

    def firing_rates(self, chosen: Mask) -> Reward:
        """The reward that counts some of the timed firings, which are the rows of the space's `firings`."""
        return self._of_firings(chosen.astype(float))

    def _of_firings(self, amounts: F64) -> Reward:
        rows = np.flatnonzero(self._is_timed & (amounts != 0))
        return Reward(self._number[self._firings.source[rows]], self._shape[rows], self._rate[rows] * amounts[rows])

    def reward(self, observable: Observable) -> tuple[Reward, float]:
        """The reward, with gains and losses in rows of their own, and what immediate firings earn of it at time 0."""
        parts, at_start, firings = [self._rate_reward(observable)], 0.0, self._firings
        if observable.impulse_reward:
            self._space.tabulate(observable._replace(rate_reward=None))  # raises any error, with its marking
            earned = impulses(self._graph, firings, observable)
            for sign in (1.0, -1.0):
                part = np.maximum(sign * earned, 0.0)
                if (instant := part * firings.rate * ~self._is_timed).any():
                    folded = self._entered(sum_by(firings.source, instant, len(self._number))).earned
                    part = part + folded[firings.target]
                    at_start += sign * float(folded[0])
                parts.append(self._of_firings(sign * part))
        return Reward(*map(np.concatenate, zip(*parts, strict=True))), at_start

    def _rate_reward(self, observable: Observable) -> Reward:
        if observable.rate_reward not in self._program.time_rewards:
            return Reward.of(self._space.tabulate(Observable(observable.rate_reward)).earned[self._space.tangible])
        subject, states = self._program.subjects[observable], np.flatnonzero(~self._is_vanishing).astype(np.int32)
        scope = {name: self._formulas.slot(slot) for name, slot in subject.slots.items()}
        parts = []
        for node in (part.amount for part in subject.parts if part.transition is None):
            formula = partial(self._formulas.formula, node, scope)
            group, terms = grouped(self._graph, states, np.empty((len(states), 0)), lambda m, _, f=formula: f(m))  # type: ignore[misc]
            constants, shapes = self._split(terms, False, "this reward", node.at)
            parts.append(Reward(self._number[states], shapes[group], constants[group]).only(constants[group] != 0))
        return Reward(*map(np.concatenate, zip(*parts, strict=True)))
