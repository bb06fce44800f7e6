"""A chain that earns at a rate in its states and by impulses on its arcs, which is all that a total depends on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov import structure
from srn.markov.censoring import censor
from srn.markov.rates import Mask, RateMatrix
from srn.markov.vectors import ROUNDOFF, sum_by
from srn.runtime import machine
from srn.runtime.native.kernel import F64, I64

# These are empirical allowances.
_ROUNDINGS_A_LEVEL = 8  # for each vanishing state that a rate passes through
_BYTES_AN_ARC = 150  # with the arrays that sort it


class RewardChain(NamedTuple):
    """It starts in state 0. Arcs may be parallel, and may be loops.

    No time passes in a vanishing state, and the rates of its arcs are weights.
    """

    reward: F64  # of each state, per unit of time; 0 in a vanishing one
    vanishing: Mask
    source: I64  # this and the next three are of each arc
    target: I64
    rate: F64
    impulse: F64
    rounding: float = 0.0  # the relative error of the rates

    @property
    def size(self) -> int:
        return len(self.reward)

    def rates(self) -> RateMatrix:
        """The arcs without their impulses, and so without loops."""
        return RateMatrix.from_arcs(self.size, self.source, self.target, self.rate)

    def with_arcs(self, kept: Mask | I64) -> RewardChain:
        source, target, rate, impulse = self.source[kept], self.target[kept], self.rate[kept], self.impulse[kept]
        return self._replace(source=source, target=target, rate=rate, impulse=impulse)

    def trimmed(self) -> RewardChain:
        """Only the states that can be reached, in the same order, and no loop that earns nothing."""
        everywhere = np.ones(self.size, bool)
        reached = structure.reachable(self.rates().pattern, np.arange(self.size) == 0, everywhere)
        matters = (self.rate > 0) & ((self.source != self.target) | (self.impulse != 0))
        chain, number = self.with_arcs(reached[self.source] & matters), np.cumsum(reached) - 1
        chain = chain._replace(reward=self.reward[reached], vanishing=self.vanishing[reached])
        return chain._replace(source=number[chain.source], target=number[chain.target])

    def merged(self) -> RewardChain:
        """With one arc for each source, target and impulse, in that order."""
        chain = self.with_arcs(np.lexsort((self.impulse, self.target, self.source)))
        is_first = np.ones(len(chain.rate), bool)
        is_first[1:] = (np.diff(chain.source) != 0) | (np.diff(chain.target) != 0) | (np.diff(chain.impulse) != 0)
        return chain.with_arcs(is_first)._replace(rate=sum_by(np.cumsum(is_first) - 1, chain.rate))

    def without_vanishing(self) -> RewardChain:
        """The same total from a chain whose arcs carry the sums of the impulses along paths of vanishing states.

        State 0 stays, and if it is vanishing, no arc enters it. Other vanishing states remain only where a loop of
        them earns something, since the sums are then without number. The weights out of each add up to 1.
        """
        if not self.vanishing.any():
            return self.merged()
        chain = _only_earning_vanishing(self).merged()
        among = chain.with_arcs(chain.vanishing[chain.source] & chain.vanishing[chain.target])
        component = structure.classes(among.rates().pattern).of_state
        removable = chain.vanishing.copy()
        removable[among.source[component[among.source] == component[among.target]]] = False
        while removable[chain.target].any():
            chain = _bypassed(chain, removable)
        return chain.trimmed()


def _only_earning_vanishing(chain: RewardChain) -> RewardChain:
    """Remove the vanishing states by `censor`, which knows no impulses, and put a new one on each arc that has one.

    For `censor` each new state is two tangible ones, an entrance and an exit, so that it drops no loop through them.
    """
    size = chain.size
    is_near = chain.vanishing[chain.source] | chain.vanishing[chain.target]  # the other arcs stay as they are
    is_split = is_near & (chain.impulse != 0)
    pairs, which = np.unique(np.column_stack([chain.target, chain.impulse])[is_split], axis=0, return_inverse=True)
    new, target = len(pairs), chain.target.copy()
    target[is_split] = size + which.ravel()
    rates = RateMatrix.from_arcs(
        size + 2 * new,
        np.append(chain.source[is_near], size + new + np.arange(new)),
        np.append(target[is_near], pairs[:, 0].astype(np.int64)),
        np.append(chain.rate[is_near], np.ones(new)),
    )
    vanishing = np.append(chain.vanishing, np.zeros(2 * new, bool))
    censored = censor(rates, vanishing)
    states = np.flatnonzero(~vanishing)
    states[len(states) - new :] -= new  # an exit is its entrance again
    first = np.flatnonzero(censored.initial) if chain.vanishing[0] else np.zeros(0, np.int64)
    source = np.append(states[censored.rates.pattern.sources()], np.zeros(len(first), np.int64))
    target = states[np.append(censored.rates.pattern.target, first)]
    direct = chain.with_arcs(~is_near)
    return RewardChain(
        reward=np.append(chain.reward, np.zeros(new)),
        vanishing=np.append(chain.vanishing, np.ones(new, bool)),
        source=np.append(source, direct.source),
        target=np.append(target, direct.target),
        rate=np.concatenate([censored.rates.arc_rates(), censored.initial[first], direct.rate]),
        impulse=np.append(np.append(np.zeros(size), pairs[:, 1])[target], direct.impulse),
        rounding=chain.rounding + _ROUNDINGS_A_LEVEL * ROUNDOFF * (censored.depth + 1),
    )


def _bypassed(chain: RewardChain, removable: Mask) -> RewardChain:
    """Join each arc into a removable state with each arc out of it. The arcs are in the order of their sources."""
    enters = removable[chain.target]
    into, others = chain.with_arcs(enters), chain.with_arcs(~enters)
    start = np.searchsorted(chain.source, np.arange(chain.size + 1))
    counts = np.diff(start)[into.target]
    machine.require_memory(_BYTES_AN_ARC * float(counts.sum()), "the sums of the rewards of immediate firings")
    before = np.repeat(np.arange(len(counts)), counts)
    after = np.arange(len(before)) + (start[into.target] - np.cumsum(counts) + counts)[before]
    return chain._replace(
        source=np.append(others.source, into.source[before]),
        target=np.append(others.target, chain.target[after]),
        rate=np.append(others.rate, into.rate[before] * chain.rate[after]),
        impulse=np.append(others.impulse, into.impulse[before] + chain.impulse[after]),
        rounding=chain.rounding + _ROUNDINGS_A_LEVEL * ROUNDOFF,
    ).merged()
